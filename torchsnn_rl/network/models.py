"""The bases of a neuron or a rule of your own. docs/language.md explains them.

A model is a frozen dataclass whose methods are elementwise PyTorch. The engine traces them into a
program for its kernels, so they need no compiler.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from torch import Tensor

from torchsnn_rl.checking.errors import InputError, about
from torchsnn_rl.checking.values import (
    Bound,
    Drawn,
    Duration,
    PerAgent,
    PerSynapse,
    check_field,
    check_fields,
    field_hints,
    parts_of,
    steps_in,
)
from torchsnn_rl.network import inspection
from torchsnn_rl.network.neurons import AnyNeurons

if TYPE_CHECKING:
    from torchsnn_rl.network.projections import Projection

Model = TypeVar("Model")
State: TypeAlias = Any
"""The `s` of a model's methods: its variables, and what the engine offers, as attributes."""


@dataclass(frozen=True)
class NeuronModel(AnyNeurons):
    """The base of a neuron of your own: a frozen dataclass with `state` and `step`.

    Each numeric field is a parameter, and a tensor inside the methods.

    >>> class Integrator(snn.NeuronModel):
    ...     def state(self):
    ...         return {"v": 0.0}
    ...
    ...     def step(self, s):
    ...         v = s.v + s.current + s.input_ex + s.input_in
    ...         s.v = torch.where(v >= 1, 0.0, v)
    ...         return v >= 1
    >>> sim = snn.Simulation(snn.Network({"cells": Integrator(1)}, dt=1.0))
    >>> sim.run(20.0, currents={"cells": 0.25}).counts["cells"].item()
    5
    """

    def __post_init__(self) -> None:
        with about(type(self).__name__):
            check_model(self)

    def state(self) -> Mapping[str, Any]:
        """Each variable's first value, or a declaration such as `Trace`, `Input` or `Signal`."""
        return {}

    def step(self, s: State) -> Tensor | None:
        """Advances the variables by `s.dt`, and returns whether, or how often, each neuron spikes.

        `s` also offers `current`, `input_ex`, `input_in`, `learning`, `uniform()`, `normal()`,
        `sum(x)`, `mean(x)` and `max(x)`. A neuron that never spikes returns nothing.
        """
        raise InputError(f"{type(self).__name__} needs a method step(self, s)")


@dataclass(frozen=True, kw_only=True)
class SynapseModel(PerSynapse):
    """The base of a learning rule of your own: a frozen dataclass with spike handlers and a tick.

    Each numeric field is a parameter, and a tensor inside the methods. `s` holds the weight `w` and
    the variables. It also offers `dt`, `signal`, `learning`, `pre.NAME`, `post.NAME`, `uniform()`
    and `normal()`, and in `on_tick` also `tick`, `sum(x)`, `mean(x)` and `max(x)`.

    >>> class Depressing(snn.SynapseModel):
    ...     def on_pre(self, s):
    ...         s.w = s.w / 2
    >>> populations = {"input": snn.SpikeSource([[1.0, 2.0]]), "cell": snn.Lif(1)}
    >>> synapse = snn.Projection("input", "cell", weight=8.0, plasticity=Depressing())
    >>> sim = snn.Simulation(snn.Network(populations, {"synapse": synapse}))
    >>> _ = sim.run(5.0)
    >>> sim.weights("synapse").item()
    2.0
    """

    axonal: bool = False
    """Whether the synapse sees a pre spike on arrival, and not a post spike one delay late."""
    period: Duration | None = None
    """The time between two calls of `on_tick`; one step by default."""
    lag: Duration = 0.0
    """How much later the handlers see both spike trains. Delivery stays on time."""
    signal: str | None = None
    """The variable that `s.signal` reads, such as "critic.error". Else it comes from `run`."""
    tick_offset: Duration | Sequence[float] = 0.0
    """Ticks come at tick_offset + k * period. With several offsets, `s.tick` says which it is."""

    def __post_init__(self) -> None:
        with about(type(self).__name__):
            check_model(self)

    def state(self) -> Mapping[str, Any]:
        """Each variable's first value, or a declaration such as `Trace`, `Signal` or `Total`."""
        return {}

    def bounds(self) -> tuple[Any, Any] | None:
        """The lowest and the highest weight. They hold after each method, and for set weights."""
        return None

    def check_wiring(self, projection: "Projection", dt: float) -> None:
        """Raises an `InputError` if the rule would be wrong on this projection, at this step."""

    def on_pre(self, s: State) -> Tensor | None:
        """Runs for each pre spike. An amount that it returns is delivered in place of `w`."""
        return None

    def on_post(self, s: State) -> None:
        """Runs for each post spike."""

    def on_tick(self, s: State) -> Tensor | None:
        """Runs for all synapses once in each period, with `s.dt` set to the period.

        An amount that it returns arrives as a spike of that step would.
        """
        return None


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


def added_fields(model: Any) -> list[str]:
    """The names of the fields that a model adds to those of its base."""
    bases = [base for base in (NeuronModel, SynapseModel) if isinstance(model, base)]
    inherited = {field.name for base in bases for field in fields(base)}
    kind: type = type(model)
    if inspection.uses_field_itself(kind, "tick_offset", SynapseModel):
        inherited.discard("tick_offset")
    return [field.name for field in fields(model) if field.name not in inherited]


def tick_steps(rule: SynapseModel, dt: float) -> tuple[int, list[int]]:
    """The rule's period, and the step of the first tick for each of its offsets, counted from 1."""
    period = 1 if rule.period is None else steps_in(rule.period, dt, "period", least=1)
    given: Any = 0.0 if "tick_offset" in added_fields(rule) else rule.tick_offset
    offsets = given if isinstance(given, list | tuple) else [given]
    firsts = [steps_in(offset, dt, "tick_offset") or period for offset in offsets]
    if max([period, *firsts]) >= 2**29:
        raise InputError("period and tick_offset must be shorter than 2^29 steps")
    if not firsts or len({first % period for first in firsts}) < len(firsts):
        raise InputError(
            f"tick_offset {given} must name different times within the period of {period * dt:g} ms"
        )
    return period, firsts


def parameter_names(model: Any) -> list[str]:
    """The names of a model's numeric fields, which are tensors inside its methods.

    Whole numbers, flags, text and tuples are left out, unless they are annotated as numbers.
    """
    names = []
    for name in added_fields(model):
        value, hint = getattr(model, name, None), parts_of(field_hints(type(model))[name])
        numeric = isinstance(value, float | PerAgent | Drawn | Tensor | np.ndarray | np.floating)
        if numeric or (value is not None and (float in hint or PerAgent in hint)):
            names.append(name)
    return names


def parameters(model: Any) -> dict[str, Any]:
    """A model's parameters by name. Those of a dataclass in a field have dotted names."""
    found = {name: getattr(model, name) for name in parameter_names(model)}
    for name in added_fields(model):
        if name not in found and is_dataclass(part := getattr(model, name, None)):
            found |= {f"{name}.{key}": value for key, value in parameters(part).items()}
    return found


def bound(model: Model, parameters: Mapping[str, Tensor]) -> Model:
    """A copy of the model with tensors for its parameters."""
    copied = copy.copy(model)
    for name in dict.fromkeys(path.split(".")[0] for path in parameters):
        inner = {p.split(".", 1)[1]: x for p, x in parameters.items() if p.startswith(f"{name}.")}
        value = bound(getattr(model, name), inner) if inner else parameters[name]
        object.__setattr__(copied, name, value)
    return copied
