# @package _global_
# Action i is rewarded in state i.
defaults:
  - /kind: reinforcement
  - /agent: rstdp_tuned
  - /env: association
  - _self_

decisions: 300
log_every: 2
