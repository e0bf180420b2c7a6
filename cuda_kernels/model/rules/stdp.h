// Additive STDP over all pairs. Delays may differ, so each synapse keeps both traces itself and
// brings them up to date when it sees a spike.
#pragma once

#include "model/agent.h"

namespace tsnn::TSNN_TARGET::stdp {

enum SynapseField { kPreTrace, kPostTrace, kResidual, kStamp, kSynapseFields = kStamp + 2 };

struct Constants {
  float pre_rate, post_rate;  // dt / tau
  float a_plus, a_minus, w_min, w_max;
};

template <class Team>
TSNN_INLINE void see(const Agent<Team>& agent, const Projection& p, const Tap& tap) {
  const Constants& rule = *agent.template at<Constants>(p.constants);
  float* weight = agent.template at<float>(p.weight);
  float* pre_trace = agent.synapse_field(p, kPreTrace);
  float* post_trace = agent.synapse_field(p, kPostTrace);
  auto* stamp = reinterpret_cast<uint64_t*>(agent.synapse_field(p, kStamp));

  agent.template for_reached<false>(p, tap, [&](Scalar, int slot, int target, int count) {
    const auto elapsed = static_cast<float>(static_cast<int64_t>(agent.now + 1 - stamp[slot]));
    stamp[slot] = agent.now + 1;
    float& pre = pre_trace[slot] *= exp<Scalar>(-elapsed * rule.pre_rate);
    float& post = post_trace[slot] *= exp<Scalar>(-elapsed * rule.post_rate);

    float change;
    if (tap.event == kPostSeen) {
      change = rule.a_plus * pre;
      post += to_real(count);
    } else {
      // With a dendritic delay this step's post spikes are in the trace, and must not pair.
      const int32_t delay = agent.template at<int32_t>(p.delay)[slot];
      const float now =
          p.axonal ? 0 : agent.template spikes<Scalar>(delay, p.first_target + target);
      change = -rule.a_minus * (post - now);
      pre += to_real(count);
    }
    if (!agent.learning) return;
    weight[slot] = nudged<Scalar>(weight[slot], agent.synapse_field(p, kResidual) + slot,
                                  change * to_real(count), rule.w_min, rule.w_max);
  });
}

}  // namespace tsnn::TSNN_TARGET::stdp
