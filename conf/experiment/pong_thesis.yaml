# @package _global_
# The printed parameters, with one mean reward over all columns.
defaults:
  - /kind: reinforcement
  - /agent: rstdp_pong_thesis
  - /env: pong
  - _self_

decisions: 4000
log_every: 50
