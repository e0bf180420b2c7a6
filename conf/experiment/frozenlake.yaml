# @package _global_
# TD-STDP crosses the lake, which is not slippery.
defaults:
  - /kind: episodic
  - /agent: td_stdp_frozenlake
  - /env: gym
  - _self_

episodes: 1000
env:
  id: FrozenLake-v1
  kwargs:
    is_slippery: false
