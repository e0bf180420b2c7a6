defaults:
  - actor_critic
  - _self_

lateral_inhibition: -5700
reward_current: 1150
striatum_to_dopamine: -40
dopamine_noise_rate: 3880
motor_noise_weight: 87
actor:
  a_plus: 2.15
  a_minus: 0.46
  baseline: 0.1
  tau_c: 6.3
  w_min: 700
  w_max: 3800
critic:
  a_plus: 0.53
  a_minus: 0.39
  baseline: 0.114
  w_max: 780
