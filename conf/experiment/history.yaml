# @package _global_
# The reward depends on the path taken. The ablation is agent.recurrent=false.
defaults:
  - /kind: reinforcement
  - /agent: actor_critic_recurrent
  - /env: history
  - _self_
