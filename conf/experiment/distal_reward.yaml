# @package _global_
# Izhikevich 2007: a reward that comes seconds late strengthens one synapse of 80,000.
defaults:
  - /kind: distal_reward
  - _self_
