# @package _global_
# Pong with lateral inhibition and a mean reward for each column.
defaults:
  - /kind: reinforcement
  - /agent: rstdp_pong
  - /env: pong
  - _self_

decisions: 4000
log_every: 50
