"""`Window`: the spike counts and recordings that `Simulation.run` returns."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.checking.errors import InputError, unknown
from torchsnn_rl.checking.values import Array
from torchsnn_rl.engine.spike_log import Spikes
from torchsnn_rl.engine.synapse_layout import lanes_of
from torchsnn_rl.engine.timeline import Timeline
from torchsnn_rl.network.network import Network
from torchsnn_rl.network.units import is_population, unit_of


class SpikeTimes(NamedTuple):
    times: Tensor
    """In ms since the simulation began, in rising order."""
    neurons: Tensor


class Origin(NamedTuple):
    """What a window knows of its simulation."""

    network: Network
    lanes: dict[str, range]
    seeds: tuple[int, ...]


@dataclass(frozen=True)
class Window:
    """What one call of `Simulation.run` counted and recorded, or what `join` makes of several.

    >>> sim = snn.Simulation(snn.Network({"cells": snn.Lif(3)}))
    >>> window = snn.Window.join([sim.run(1.0, record=["cells.v"]) for _ in range(4)])
    >>> list(window.recorded["cells.v"].shape)
    [1, 40, 3]
    """

    counts: Mapping[str, Tensor]
    """The spikes of each population, [agents, neurons]."""
    recorded: Mapping[str, Tensor]
    """Each variable that was asked for, [agents, steps, ...]. Index k holds the end of step k."""
    _spikes: Mapping[str, Spikes] = field(default_factory=dict, repr=False)
    # Release 0.2 took the time in these four arguments.
    _first_step: Tensor | None = field(default=None, repr=False)
    _dt: float = field(default=1.0, repr=False)
    _every: int = field(default=1, repr=False)
    _steps: int = field(default=0, repr=False)
    _timeline: Timeline | None = field(default=None, repr=False, kw_only=True)

    @staticmethod
    def join(windows: Iterable["Window"]) -> "Window":
        """One long window from consecutive ones that recorded the same variables.

        Counts are summed, and recordings are put end to end. Windows that recorded nothing keep no
        time, so they may come in any order.
        """
        parts = list(windows) if isinstance(windows, Iterable) else []
        if not parts or not all(isinstance(part, Window) for part in parts):
            raise InputError(f"join needs a list of one or more windows, not {windows!r:.60}")
        first = parts[0]
        for index, part in enumerate(parts):
            for (aspect, ours), theirs in zip(
                first._kind().items(), part._kind().values(), strict=True
            ):
                if ours != theirs:
                    raise InputError(
                        f"window {index} differs from window 0 in its {aspect}: {theirs!r:.200}, "
                        f"not {ours!r:.200}; join windows of one simulation that record alike"
                    )
        counts = first._counts.plus(part._counts for part in parts[1:])
        if first._timeline is None:
            return Window(counts, {})
        timelines = [part._timed for part in parts]
        every = first._timed.every if first.recorded else 1
        timeline = Timeline.join(timelines, every, first._network.dt)
        offsets = [each.first.cpu() - timeline.first.cpu() for each in timelines]
        spikes = {x: Spikes.join([p._spikes[x] for p in parts], offsets) for x in first._spikes}
        recorded = {
            name: torch.cat([part.recorded[name].to(values) for part in parts], 1)
            for name, values in first.recorded.items()
        }
        return Window(counts, recorded, spikes, _timeline=timeline)

    def spike_times(self, population: str, agent: int = 0) -> SpikeTimes:
        """The spikes of a population whose "spike_times" were recorded."""
        if population not in self._spikes:
            raise InputError(f'run the window with record=["{population}.spike_times"]')
        agent, (rows, _, starts) = self._index(agent), self._spikes[population]
        spikes = rows[starts[agent] : starts[agent + 1]].long()
        steps = int(self._timed.first[agent]) + spikes[:, 1] + 1
        return SpikeTimes(steps.double() * self._network.dt, spikes[:, 2])

    def times(self, agent: int = 0) -> Tensor:
        """When each sample of `recorded` was taken, in ms since the simulation began.

        It is NaN where the agent stood still. Those samples mean nothing.
        """
        dt = self._network.dt if self._first_step is None else self._dt
        return self._timed.sample_steps(self._index(agent)) * dt

    def plot(
        self, *names: str, agent: int = 0, start: float | None = None, stop: float | None = None
    ) -> Any:
        """A matplotlib figure of one agent's recorded variables: the named ones, or all.

        `start` and `stop` choose a part, in ms since the simulation began.
        """
        from torchsnn_rl.reporting import window_figures  # matplotlib is slow to import

        span, slack = self._part(agent, start, stop), self._network.dt / 1000

        def within(times: Array) -> Array:
            return (span[0] - slack <= times) & (times <= span[1] + slack)

        times, rasters, courses = self.times(agent).numpy(), {}, {}
        for name in names or self._names:
            if name not in self._names:
                raise unknown("recorded variable", name, self._names)
            owner = name.rpartition(".")[0]
            if name not in self.recorded or self._holds_spikes(name):
                when, neurons = self._spikes_of(owner, agent)
                size = len(self._network.part(owner).neurons)
                rasters[owner] = when[within(when)], neurons[within(when)], size
            else:
                unit = unit_of(self._network, name)
                courses[name + f" ({unit})" * bool(unit)] = self._course(name, agent, within(times))
        title = f"Agent {agent}" + " stood still" * bool(np.isnan(times).all())
        return window_figures.recording(rasters, courses, times[within(times)], span, title)

    def to_neo(self, agent: int = 0, *, units: Mapping[str, str] | None = None) -> Any:
        """One agent's recording as a `neo.Segment`, which Elephant takes. It needs the extra `neo`.

        Each neuron whose spikes were recorded gets a `SpikeTrain`, and each other variable an
        `AnalogSignal`. So do "spikes" that `record_every` has summed, since their times are lost.
        A variable whose unit is not known is dimensionless, unless `units` names it, as in
        `{"cells.w": "pA"}`.
        """
        from torchsnn_rl.interop import neo

        agent, network, every = self._index(agent), self._network, self._timed.every
        times, span = self.times(agent).numpy(), self._part(agent)
        if not (ran := ~np.isnan(times)).any():
            raise InputError(f"agent {agent} stood still in this window, so it has no recording")
        exact = [n for n in self.recorded if every == 1 and self._holds_spikes(n)]
        trains = []
        for owner in dict.fromkeys([*self._spikes, *(n.removesuffix(".spikes") for n in exact)]):
            trains += neo.spike_trains(*self._spikes_of(owner, agent), *network.part(owner), span)
        chosen = {name: unit_of(network, name) for name in self.recorded if name not in exact}
        for name in (name for name in units or () if name not in chosen):
            raise unknown("recorded signal", name, chosen)
        signals = []
        for name, unit in {**chosen, **(units or {})}.items():
            values = self._course(name, agent, ran)
            channels = self._channels(name, values.shape[1:])
            signals.append(
                neo.signal(name, values, unit, times[ran][0], every * network.dt, channels)
            )
        return neo.segment(trains, signals, agent, self._counts.origin.seeds[agent])

    @property
    def _counts(self) -> "Counts":
        if not isinstance(self.counts, Counts):
            raise InputError("this needs a window that Simulation.run has returned")
        return self.counts

    @property
    def _network(self) -> Network:
        return self._counts.origin.network

    @property
    def _timed(self) -> Timeline:
        if self._first_step is not None:
            return Timeline.of_call(self._first_step[:, 0], None, self._steps, self._every)
        if self._timeline is None:
            raise InputError("the window recorded nothing; name variables in record=")
        return self._timeline

    @property
    def _names(self) -> list[str]:
        return [*(f"{name}.spike_times" for name in self._spikes), *self.recorded]

    def _kind(self) -> dict[str, Any]:
        """What windows must share to be joined. Parameters may change between them."""
        network, lanes, seeds = self._counts.origin
        return {
            "seeds": seeds,
            "dt": network.dt,
            "populations": {name: len(neurons) for name, neurons in lanes.items()},
            "recorded variables": sorted(self._names),
            "shapes, which sparse= sets": {n: list(x.shape[2:]) for n, x in self.recorded.items()},
            "steps between samples": self._timed.every if self.recorded else None,
        }

    def _index(self, agent: int) -> int:
        agents = len(self._timed.first)
        if not -agents <= agent < agents:
            raise InputError(f"agent must be an index below {agents}, not {agent}")
        return int(agent) % agents

    def _part(
        self, agent: int, start: float | None = None, stop: float | None = None
    ) -> tuple[float, float]:
        """The ms that the agent ran from and to, cut to `start` and `stop`."""
        counters = self._timed.first, self._timed.last
        first, last = (int(x[self._index(agent)]) * self._network.dt for x in counters)
        for name, value in (("start", start), ("stop", stop)):
            if value is not None and (not isinstance(value, numbers.Real) or math.isnan(value)):
                raise InputError(f"{name} must be a time in ms, not {value!r}")
        low = first if start is None else max(start, first)
        high = last if stop is None else min(stop, last)
        if low >= high and (start, stop) != (None, None):
            raise InputError(
                f"start={start} and stop={stop} leave nothing of the window, in which agent "
                f"{agent} ran from {first:.12g} to {last:.12g} ms"
            )
        return low, high

    def _holds_spikes(self, name: str) -> bool:
        owner, _, variable = name.rpartition(".")
        return variable == "spikes" and is_population(self._network, owner)

    def _spikes_of(self, population: str, agent: int) -> tuple[Array, Array]:
        """The time and the neuron of each spike, from the best record that there is."""
        if population in self._spikes:
            times, neurons = self.spike_times(population, agent)
        else:
            counts = self.recorded[f"{population}.spikes"][agent].cpu().long()
            samples, neurons = counts.nonzero().repeat_interleave(counts[counts > 0], 0).unbind(1)
            times = self.times(agent)[samples]
        return times.cpu().numpy(), neurons.cpu().numpy()

    def _course(self, name: str, agent: int, samples: Array) -> Array:
        """One agent's samples of a variable, without the NaN that pads a list of synapses."""
        values = self.recorded[name][agent].cpu().numpy()
        if values.ndim == 2 and name.rpartition(".")[0] in self._network.projections:
            values = values[:, : len(np.trim_zeros(~np.isnan(values).all(0), "b"))]
        return values[samples]

    def _channels(self, name: str, shape: tuple[int, ...]) -> dict[str, Array]:
        """What each column of a flattened variable belongs to."""
        owner = name.rpartition(".")[0]
        if len(shape) == 2:
            return dict(zip(("pre", "post"), np.indices(shape).reshape(2, -1), strict=True))
        if shape and is_population(self._network, owner):
            neurons = self._network.part(owner).neurons
            if owner not in self._network.projections or shape == (len(neurons),):
                return {"neuron": np.array(neurons)}
        return {"synapse": np.arange(shape[0])} if shape else {}


class Counts(Mapping[str, Tensor]):
    """Each population's spike counts, sliced out only when they are asked for."""

    def __init__(self, counts: Tensor, origin: Origin) -> None:
        self._counts, self.origin = counts, origin

    def plus(self, others: Iterable["Counts"]) -> "Counts":
        total = Counts(self._counts.clone(), self.origin)
        for other in others:
            for name, counts in total.items():
                counts += other[name].to(counts)
        return total

    def __getitem__(self, name: str) -> Tensor:
        network, known, _ = self.origin
        sliced = name not in known and str(name).endswith("]")
        lanes = lanes_of(name, network, known) if sliced else known[name]
        if self._counts.is_cpu:  # the same view, at a third of the cost
            return torch.from_numpy(self._counts.numpy()[:, lanes.start : lanes.stop])
        return self._counts.narrow(1, lanes.start, len(lanes))

    def __iter__(self) -> Iterator[str]:
        return iter(self.origin.lanes)

    def __len__(self) -> int:
        return len(self.origin.lanes)

    def __repr__(self) -> str:
        return repr(dict(self))
