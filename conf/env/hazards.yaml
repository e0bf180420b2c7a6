defaults:
  - gridworld
  - _self_

rows:
  - "...."
  - ".xx."
  - "...."
  - "..xG"
