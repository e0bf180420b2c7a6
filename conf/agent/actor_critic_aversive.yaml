defaults:
  - actor_critic_tuned
  - _self_

aversive_critic: true
# Without firmer inhibition a hazardous action fires beside a safe one, and shares its credit.
lateral_inhibition: -9500
striatum_to_dopamine: -38.5
actor:
  a_plus: 2.7
  w_max: 3150
