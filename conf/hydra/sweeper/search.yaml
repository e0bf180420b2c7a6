_target_: hydra_plugins.torchsnn_lockstep.sweepers.SearchSweeper
trials: 96       # in all, those of earlier launches included
generation: 16   # the trials of one batch
minutes: null    # no generation starts after this long
seed: 0          # of the sampler
fresh_seeds: 16  # on which the winner runs again
params: null     # key: range, as on the command line
