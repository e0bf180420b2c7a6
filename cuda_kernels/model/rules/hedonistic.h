// A synapse that releases with probability p = 1 / (1 + e^(-q - calcium)), and learns q:
//
//   dq/dt = learning_rate R e      e jumps by 1 - p on a release and by -p on a failure
#pragma once

#include "model/agent.h"

namespace tsnn::TSNN_TARGET::hedonistic {

// Recovery has no memory, so `blocked`, the chance of still being refractory, is all that it needs.
enum SynapseField { kQ, kResidual, kEligibility, kCalcium, kBlocked, kSynapseFields };

struct Constants {
  float eligibility_loss, calcium_loss, blocked_loss;  // shares lost in one step
  float steady_gain, impulse_gain;                     // from a reward to a change of q
  float delta_c, q_min, q_max;
  uint32_t key;
};

template <class Team>
TSNN_APART void tick(const Agent<Team>& agent, const Projection& p) {
  using L = typename Team::Lanes;
  const Constants rule = *agent.template at<Constants>(p.constants);
  const auto decay = [&](SynapseField field, float loss) {
    float* values = agent.synapse_field(p, field);
    agent.team.wide(0, p.slots, [&](int slot) {
      store(values + slot, fma(L::load(values + slot), L::splat(-loss), L::load(values + slot)));
    });
  };

  float impulse = 0;
  const float* spike_reward = agent.template at<float>(agent.plan.spike_reward);
  agent.for_spikes(0, 0, agent.plan.lanes,
                   [&](int lane, int count) { impulse += spike_reward[lane] * to_real(count); });
  const float gain = agent.control().reward * rule.steady_gain + impulse * rule.impulse_gain;
  if (agent.learning && gain != 0) {
    float *q = agent.synapse_field(p, kQ), *residual = agent.synapse_field(p, kResidual);
    const float* eligibility = agent.synapse_field(p, kEligibility);
    agent.team.wide(0, p.slots, [&](int slot) {
      store(q + slot, nudged<L>(L::load(q + slot), residual + slot,
                                L::load(eligibility + slot) * gain, rule.q_min, rule.q_max));
    });
  }
  decay(kEligibility, rule.eligibility_loss);
  if (rule.delta_c != 0) decay(kCalcium, rule.calcium_loss);
  if (rule.blocked_loss < 1) decay(kBlocked, rule.blocked_loss);
  agent.team.sync();
}

template <bool Dense, class Team>
TSNN_INLINE void arrive(const Agent<Team>& agent, const Projection& p, const Tap& tap) {
  const Constants rule = *agent.template at<Constants>(p.constants);
  const StepKey key = agent.key();
  agent.template for_reached<Dense>(p, tap, [&](auto lanes, int slot, int target, int count) {
    using L = decltype(lanes);
    const auto field = [&](SynapseField name) { return agent.synapse_field(p, name) + slot; };
    const auto zero = L::splat(0.f), one = L::splat(1.f);
    auto releases = zero;
    for (int spike = 0; spike < count; ++spike) {
      const auto stream = L::iota() + (rule.key + slot + spike * 0x9E3779B9u);
      const auto calcium = L::load(field(kCalcium));
      const auto chance = one / (one + exp<L>(-L::load(field(kQ)) - calcium));
      auto available = one;
      auto released = select(above(chance, uniform<L>(key, stream)), one, zero);
      if (rule.blocked_loss < 1) {
        const auto recovery = uniform<L>(key, stream ^ 0x80000000u);
        available = select(reaches(recovery, L::load(field(kBlocked))), one, zero);
        released *= available;
        store(field(kBlocked), one - available + released);
      }
      store(field(kEligibility), L::load(field(kEligibility)) + (released - available * chance));
      store(field(kCalcium), calcium + rule.delta_c);
      releases += released;
    }
    const auto weight = L::load(agent.template at<float>(p.weight) + slot);
    agent.template deliver<L>(p, target, weight * releases);
  });
}

}  // namespace tsnn::TSNN_TARGET::hedonistic
