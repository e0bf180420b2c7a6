# @package _global_
# TD-STDP balances the pole.
defaults:
  - /kind: episodic
  - /agent: td_stdp_cartpole
  - /env: gym
  - _self_

perfect_return: 500
env:
  id: CartPole-v1
