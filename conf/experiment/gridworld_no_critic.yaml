# @package _global_
# Without a critic, only the cells beside the goal are learnt.
defaults:
  - /kind: reinforcement
  - /agent: rstdp_tuned
  - /env: gridworld
  - _self_

decisions: 500
log_every: 25
