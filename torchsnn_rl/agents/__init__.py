"""Agents, which act in an environment and learn from its rewards.

The names here are the settings of our agents, and what an agent of your own needs.
"""

from torchsnn_rl.agents.base import (
    Agent,
    AgentConfig,
    Approximation,
    Batch,
    ScalesRewards,
    SpikingAgent,
)
from torchsnn_rl.checking.values import Number, check_fields
from torchsnn_rl.coding.encoders import Encoder, Encoding
from torchsnn_rl.coding.pacemaker import Pacemaker
from torchsnn_rl.coding.symbols import SymbolEncoder
from torchsnn_rl.envs.actions import Actions
from torchsnn_rl.envs.base import Spaces, Step

# isort: split
# These come last, since they may import the names above from here, as a user's agent does.
from torchsnn_rl.agents.actor_critic import ActorCritic
from torchsnn_rl.agents.basal_ganglia import BasalGanglia
from torchsnn_rl.agents.circuit import Circuit
from torchsnn_rl.agents.rstdp import RStdp
from torchsnn_rl.agents.streaming import Streaming
from torchsnn_rl.agents.td_stdp import TdStdp

__all__ = [
    "Actions",
    "ActorCritic",
    "Agent",
    "AgentConfig",
    "Approximation",
    "BasalGanglia",
    "Batch",
    "Circuit",
    "Encoder",
    "Encoding",
    "Number",
    "Pacemaker",
    "RStdp",
    "ScalesRewards",
    "Spaces",
    "SpikingAgent",
    "Step",
    "Streaming",
    "SymbolEncoder",
    "TdStdp",
    "check_fields",
]
