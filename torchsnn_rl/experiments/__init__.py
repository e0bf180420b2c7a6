"""One module for each kind of experiment, and the code that runs their configs as jobs."""

from torchsnn_rl.experiments.registry import register_agent

__all__ = ["register_agent"]
