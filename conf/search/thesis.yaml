# @package _global_
# python train.py -m experiment=gridworld_thesis search=thesis
defaults:
  - override /hydra/sweeper: search

seeds: 2
hydra:
  sweeper:
    trials: 48
    generation: 16
    minutes: 7
    params:
      agent.lateral_inhibition: interval(-8000, 0)
      agent.reward_current: interval(400, 1400)
      agent.striatum_to_dopamine: interval(-60, -38)
      agent.actor.a_plus: interval(1, 3)
      agent.actor.a_minus: interval(0.2, 1.2)
      agent.critic.a_plus: tag(log, interval(0.3, 2))
      agent.critic.a_minus: tag(log, interval(0.2, 1.2))
