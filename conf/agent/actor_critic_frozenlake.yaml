defaults:
  - actor_critic_tuned
  - _self_

# The winner of search=frozenlake.
close_episodes: true
reward_current: 2000
striatum_to_dopamine: -44.3
baseline_tracking: 0.0004
actor:
  a_plus: 3.8
  baseline: 0.094
