"""Spiking networks that learn from reward by local rules, many agents in lockstep."""

from torchsnn_rl.engine.runner import Window
from torchsnn_rl.engine.simulation import Simulation
from torchsnn_rl.envs import register_tasks
from torchsnn_rl.errors import InputError
from torchsnn_rl.network.connectivity import AllToAll, Explicit, FixedProbability, OneToOne
from torchsnn_rl.network.distributions import Normal, Uniform
from torchsnn_rl.network.network import Network
from torchsnn_rl.network.plasticity import DopamineStdp, Hedonistic, PairEligibility, Stdp, Tsodyks
from torchsnn_rl.network.populations import (
    BernoulliSource,
    ConductanceLif,
    Lif,
    PoissonNoise,
    PoissonSource,
    SnnTorchNeurons,
    SpikeSource,
)
from torchsnn_rl.network.projections import Projection
from torchsnn_rl.network.synapses import Alpha, Exponential, RiseDecay, VoltageJump
from torchsnn_rl.values import PerAgent

__all__ = [
    "AllToAll",
    "Alpha",
    "BernoulliSource",
    "ConductanceLif",
    "DopamineStdp",
    "Explicit",
    "Exponential",
    "FixedProbability",
    "Hedonistic",
    "InputError",
    "Lif",
    "Network",
    "Normal",
    "OneToOne",
    "PairEligibility",
    "PerAgent",
    "PoissonNoise",
    "PoissonSource",
    "Projection",
    "RiseDecay",
    "Simulation",
    "SnnTorchNeurons",
    "SpikeSource",
    "Stdp",
    "Tsodyks",
    "Uniform",
    "VoltageJump",
    "Window",
]

register_tasks()
