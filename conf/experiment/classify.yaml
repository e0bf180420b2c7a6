# @package _global_
# Hedonistic synapses classify a table: data.source is iris, wine, xor or a CSV file.
defaults:
  - /kind: classify
  - _self_
