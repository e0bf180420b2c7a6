# @package _global_
# One spiking agent with one setting, for any Gymnasium task: set env.id.
defaults:
  - /kind: control
  - /agent: streaming
  - /env: any_gym
  - _self_
