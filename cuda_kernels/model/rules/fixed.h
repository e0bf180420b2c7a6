// A synapse that delivers its weight and never changes.
#pragma once

#include "model/agent.h"

namespace tsnn::TSNN_TARGET::fixed {

// Each target sums the rows that spiked, in their order, and touches its channels once.
template <class Team>
TSNN_INLINE void arrive_in_rows(const Agent<Team>& agent, const Projection& p, const Tap& tap) {
  using L = typename Team::Lanes;
  const float* weight = agent.template at<float>(p.weight);
  agent.team.with_spikes(agent, tap, [&](auto for_spikes) {
    agent.team.wide(0, p.targets, [&](int target) {
      const unsigned lane = p.first_target + target;
      float* excitatory = agent.cell(lane).excitatory.first + lane % kCellLanes;
      float* inhibitory = agent.cell(lane).inhibitory.first + lane % kCellLanes;
      auto positive = L::load(excitatory), negative = L::load(inhibitory);
      for_spikes([&](int row, float count) {
        const auto amount = L::load(weight + row * p.targets + target) * count;
        positive += at_least(L::splat(0.f), amount);
        negative += at_most(L::splat(0.f), amount);
      });
      store(excitatory, positive);
      store(inhibitory, negative);
      agent.team.inhibit(lane, bits(above(L::splat(0.f), negative)));
    });
  });
  agent.team.sync();
}

template <bool Dense, class Team>
TSNN_INLINE void arrive(const Agent<Team>& agent, const Projection& p, const Tap& tap) {
  if constexpr (Dense) return arrive_in_rows(agent, p, tap);
  const float* weight = agent.template at<float>(p.weight);
  agent.template for_reached<false>(p, tap, [&](Scalar, int slot, int target, int count) {
    agent.template deliver<Scalar>(p, target, weight[slot] * to_real(count));
  });
}

}  // namespace tsnn::TSNN_TARGET::fixed
