defaults:
  - td_stdp
  - _self_

reward_scale: 1
gamma: 0.9
critic_learning_rate: 0.3
actor_learning_rate: 0.3
encoder:
  copies: 40
