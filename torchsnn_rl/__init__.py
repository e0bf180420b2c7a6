"""Spiking networks that learn from reward at their synapses, many agents in lockstep."""

# ruff: noqa: E402

import gc
from importlib import import_module
from typing import TYPE_CHECKING, Any

# Importing makes many objects and little garbage. Searching for that takes a fifth of its time.
_collecting = gc.isenabled()
gc.disable()
try:
    import torch  # noqa: F401
finally:
    if _collecting:
        gc.enable()

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import (
    Count,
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
from torchsnn_rl.engine.simulation import Simulation
from torchsnn_rl.engine.window import Window
from torchsnn_rl.envs import register_tasks
from torchsnn_rl.network.connectivity import (
    AllToAll,
    Explicit,
    FixedInDegree,
    FixedOutDegree,
    FixedProbability,
    FixedTotalNumber,
    OneToOne,
)
from torchsnn_rl.network.convolution import Convolution
from torchsnn_rl.network.declarations import (
    Clock,
    Input,
    Learnt,
    Signal,
    Total,
    Trace,
    Uncompensated,
)
from torchsnn_rl.network.distributions import Normal, Uniform
from torchsnn_rl.network.models import NeuronModel, SynapseModel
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
from torchsnn_rl.network.space import ByDistance, Grid
from torchsnn_rl.network.synapses import Alpha, Exponential, RiseDecay, VoltageJump

if TYPE_CHECKING:
    from torchsnn_rl.interop.nir import from_nir, to_nir
    from torchsnn_rl.runs.api import load, train
    from torchsnn_rl.runs.callbacks import Progress
    from torchsnn_rl.runs.comparing import compare
    from torchsnn_rl.runs.policy import Policy
    from torchsnn_rl.runs.run import Run

__all__ = [
    "AllToAll",
    "Alpha",
    "BernoulliSource",
    "ByDistance",
    "Clock",
    "ConductanceLif",
    "Convolution",
    "Count",
    "DopamineStdp",
    "Duration",
    "Explicit",
    "Exponential",
    "FixedInDegree",
    "FixedOutDegree",
    "FixedProbability",
    "FixedTotalNumber",
    "GaussianNoise",
    "Grid",
    "Hedonistic",
    "Hertz",
    "Input",
    "InputError",
    "Learnt",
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
    "Policy",
    "Positive",
    "Progress",
    "Projection",
    "RiseDecay",
    "Run",
    "Share",
    "Signal",
    "Simulation",
    "SnnTorchNeurons",
    "SpikeSource",
    "Stdp",
    "SynapseModel",
    "Total",
    "Trace",
    "Tsodyks",
    "Uncompensated",
    "Uniform",
    "VoltageJump",
    "Window",
    "compare",
    "from_nir",
    "load",
    "to_nir",
    "train",
]

_LATER = {
    "Progress": "runs.callbacks",
    "Policy": "runs.policy",
    "Run": "runs.run",
    "compare": "runs.comparing",
    "from_nir": "interop.nir",
    "to_nir": "interop.nir",
    "load": "runs.api",
    "train": "runs.api",
}


def __getattr__(name: str) -> Any:
    """Training brings Hydra and TensorBoard, which a plain simulation need not wait for."""
    if name == "models":
        return import_module("torchsnn_rl.models")
    if name not in _LATER:
        raise AttributeError(f"module 'torchsnn_rl' has no attribute {name!r}")
    return getattr(import_module(f"torchsnn_rl.{_LATER[name]}"), name)


register_tasks()
