"""Spiking networks that learn from reward by local rules, many agents in lockstep."""

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import (
    Duration,
    Hertz,
    Milliseconds,
    Millivolts,
    Nanosiemens,
    NotNegative,
    Number,
    PerAgent,
    Picoamperes,
    Picofarads,
    Positive,
    Share,
)
from torchsnn_rl.engine.runner import Window
from torchsnn_rl.engine.simulation import Simulation
from torchsnn_rl.envs import register_tasks
from torchsnn_rl.network.connectivity import (
    AllToAll,
    Explicit,
    FixedInDegree,
    FixedOutDegree,
    FixedProbability,
    OneToOne,
)
from torchsnn_rl.network.distributions import Normal, Uniform
from torchsnn_rl.network.models import NeuronModel, SynapseModel, Trace
from torchsnn_rl.network.network import Network
from torchsnn_rl.network.neurons import GaussianNoise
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

__all__ = [
    "AllToAll",
    "Alpha",
    "BernoulliSource",
    "ConductanceLif",
    "DopamineStdp",
    "Duration",
    "Explicit",
    "Exponential",
    "FixedInDegree",
    "FixedOutDegree",
    "FixedProbability",
    "GaussianNoise",
    "Hedonistic",
    "Hertz",
    "InputError",
    "Lif",
    "Milliseconds",
    "Millivolts",
    "Nanosiemens",
    "Network",
    "NeuronModel",
    "Normal",
    "NotNegative",
    "Number",
    "OneToOne",
    "PairEligibility",
    "PerAgent",
    "Picoamperes",
    "Picofarads",
    "PoissonNoise",
    "PoissonSource",
    "Positive",
    "Projection",
    "RiseDecay",
    "Share",
    "Simulation",
    "SnnTorchNeurons",
    "SpikeSource",
    "Stdp",
    "SynapseModel",
    "Trace",
    "Tsodyks",
    "Uniform",
    "VoltageJump",
    "Window",
]

register_tasks()
