# @package _global_
# Any Gymnasium environment with discrete actions: set env.id.
defaults:
  - /kind: episodic
  - /agent: td_stdp
  - /env: gym
  - _self_
