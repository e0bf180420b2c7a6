// One step of a neuron, in NEST's order: the membrane moves, the synaptic input decays and takes
// its noise, the threshold is tested. Spikes from other neurons are added afterwards.
#pragma once

#include "model/noise.h"

namespace tsnn::TSNN_TARGET {

// Exact for input that is linear: each gain is an entry of the system's matrix exponential.
// An inhibitory channel that holds only zeros changes nothing, so a driver may leave it out.
template <bool Inhibited>
struct CurrentBased {
  static constexpr bool inhibited = Inhibited;

  template <class L>
  static TSNN_INLINE typename L::Real change(const Cell& cell, int k, typename L::Real v) {
    auto sum = input<L>(cell.excitatory, k, L::load(cell.drive + k));
    if (inhibited) sum = input<L>(cell.inhibitory, k, sum);
    return fma(v, L::load(cell.leak + k), sum);
  }

  template <class L>
  static TSNN_INLINE void feed(Channel& channel, int k) {
    const auto kept = L::load(channel.second + k) * L::load(channel.second_decay + k);
    store(channel.second + k, fma(L::load(channel.first + k), L::load(channel.feed + k), kept));
  }

 private:
  template <class L>
  static TSNN_INLINE typename L::Real input(const Channel& channel, int k, typename L::Real sum) {
    sum = fma(L::load(channel.second + k), L::load(channel.second_gain + k), sum);
    return fma(L::load(channel.first + k), L::load(channel.first_gain + k), sum);
  }
};

// Holds each conductance at its mean over the step; v then relaxes exponentially, at rate z.
struct ConductanceBased {
  static constexpr bool inhibited = true;

  template <class L>
  static TSNN_INLINE typename L::Real change(const Cell& cell, int k, typename L::Real v) {
    const Channel &ex = cell.excitatory, &in = cell.inhibitory;
    const auto g_ex = L::load(ex.first + k) * L::load(ex.first_gain + k);
    const auto g_in = L::load(in.first + k) * L::load(in.first_gain + k);
    const auto z = g_ex + g_in - L::load(cell.leak + k);
    const auto pull = fma(g_ex, L::load(ex.reversal + k),
                          fma(g_in, L::load(in.reversal + k), L::load(cell.drive + k)));
    // (1 - e^-z) / z with e^z = 1 + z p, which is stable however large z grows.
    const auto one = L::splat(1.f);
    const auto p = fma(z, fma(z, L::splat(1.f / 6), L::splat(0.5f)), one);
    return fma(-z, v, pull) * p / fma(z, p, one);
  }

  template <class L>
  static TSNN_INLINE void feed(Channel&, int) {}
};

template <class L, class Membrane>
TSNN_INLINE void step_channel(Channel& channel, int k, typename L::Real noise) {
  Membrane::template feed<L>(channel, k);
  const auto kept = L::load(channel.first + k) * L::load(channel.first_decay + k);
  store(channel.first + k, fma(noise, L::load(channel.noise_weight + k), kept));
}

// Returns one bit for each lane that spiked.
template <class L, class Membrane>
TSNN_INLINE uint32_t step_neurons(Cell& cell, int k, typename L::Int random_spikes) {
  const auto noise = to_real(random_spikes);
  const auto before = L::load(cell.v + k);
  const auto moved = before + Membrane::template change<L>(cell, k, before);
  const auto refractory = L::load(cell.refractory + k);
  const auto held = above(refractory, L::splat(0));
  const auto v = select(held, before, at_least(L::load(cell.v_min + k), moved));

  step_channel<L, Membrane>(cell.excitatory, k, noise);
  if (Membrane::inhibited) step_channel<L, Membrane>(cell.inhibitory, k, noise);

  const auto spiked = reaches(v, L::load(cell.v_th + k));
  const auto left = one_less(held, refractory);
  store(cell.v + k, select(spiked, L::load(cell.v_reset + k), v));
  store(cell.refractory + k, select(spiked, L::load(cell.refractory_steps + k), left));
  store(cell.count + k, one_more(spiked, L::load(cell.count + k)));
  return bits(spiked);
}

template <class L>
TSNN_INLINE uint32_t emit(Cell& cell, int k, typename L::Int spikes, uint8_t* multiplicity) {
  store(multiplicity, spikes);
  store(cell.count + k, L::load(cell.count + k) + spikes);
  return bits(above(spikes, L::splat(0)));
}

// Positive weights excite and negative ones inhibit.
template <class L>
TSNN_INLINE void receive(Cell& cell, int k, typename L::Real weight) {
  float *ex = cell.excitatory.first + k, *in = cell.inhibitory.first + k;
  if constexpr (L::width == 1) {
    *(weight < 0 ? in : ex) += weight;
    return;
  }
  store(ex, L::load(ex) + at_least(L::splat(0.f), weight));
  store(in, L::load(in) + at_most(L::splat(0.f), weight));
}

}  // namespace tsnn::TSNN_TARGET
