# @package _global_
# Spiking neurons classify a table: data.source is iris, wine, breast_cancer, digits or a file.
defaults:
  - /kind: classify_tuned
  - _self_
