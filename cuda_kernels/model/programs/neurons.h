// What a neuron model's program gets from its cell, and gives back.
#pragma once

#include "model/noise.h"
#include "model/programs/interpreter.h"

namespace tsnn::TSNN_TARGET {

// The weights of one sign that arrive in this step. Taking them empties the channel.
template <class L>
TSNN_INLINE typename L::Real take_arrivals(Channel& channel, int k) {
  const auto arrived = L::load(channel.first + k);
  store(channel.first + k, L::splat(0.f));
  return arrived;
}

template <class L>
TSNN_INLINE typename L::Real take_input(Channel& channel, int k, typename L::Int random_spikes) {
  const auto weight = L::load(channel.noise_weight + k);
  return fma(to_real(random_spikes), weight, take_arrivals<L>(channel, k));
}

// Returns one bit for each lane that spiked. v_th is 0.5, or infinite for a lane without a neuron.
template <class L>
TSNN_INLINE uint32_t take_spikes(Cell& cell, int k, typename L::Real result) {
  const auto spiked = above(result, L::load(cell.v_th + k));
  store(cell.count + k, one_more(spiked, L::load(cell.count + k)));
  return bits(spiked);
}

}  // namespace tsnn::TSNN_TARGET
