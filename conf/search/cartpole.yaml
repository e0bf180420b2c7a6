# @package _global_
# python train.py -m experiment=cartpole agent=actor_critic_cartpole search=cartpole
defaults:
  - override /hydra/sweeper: search

seeds: 1
episodes: 150
hydra:
  sweeper:
    trials: 72
    generation: 24
    fresh_seeds: 4
    params:
      agent.reward_current: interval(0, 700)
      agent.striatum_to_dopamine: interval(-65, -35)
      agent.baseline_tracking: tag(log, interval(0.0001, 0.1))
      agent.actor.baseline: interval(0.05, 0.25)
      agent.actor.a_plus: tag(log, interval(1, 30))
      agent.critic.a_plus: tag(log, interval(0.4, 6))
