// A synapse that delivers its weight and never changes.
#pragma once

#include "model/agent.h"

namespace tsnn::TSNN_TARGET::fixed {

template <bool Dense, class Team>
TSNN_INLINE void arrive(const Agent<Team>& agent, const Projection& p, const Tap& tap) {
  const float* weight = agent.template at<float>(p.weight);
  agent.template for_reached<Dense>(p, tap, [&](auto lanes, int slot, int target, int count) {
    using L = decltype(lanes);
    agent.template deliver<L>(p, target, L::load(weight + slot) * to_real(count));
  });
}

}  // namespace tsnn::TSNN_TARGET::fixed
