"""`Network`, and the checks that need more than one of its parts."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from torchsnn_rl.checking.errors import InputError, about, unknown
from torchsnn_rl.checking.values import (
    Array,
    Drawn,
    Duration,
    PerAgent,
    Positive,
    check_fields,
    listed,
    steps_in,
)
from torchsnn_rl.network import diagram
from torchsnn_rl.network.connectivity import Explicit, OneToOne, Pattern, Values, frozen_array
from torchsnn_rl.network.convolution import Convolution
from torchsnn_rl.network.distributions import Distribution
from torchsnn_rl.network.inspection import check_nothing_is_ignored
from torchsnn_rl.network.models import (
    NeuronModel,
    SynapseModel,
    check_model,
    parameters,
    tick_steps,
)
from torchsnn_rl.network.neurons import PoissonNoise
from torchsnn_rl.network.plasticity import DopamineStdp, SpikePairs
from torchsnn_rl.network.populations import (
    BernoulliSource,
    Neurons,
    Population,
    RandomSource,
    SpikeSource,
)
from torchsnn_rl.network.projections import Projection
from torchsnn_rl.network.space import ByDistance, Grid, Nearby, Space, space_of

MOST_SPIKES_A_STEP = 100
"""The largest mean of a Poisson train: the spikes of one step are counted in a byte."""

_MODELS = NeuronModel, SynapseModel
_SLICE = re.compile(r"(.*)\[\s*(-?\d+)?\s*(:)?\s*(-?\d+)?\s*\]")


class Part(NamedTuple):
    """A range of neurons in one population, such as "cortex[:100]" names."""

    population: str
    neurons: range


@dataclass(frozen=True, eq=False)
class Network:
    """A circuit: named populations, the projections between them, and a time step `dt` in ms.

    It only describes, and holds no state; a `Simulation` runs it. Print it for a summary.

    >>> network = snn.Network(
    ...     populations={"input": snn.PoissonSource(20, rate=50.0), "cells": snn.Lif(5)},
    ...     projections={"feed": snn.Projection("input", "cells", weight=200.0)},
    ... )
    >>> snn.Simulation(network).run(100.0).counts["cells"].shape
    torch.Size([1, 5])
    """

    populations: Mapping[str, Population]
    projections: Mapping[str, Projection] = field(default_factory=dict)
    dt: Annotated[Duration, Positive] = 0.1
    _: KW_ONLY
    positions: Mapping[str, Grid | Values] = field(default_factory=dict)
    """For `ByDistance`: where a population's neurons lie, as a `Grid` or [neurons, dimensions]."""

    def __post_init__(self) -> None:
        if isinstance(self.dt, PerAgent):
            raise InputError("dt shapes the simulation, so it cannot be a PerAgent")
        check_fields(self)
        for kind in ("populations", "projections", "positions"):
            parts = getattr(self, kind)
            if not isinstance(parts, Mapping) or not all(isinstance(name, str) for name in parts):
                raise InputError(f"{kind} must be a dict from names to {kind}")
            object.__setattr__(self, kind, dict(parts))
        if not self.populations:
            raise InputError("a network needs at least one population")
        for name, population in self.populations.items():
            with about(f'population "{name}"'):
                self._check_population(population)
        positions = {name: self._checked_positions(name) for name in self.positions}
        object.__setattr__(self, "positions", positions)
        for name, projection in self.projections.items():
            with about(f'projection "{name}"'):
                self._check_projection(projection)

    def __str__(self) -> str:
        return diagram.summary(self)

    def draw(self, file: str | Path | None = None) -> Any:
        """A matplotlib figure of the populations, projections and signals, saved to any `file`."""
        return diagram.draw(self, file)

    def part(self, name: str) -> Part:
        """The neurons that a population's name, or a slice such as "cortex[:100]", stands for."""
        if isinstance(name, str) and name in self.populations:
            return Part(name, range(self.populations[name].size))
        if not isinstance(name, str) or "[" not in name:
            raise unknown("population", name, self.populations)
        if not (match := _SLICE.fullmatch(name)) or not (match[3] or (match[2] and not match[4])):
            raise InputError(f'"{name}" is no slice of neighbours, such as "cortex[10:20]"')
        population, neurons = self.part(match[1])
        start, stop = (int(end) if end else None for end in (match[2], match[4]))
        chosen = neurons[start:stop] if match[3] else neurons[start:][:1]
        if not chosen or any(abs(end or 0) > len(neurons) for end in (start, stop)):
            raise InputError(f'"{name}" is empty or reaches past its {len(neurons)} neurons')
        return Part(population, chosen)

    def space(self, projection: Projection) -> Space:
        """Where the neurons at a projection's two ends lie."""
        parts = self.part(projection.pre), self.part(projection.post)
        for name in (part.population for part in parts if part.population not in self.positions):
            raise InputError(
                f'ByDistance needs to know where "{name}" lies; give the network '
                f'positions={{"{name}": Grid(rows, columns)}}, or an array there'
            )
        ends: Any = [self.positions[part.population] for part in parts]
        whole, (pre, post) = (
            space_of(*ends),
            (slice(x.neurons.start, x.neurons.stop) for x in parts),
        )
        return Space(whole.pre[pre], whole.post[post], whole.period)

    def pattern(self, projection: Projection) -> Pattern:
        """What draws a projection's pairs."""
        if not isinstance(connectivity := projection.connectivity, ByDistance):
            return connectivity
        pre, post = self.part(projection.pre), self.part(projection.post)
        is_barred = pre.population == post.population and not connectivity.autapses
        shift = pre.neurons.start - post.neurons.start if is_barred else None
        return Nearby(connectivity, self.space(projection), shift)

    def check_agents(self, agents: int) -> None:
        """Refuses a PerAgent that does not have one value for each of `agents` agents."""
        for kind, parts in (("population", self.populations), ("projection", self.projections)):
            for name, part in parts.items():
                for path, value in _per_agent_values(part):
                    if len(value.values) != agents:
                        raise InputError(
                            f'{kind} "{name}": {path} is a PerAgent with {len(value.values)} '
                            f"values, but there are {agents} seeds"
                        )

    def highest_rate(self, population: Population) -> float:
        """The highest rate in Hz that `dt` allows a random source or a neuron's noise."""
        spikes = 1 if isinstance(population, BernoulliSource) else MOST_SPIKES_A_STEP
        return spikes * 1000 / self.dt

    def check_rate(self, population: Population, rate: float) -> None:
        if rate > (highest := self.highest_rate(population)):
            raise InputError(
                f"rate {rate:g} Hz is above the {highest:g} Hz that dt {self.dt:g} ms allows; "
                "lower either"
            )

    def _check_population(self, population: Population) -> None:
        if not isinstance(population, Population):
            raise InputError(f"{population!r} is not a population")
        check_nothing_is_ignored(population, _MODELS)
        if isinstance(population, NeuronModel):
            check_model(population)  # its own __post_init__ may not have
        if isinstance(population, Neurons) and not isinstance(population.t_ref, Drawn):
            for t_ref in set(listed(population.t_ref)):
                if steps_in(t_ref, self.dt, "t_ref") >= 2**31:
                    raise InputError(f"t_ref {t_ref:g} ms is longer than 2^31 steps")
        source = getattr(population, "noise", population)
        if isinstance(source, RandomSource | PoissonNoise) and not isinstance(source.rate, Drawn):
            self.check_rate(population, max(listed(source.rate)))
        if isinstance(population, SpikeSource):
            for train in population.times:
                steps = [steps_in(time, self.dt, "spike time", least=1) for time in train]
                if steps and np.unique(steps, return_counts=True)[1].max() > 255:
                    raise InputError("a neuron can spike at most 255 times in one step")

    def _checked_positions(self, name: str) -> Grid | Array:
        if name not in self.populations:
            raise InputError(f"positions: {unknown('population', name, self.populations)}")
        given, size = self.positions[name], self.populations[name].size
        what = f'positions of "{name}"'
        if isinstance(given, Grid):
            if given.rows * given.columns != size:
                raise InputError(
                    f"{what}: a {given.rows} x {given.columns} grid for {size} neurons"
                )
            return given
        points = frozen_array(given, what)
        if points.ndim not in (1, 2) or len(points) != size or not points.size:
            raise InputError(f"{what} have shape {list(points.shape)}, not [{size}, dimensions]")
        return points.reshape(size, -1)

    def _check_projection(self, projection: Projection) -> None:
        if not isinstance(projection, Projection):
            raise InputError(f"{projection!r} is not a Projection")
        pre, post = self.part(projection.pre), self.part(projection.post)
        if isinstance(self.populations[post.population], RandomSource):
            raise InputError(f'"{projection.post}" is a random source, which takes no input')
        connectivity = projection.connectivity
        if ByDistance in map(type, (connectivity, projection.weight, projection.delay)):
            self.space(projection)
        shapes: list[tuple[int, ...]] = [(len(pre.neurons), len(post.neurons))]
        if not isinstance(connectivity, ByDistance):
            synapses = connectivity.capacity(len(pre.neurons), len(post.neurons))
            shapes += [(synapses,)] * isinstance(connectivity, OneToOne | Explicit)
        arrays = {"weight": projection.weight, "delay": projection.delay}
        if isinstance(projection.plasticity, SynapseModel):
            arrays |= parameters(projection.plasticity)
        for name, value in arrays.items():
            if isinstance(value, np.ndarray | tuple) and np.shape(value) not in shapes:
                wanted = " or ".join(str(list(shape)) for shape in shapes)
                raise InputError(f"{name} has shape {list(np.shape(value))}; it must be {wanted}")
        self._check_delay(projection)

        if rule := projection.plasticity:
            check_nothing_is_ignored(rule, _MODELS)
        if isinstance(rule, DopamineStdp):
            self.part(rule.dopamine)
            steps_in(rule.eligibility_delay, self.dt, "eligibility_delay")
            steps_in(rule.dopamine_delay, self.dt, "dopamine_delay")
        if isinstance(rule, SynapseModel):
            check_model(rule)
            steps_in(rule.lag, self.dt, "lag")
            tick_steps(rule, self.dt)
            rule.check_wiring(projection, self.dt)
        weight = None if isinstance(connectivity, Convolution) else projection.weight
        if isinstance(rule, SpikePairs) and isinstance(weight, int | float | PerAgent):
            _check_bounds(weight, rule)

    def _check_delay(self, projection: Projection) -> None:
        delay = projection.delay
        if not isinstance(delay, Distribution | ByDistance | np.ndarray):
            steps_in(delay, self.dt, "delay", least=1)
        elif isinstance(delay, np.ndarray):
            connectivity = projection.connectivity
            if delay.ndim == 2 and isinstance(connectivity, OneToOne):
                delay = delay.diagonal()
            elif delay.ndim == 2 and isinstance(connectivity, Explicit):
                delay = delay[connectivity.pre, connectivity.post]
            for value in np.unique(delay):
                steps_in(value, self.dt, "delay", least=1)
        elif any(_per_agent_values(delay)):
            raise InputError("delay shapes the simulation, so it cannot hold a PerAgent")


def _check_bounds(weight: float | PerAgent, rule: SpikePairs) -> None:
    if min(listed(weight - rule.w_min)) < 0 or max(listed(weight - rule.w_max)) > 0:
        raise InputError(f"weight {weight} is outside w_min {rule.w_min} to w_max {rule.w_max}")


def _per_agent_values(part: object, prefix: str = "") -> Iterator[tuple[str, PerAgent]]:
    members = part if isinstance(part, Mapping) else {}
    if is_dataclass(part):
        members = {member.name: getattr(part, member.name, None) for member in fields(part)}
    for name, value in members.items():
        if isinstance(value, PerAgent):
            yield prefix + name, value
        else:
            yield from _per_agent_values(value, f"{prefix}{name}.")
