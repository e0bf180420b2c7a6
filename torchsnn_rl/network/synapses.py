"""What a spike of weight w does to a current-based neuron.

Positive weights take the excitatory time constants, negative ones the inhibitory.
"""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from torchsnn_rl.checking.errors import about
from torchsnn_rl.checking.values import (
    Milliseconds,
    PerNeuron,
    Positive,
    check_fields,
)


@dataclass(frozen=True)
class Exponential(PerNeuron):
    """I = w exp(-t / tau), in pA."""

    tau_ex: Annotated[Milliseconds, Positive] = 2.0
    tau_in: Annotated[Milliseconds, Positive] = 2.0

    def __post_init__(self) -> None:
        with about("Exponential"):
            check_fields(self)


@dataclass(frozen=True)
class Alpha(PerNeuron):
    """I = w (e / tau) t exp(-t / tau), which peaks at w pA after tau."""

    tau_ex: Annotated[Milliseconds, Positive] = 2.0
    tau_in: Annotated[Milliseconds, Positive] = 2.0

    def __post_init__(self) -> None:
        with about("Alpha"):
            check_fields(self)


@dataclass(frozen=True)
class RiseDecay(PerNeuron):
    """I is proportional to exp(-t / tau_decay) - exp(-t / tau_rise), and peaks at w pA."""

    tau_rise: Annotated[Milliseconds, Positive] = 1.0
    tau_decay: Annotated[Milliseconds, Positive] = 10.0

    def __post_init__(self) -> None:
        with about("RiseDecay"):
            check_fields(self)


@dataclass(frozen=True)
class VoltageJump:
    """The membrane jumps by w mV. A refractory neuron ignores the spike."""


Synapse: TypeAlias = Exponential | Alpha | RiseDecay | VoltageJump
