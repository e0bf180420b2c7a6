defaults:
  - actor_critic_tuned
  - _self_

aversive_critic: true
