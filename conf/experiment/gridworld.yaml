# @package _global_
# The spiking actor-critic with our best parameters.
defaults:
  - /kind: reinforcement
  - /agent: actor_critic_tuned
  - /env: gridworld
  - _self_
