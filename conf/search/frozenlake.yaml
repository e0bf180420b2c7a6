# @package _global_
# python train.py -m experiment=frozenlake agent=actor_critic_frozenlake search=frozenlake
defaults:
  - override /hydra/sweeper: search

seeds: 1
episodes: 500
hydra:
  sweeper:
    trials: 48
    generation: 24
    fresh_seeds: 4
    params:
      agent.reward_current: interval(1000, 3000)
      agent.striatum_to_dopamine: interval(-55, -35)
      agent.baseline_tracking: tag(log, interval(0.00001, 0.03))
      agent.actor.baseline: interval(0.08, 0.2)
      agent.actor.a_plus: tag(log, interval(0.7, 4))
