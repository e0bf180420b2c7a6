# @package _global_
# python train.py -m experiment=control env.id=Acrobot-v1 search=control
defaults:
  - override /hydra/sweeper: search

seeds: 2
episodes: 150
hydra:
  sweeper:
    trials: 32
    generation: 16
    fresh_seeds: 4
    params:
      agent.actor.rate: tag(log, interval(0.02, 0.1))
      agent.actor.trace: interval(0.4, 0.9)
      agent.critic.rate: tag(log, interval(0.3, 1.2))
      agent.entropy: tag(log, interval(0.01, 0.1))
      agent.persistence: interval(0, 0.06)
      agent.revival: tag(log, interval(0.03, 0.6))
