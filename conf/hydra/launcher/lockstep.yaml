_target_: hydra_plugins.torchsnn_lockstep.launcher.LockstepLauncher
executor: inline   # or local (one process for each GPU), or slurm (an array)
shards: null       # processes or array tasks; by default one for each GPU, or for each structure
max_agents: null   # in one batch; a batch that does not fit in memory is halved in any case
metric: null       # to rank by; by default the experiment's first
figures: false     # whether each job draws its own
timeout_min: 1440  # of a shard, which is then queued again and goes on
slurm: {}          # for submitit, as in +hydra.launcher.slurm.partition=gpu
