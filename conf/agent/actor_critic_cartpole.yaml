defaults:
  - actor_critic_tuned
  - _self_

close_episodes: true
window: 100
encoder:
  kind: one_hot
  fields: 2
  low: [-2.4, -3.2, -0.2618, -3.2]
  high: [2.4, 3.2, 0.2618, 3.2]
