"""Batched tasks, and the bridges to and from Gymnasium. Nothing here spikes."""

import gymnasium

_TASKS = {
    "Gridworld": ("gridworld", None),
    "Association": ("association", None),
    "Pong": ("pong", 1000),
    "History": ("history", None),
}


def register_tasks() -> None:
    """Makes `gymnasium.make("torchsnn_rl/Gridworld-v0", size=5)` and the like work."""
    for name, (kind, limit) in _TASKS.items():
        gymnasium.register(
            f"torchsnn_rl/{name}-v0",
            entry_point="torchsnn_rl.envs.single:SingleEnv",
            max_episode_steps=limit,
            kwargs={"kind": kind},
        )
