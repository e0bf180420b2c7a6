"""A circuit, plus how observations go in and actions come out.

The names here are those that an agent of your own needs.
"""

from torchsnn_rl.agents.base import Agent, AgentConfig, Batch, SpikingAgent
from torchsnn_rl.agents.encoders import Encoding
from torchsnn_rl.checking.values import Number
from torchsnn_rl.envs.base import Spaces, Step

__all__ = ["Agent", "AgentConfig", "Batch", "Encoding", "Number", "Spaces", "SpikingAgent", "Step"]
