# @package _global_
# The printed parameters, with the repairs that docs/thesis.md lists.
defaults:
  - /kind: reinforcement
  - /agent: actor_critic
  - /env: gridworld
  - _self_
