defaults:
  - td_stdp
  - _self_

reward_scale: 0.02
encoder:
  low: [-2.4, -3.2, -0.2618, -3.2]
  high: [2.4, 3.2, 0.2618, 3.2]
