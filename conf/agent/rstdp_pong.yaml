defaults:
  - rstdp_tuned
  - _self_

# The dopamine neurons fire from 375 pA. So the full reward makes them fire, and the 0.7 for the
# next column does not, which keeps a near miss from becoming a habit.
reward_current: 530
lateral_inhibition: -5000
policy:
  a_plus: 2
  a_minus: 0.5
  w_max: 3000
