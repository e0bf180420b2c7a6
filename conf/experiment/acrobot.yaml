# @package _global_
# TD-STDP swings the acrobot up.
defaults:
  - /kind: episodic
  - /agent: td_stdp_acrobot
  - /env: gym
  - _self_

episodes: 40
env:
  id: Acrobot-v1
