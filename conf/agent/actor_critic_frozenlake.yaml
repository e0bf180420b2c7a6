defaults:
  - actor_critic_tuned
  - _self_

close_episodes: true
