"""stable-baselines3's default PPO on a task: python -m benchmarks.ppo TASK STEPS

It needs the extra [bench]. Like ours, its return is the mean of its last 100 training episodes.
"""

import sys

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor

SEEDS = 1000, 1001, 1002


def final_return(task: str, steps: int, seed: int) -> float:
    with Monitor(gymnasium.make(task)) as env:
        PPO("MlpPolicy", env, seed=seed, device="cpu").learn(steps)
    in_time = np.cumsum(env.get_episode_lengths()) <= steps  # it goes on to the end of a rollout
    return float(np.array(env.get_episode_rewards())[in_time][-100:].mean())


def main() -> None:
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    task, steps = sys.argv[1], int(sys.argv[2])
    for seed in SEEDS:
        print(
            f"{task}, {steps} steps, seed {seed}: {final_return(task, steps, seed):.1f}", flush=True
        )


if __name__ == "__main__":
    main()
