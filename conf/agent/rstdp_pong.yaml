defaults:
  - rstdp_tuned
  - _self_

reward_current: 1200
mean_reward_rate: 0.1
mean_reward_per_state: true
policy:
  a_plus: 1.5
  a_minus: 0.5
  baseline: 0
  w_max: 4000
