defaults:
  - rstdp
  - _self_

mean_reward_rate: 0.01
