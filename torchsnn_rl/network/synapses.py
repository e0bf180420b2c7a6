"""What a spike of weight w does to a current-based neuron.

Positive weights take the excitatory time constants, negative ones the inhibitory.
"""

from dataclasses import dataclass
from typing import TypeAlias

from torchsnn_rl.errors import about
from torchsnn_rl.values import Milliseconds, check


@dataclass(frozen=True)
class Exponential:
    """I = w exp(-t / tau), in pA."""

    tau_ex: Milliseconds = 2.0
    tau_in: Milliseconds = 2.0

    def __post_init__(self) -> None:
        with about("Exponential"):
            check(self, positive="tau_ex tau_in")


@dataclass(frozen=True)
class Alpha:
    """I = w (e / tau) t exp(-t / tau), which peaks at w pA after tau."""

    tau_ex: Milliseconds = 2.0
    tau_in: Milliseconds = 2.0

    def __post_init__(self) -> None:
        with about("Alpha"):
            check(self, positive="tau_ex tau_in")


@dataclass(frozen=True)
class RiseDecay:
    """I is proportional to exp(-t / tau_decay) - exp(-t / tau_rise), and peaks at w pA."""

    tau_rise: Milliseconds = 1.0
    tau_decay: Milliseconds = 10.0

    def __post_init__(self) -> None:
        with about("RiseDecay"):
            check(self, positive="tau_rise tau_decay")


@dataclass(frozen=True)
class VoltageJump:
    """The membrane jumps by w mV. A refractory neuron ignores the spike."""


Synapse: TypeAlias = Exponential | Alpha | RiseDecay | VoltageJump
