# @package _global_
# Pong with lateral inhibition, and dopamine for exact hits only.
defaults:
  - /kind: reinforcement
  - /agent: rstdp_pong
  - /env: pong
  - _self_

decisions: 4000
log_every: 50
