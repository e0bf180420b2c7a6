# Apart from train.yaml, so that an experiment or a search can override these in turn.
defaults:
  - override hydra/launcher: lockstep
  - override hydra/sweeper: grid
