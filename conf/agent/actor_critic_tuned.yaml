defaults:
  - actor_critic
  - _self_

lateral_inhibition: -6000
