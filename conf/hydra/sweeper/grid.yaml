_target_: hydra_plugins.torchsnn_lockstep.sweepers.GridSweeper
max_batch_size: null
params: null
