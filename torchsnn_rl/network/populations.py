"""Neurons and spike sources. Units and defaults are NEST's: ms, mV, pA, pF, nS, Hz."""

import inspect
import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TypeAlias

import torch

from torchsnn_rl.errors import InputError, about
from torchsnn_rl.network.synapses import Exponential, Synapse
from torchsnn_rl.values import (
    Hertz,
    Milliseconds,
    Millivolts,
    Nanosiemens,
    Number,
    Picoamperes,
    Picofarads,
    as_array,
    check,
    check_order,
)


@dataclass(frozen=True)
class PoissonNoise:
    """An independent Poisson train into each neuron, through its own synapses."""

    rate: Hertz
    weight: Number

    def __post_init__(self) -> None:
        with about("PoissonNoise"):
            check(self, not_negative="rate", finite="weight")


@dataclass(frozen=True)
class Neurons:
    """At V >= v_th a neuron spikes, and V is held at v_reset for t_ref. V starts at e_l."""

    size: int
    _: KW_ONLY
    c_m: Picofarads = 250.0
    e_l: Millivolts = -70.0
    v_th: Millivolts = -55.0
    v_reset: Millivolts = -70.0
    v_min: Millivolts = -math.inf
    t_ref: Milliseconds = 2.0
    i_e: Picoamperes = 0.0
    noise: PoissonNoise | None = None

    def __post_init__(self) -> None:
        check(self, count="size", positive="c_m", finite="e_l v_reset i_e", not_negative="t_ref")
        check(self, bound="v_th v_min")
        check_order(self, "v_reset", "v_th", strict=True)
        check_order(self, "v_min", "v_reset")
        if not isinstance(self.noise, PoissonNoise | None):
            raise InputError(f"noise must be a PoissonNoise, not {self.noise!r}")


@dataclass(frozen=True, kw_only=True)
class Lif(Neurons):
    """dV/dt = -(V - e_l) / tau_m + (I_ex + I_in + i_e) / c_m"""

    synapse: Synapse = field(default_factory=Exponential)
    tau_m: Milliseconds = 10.0

    def __post_init__(self) -> None:
        with about("Lif"):
            super().__post_init__()
            check(self, positive="tau_m")
            if not isinstance(self.synapse, Synapse):
                raise InputError(
                    "synapse must be Exponential(), Alpha(), RiseDecay() or VoltageJump(), "
                    f"not {self.synapse!r}"
                )


@dataclass(frozen=True, kw_only=True)
class ConductanceLif(Neurons):
    """c_m dV/dt = g_l (e_l - V) + g_ex (e_ex - V) + g_in (e_in - V) + i_e

    A spike of weight w adds |w| nS to g_ex, or to g_in if w is negative. Both decay exponentially.
    """

    v_reset: Millivolts = -60.0
    g_l: Nanosiemens = 16.6667
    e_ex: Millivolts = 0.0
    e_in: Millivolts = -85.0
    tau_ex: Milliseconds = 0.2
    tau_in: Milliseconds = 2.0

    def __post_init__(self) -> None:
        with about("ConductanceLif"):
            super().__post_init__()
            check(self, positive="g_l tau_ex tau_in", finite="e_ex e_in")


@dataclass(frozen=True)
class RandomSource:
    size: int
    rate: Hertz = 0.0
    """The rate in a window that gives none."""

    def __post_init__(self) -> None:
        with about(type(self).__name__):
            check(self, count="size", not_negative="rate")


@dataclass(frozen=True)
class PoissonSource(RandomSource):
    """Independent Poisson trains. One step may hold several spikes."""


@dataclass(frozen=True)
class BernoulliSource(RandomSource):
    """Spikes at most once a step, with probability rate * dt."""


@dataclass(frozen=True)
class SpikeSource:
    """Spikes at the listed times, and wherever `Simulation.run(spikes=...)` says."""

    times: Sequence[Sequence[float]] = ()
    """One list for each neuron, in ms since the simulation began."""
    size: int = 0
    """Needed only without `times`."""

    def __post_init__(self) -> None:
        with about("SpikeSource"):
            lists = self.times if isinstance(self.times, Iterable) else [self.times]
            trains = [as_array(train, "times") for train in lists]
            if any(train.ndim != 1 for train in trains):
                raise InputError("times must hold one list for each neuron, such as [[10.0, 30.0]]")
            if trains and self.size not in (0, len(trains)):
                raise InputError(f"size is {self.size}, but times has {len(trains)} lists")
            object.__setattr__(self, "times", tuple(tuple(train.tolist()) for train in trains))
            object.__setattr__(self, "size", self.size or len(trains))
            check(self, count="size")


@dataclass(frozen=True)
class SnnTorchNeurons:
    """Neurons that a snnTorch module steps, on the torch backend.

    Its input in a step is the sum of the weights that arrive, plus the window's current.
    """

    size: int
    module: torch.nn.Module
    """Called as `spikes, *state = module(input, *state)`, with the membrane last."""

    def __post_init__(self) -> None:
        with about("SnnTorchNeurons"):
            check(self, count="size")
            if not isinstance(self.module, torch.nn.Module):
                raise InputError(f"module must be a snnTorch neuron, not {self.module!r}")
            with torch.no_grad():
                output = self.module(torch.zeros(1, self.size))
            if not isinstance(output, tuple) or len(output) != 1 + self.states:
                raise InputError(
                    f"{type(self.module).__name__} must return its spikes and then each state that "
                    "it takes, as Leaky, Synaptic and Alpha do with init_hidden=False"
                )

    @property
    def states(self) -> int:
        return len(inspect.signature(self.module.forward).parameters) - 1


Population: TypeAlias = (
    Lif | ConductanceLif | PoissonSource | BernoulliSource | SpikeSource | SnnTorchNeurons
)
