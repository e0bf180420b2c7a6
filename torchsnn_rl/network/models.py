"""The bases of a neuron or a rule of your own. docs/extending.md explains them.

A model is a frozen dataclass whose methods are elementwise PyTorch. The engine traces them into a
program for its kernels, so they need no compiler.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeAlias

import numpy as np
from torch import Tensor

from torchsnn_rl.checking.errors import InputError, about
from torchsnn_rl.checking.values import (
    Bound,
    Drawn,
    Duration,
    PerAgent,
    check_field,
    check_fields,
    field_hints,
    parts_of,
)
from torchsnn_rl.network.neurons import AnyNeurons

State: TypeAlias = Any
"""The `s` of a model's methods: its variables, and what the engine offers, as attributes."""


@dataclass(frozen=True)
class Trace:
    """A variable that starts at 0 and decays exactly, with a time constant in ms."""

    tau: Any


@dataclass(frozen=True)
class NeuronModel(AnyNeurons):
    """Each numeric field is a parameter, and a tensor inside the methods."""

    def __post_init__(self) -> None:
        with about(type(self).__name__):
            check_model(self)

    def state(self) -> Mapping[str, Any]:
        """Each variable with its first value, or as a `Trace`."""
        return {}

    def step(self, s: State) -> Tensor | None:
        """Advances the variables by `s.dt`, and returns whether each neuron spikes.

        `s` also offers `current`, `input_ex`, `input_in`, `uniform()` and `normal()`. A neuron that
        never spikes returns nothing.
        """
        raise InputError(f"{type(self).__name__} needs a method step(self, s)")


@dataclass(frozen=True, kw_only=True)
class SynapseModel:
    """Each numeric field is a parameter, and a tensor inside the methods.

    `s` holds the weight `w` and the variables. It also offers `dt`, `signal`, `pre.NAME`,
    `post.NAME`, `uniform()` and `normal()`.
    """

    axonal: bool = False
    """Whether the synapse sees a pre spike on arrival, and not a post spike one delay late."""
    period: Duration | None = None
    """The time between two calls of `on_tick`; one step by default."""
    lag: Duration = 0.0
    """How much later the handlers see both spike trains. Delivery stays on time."""
    signal: str | None = None
    """The variable that `s.signal` reads, such as "critic.error". Else it comes from `run`."""

    def __post_init__(self) -> None:
        with about(type(self).__name__):
            check_model(self)

    def state(self) -> Mapping[str, Any]:
        """Each variable with its first value, or as a `Trace`."""
        return {}

    def bounds(self) -> tuple[Any, Any] | None:
        """The lowest and the highest weight. They hold after each method, and for set weights."""
        return None

    def on_pre(self, s: State) -> Tensor | None:
        """Runs for each pre spike. An amount that it returns is delivered in place of `w`."""
        return None

    def on_post(self, s: State) -> None:
        """Runs for each post spike."""

    def on_tick(self, s: State) -> None:
        """Runs for all synapses at the end of each period, with `s.dt` set to the period."""


def check_model(model: NeuronModel | SynapseModel) -> None:
    for name in parameter_names(model):
        check_field(model, name, Bound)
    if isinstance(model, NeuronModel):
        return AnyNeurons.__post_init__(model)
    check_fields(model)
    if not isinstance(model.axonal, bool):
        raise InputError(f"axonal must be true or false, not {model.axonal!r}")
    if not isinstance(model.signal, str | None):
        raise InputError(f'signal must be a name such as "critic.error", not {model.signal!r}')
    return None


def own_fields(model: Any) -> list[str]:
    """Those that the bases do not declare."""
    bases = [base for base in (NeuronModel, SynapseModel) if isinstance(model, base)]
    inherited = {field.name for base in bases for field in fields(base)}
    return [field.name for field in fields(model) if field.name not in inherited]


def parameter_names(model: Any) -> list[str]:
    """Whole numbers, flags, text and tuples stay what they are, unless annotated as numbers."""
    names = []
    for name in own_fields(model):
        value, hint = getattr(model, name, None), parts_of(field_hints(type(model))[name])
        numeric = isinstance(value, float | PerAgent | Drawn | Tensor | np.ndarray | np.floating)
        if numeric or (value is not None and (float in hint or PerAgent in hint)):
            names.append(name)
    return names


def parameters(model: Any) -> dict[str, Any]:
    """By name. Those of a dataclass in a field have dotted names."""
    found = {name: getattr(model, name) for name in parameter_names(model)}
    for name in own_fields(model):
        if name not in found and is_dataclass(part := getattr(model, name, None)):
            found |= {f"{name}.{key}": value for key, value in parameters(part).items()}
    return found
