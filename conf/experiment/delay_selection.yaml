# @package _global_
# STDP between four layers keeps the short delays.
defaults:
  - /kind: delay_selection
  - _self_
