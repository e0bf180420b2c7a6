defaults:
  - td_stdp
  - _self_

value_offset: -1
