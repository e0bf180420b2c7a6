defaults:
  - td_stdp
  - _self_

# Values start near zero and fall with each step, so unvisited states look better and are sought.
initial_weight: 0.3
value_gain: 2.5
value_offset: -1
reward_scale: 0.008
gamma: 0.99
encoder:
  order: 1
  low: [-1, -1, -1, -1, -4, -7]
  high: [1, 1, 1, 1, 4, 7]
