defaults:
  - td_stdp
  - _self_

# Values start near zero and fall with each step, so unvisited states look better and are sought.
initial_weight: 0.4
value_gain: 2.5
value_offset: -1
reward_scale: 0.0045
gamma: 0.995
critic_trace: 0.85
actor_trace: 0.8
critic_learning_rate: 0.06
actor_learning_rate: 0.08
encoder:
  kind: receptive_fields
  low: [-1, -1, -1, -1, -4, -7]
  high: [1, 1, 1, 1, 4, 7]
