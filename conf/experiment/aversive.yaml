# @package _global_
# A second critic predicts discomfort. The ablation is agent.aversive_critic=false.
defaults:
  - /kind: reinforcement
  - /agent: actor_critic_aversive
  - /env: hazards
  - _self_
