defaults:
  - actor_critic_tuned
  - _self_

# The winner of search=cartpole.
reward_current: 680
striatum_to_dopamine: -46.9
baseline_tracking: 0.017
actor:
  a_plus: 2.6
  baseline: 0.058
close_episodes: true
window: 100
encoder:
  kind: one_hot
  fields: 2
  low: [-2.4, -3.2, -0.2618, -3.2]
  high: [2.4, 3.2, 0.2618, 3.2]
