# @package _global_
# The all-spiking actor-critic learns a maze. env.map=FILE gives it your own.
defaults:
  - /kind: reinforcement
  - /agent: basal_ganglia
  - /env: gridworld
  - _self_

decisions: 40000
log_every: 500
env:
  rows:
    - "....#....."
    - ".##.#.###."
    - ".#..#...#."
    - ".#.###.#.."
    - ".#.....#.#"
    - ".####.##.."
    - "...#...##."
    - "##.#.#...."
    - "...#.####."
    - ".#......#G"
