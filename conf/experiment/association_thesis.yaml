# @package _global_
# The printed parameters.
defaults:
  - /kind: reinforcement
  - /agent: rstdp
  - /env: association
  - _self_

decisions: 300
log_every: 2
