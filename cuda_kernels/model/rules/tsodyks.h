// Short-term plasticity. Resources move from recovered to active to inactive and back; a spike
// activates the share `use` of the recovered ones, and delivers that share of the weight.
#pragma once

#include "model/agent.h"

namespace tsnn::TSNN_TARGET::tsodyks {

using Slot = TsodyksSlot;
using Constants = TsodyksConstants;

// (1 - e^-x) / x for x >= 0, without the cancellation near 0.
TSNN_INLINE float mean_decay(float x) {
  if (x > 0.1f) return (1 - exp<Scalar>(-x)) / x;
  return 1 - x * (0.5f - x * (1.f / 6 - x * (1.f / 24 - x * (1.f / 120))));
}

template <class Team>
TSNN_INLINE void arrive(const Agent<Team>& agent, const Projection& p, const Tap& tap) {
  const Constants& rule = *agent.template at<Constants>(p.constants);
  const float slower = at_most(rule.active_rate, rule.recovery_rate);
  const float gap = fabsf(rule.active_rate - rule.recovery_rate);
  auto* stamp = agent.slots(p, &Slot::stamp);

  agent.template for_reached<false>(p, tap, [&](Scalar, int slot, int target, int count) {
    float& active = agent.slots(p, &Slot::active)[slot];
    float& inactive = agent.slots(p, &Slot::inactive)[slot];
    float& use = agent.slots(p, &Slot::use)[slot];
    const auto h = static_cast<float>(static_cast<int64_t>(agent.now + 1 - stamp[slot]));
    stamp[slot] = agent.now + 1;

    const float spent = h * rule.active_rate * exp<Scalar>(-h * slower) * mean_decay(h * gap);
    inactive = inactive * exp<Scalar>(-h * rule.recovery_rate) + active * spent;
    active *= exp<Scalar>(-h * rule.active_rate);
    use *= exp<Scalar>(-h * rule.facilitation_rate);

    float released = 0;
    for (int spike = 0; spike < count; ++spike) {
      use *= rule.facilitates;
      use += rule.u * (1 - use);
      const float share = use * (1 - active - inactive);
      active += share;
      released += share;
    }
    agent.template deliver<Scalar>(p, target, agent.template at<float>(p.weight)[slot] * released);
  });
}

}  // namespace tsnn::TSNN_TARGET::tsodyks
