defaults:
  - actor_critic_tuned
  - _self_

recurrent: true
close_episodes: true
