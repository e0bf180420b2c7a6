"""Checks a window's inputs and puts them where the kernels read them."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.checking.errors import InputError, about, unknown, warn
from torchsnn_rl.checking.values import Array, PerAgent, as_array
from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.fields import Field
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.network.neurons import PoissonNoise
from torchsnn_rl.network.plasticity import Hedonistic
from torchsnn_rl.network.populations import RandomSource, SpikeSource

InputValues: TypeAlias = Any
"""A number, a PerAgent, or a tensor, array or list that broadcasts."""

_LARGEST = float(np.finfo(np.float32).max)
_least, _most = np.minimum.reduce, np.maximum.reduce
_FLOATS = torch.float32, torch.float64
_BY_STEP = "rates", "currents", "signals"


class Port(NamedTuple):
    """The views into which one input is written. On the CPU they are NumPy's, for speed."""

    label: str
    field: Field
    place: Any
    default: Any = 0.0
    low: float = -_LARGEST
    high: float = _LARGEST


class Feeds(NamedTuple):
    """The inputs with a value for each step."""

    offsets: Tensor
    values: list[Tensor]
    """Each is [agents, steps, neurons]."""

    def during(self, start: int, steps: int) -> Tensor:
        return torch.cat([feed[:, start : start + steps] for feed in self.values], 2).contiguous()


class Inputs:
    """The inputs of a window. One that is left out returns to its default."""

    def __init__(self, plan: Plan, arena: Arena) -> None:
        self._plan, self._arena = plan, arena
        self._ports: dict[tuple[str, str], Port] = {}
        self._written: set[tuple[str, str]] = set()
        signals = [f"{rule.layout.prefix}signal" for rule in plan.rules.values()]
        for name in ("control.reward", "window.spike_reward", "window.current", *signals):
            if name in arena.fields:
                arena[name].zero_()
        for name, program in plan.programs.items():
            for label in program.declared.inputs:
                plan.group_of[name].field(f"given.{label}").of(arena.rows).zero_()
        arena["window.rate"].copy_(arena["lanes.rate"])

    def write(self, steps: int, **arguments: Mapping[str, InputValues] | None) -> Feeds | None:
        values, fed = {}, {}
        for argument, given in arguments.items():
            if given is not None and not isinstance(given, dict | Mapping):
                owners = "projection" if argument == "signals" else "population"
                raise InputError(f"{argument} must be a dict from {owners} names to values")
            for name, value in given.items() if given else ():
                port = self._ports.get((argument, name)) or self._add(argument, name)
                if isinstance(value, list | tuple):
                    value = as_array(value, port.label)
                if getattr(value, "ndim", 0) == 3 and argument in _BY_STEP:
                    fed[argument, name] = self._by_step(value, port, steps)
                else:
                    values[argument, name] = checked(value, port.place, port.label, *port[4:])
        feeds = self._feeds(fed) if fed else None
        for key in self._written - values.keys():
            self._ports[key].place[...] = self._ports[key].default
        for key, value in values.items():
            self._ports[key].place[...] = value
        self._written = {*values, *fed}
        return feeds

    def _by_step(self, value: InputValues, port: Port, steps: int) -> Tensor:
        shape = len(self._arena), steps, port.field.length
        like = self._arena["control.reward"][:, :, None].expand(shape)
        return checked(value, like, port.label, port.low, port.high).to(like).expand(shape)

    def _feeds(self, fed: Mapping[tuple[str, str], Tensor]) -> Feeds:
        offsets = torch.cat([self._ports[key].field.offsets() for key in fed])
        if len(fed) > 1 and len(offsets.unique()) < len(offsets):
            raise InputError("slices that have a value for each step must not overlap")
        return Feeds(offsets.to(self._arena.rows.device, torch.int32), list(fed.values()))

    def _add(self, argument: str, name: str) -> Port:
        def view(field: Field) -> Any:
            values = field.of(self._arena.rows)[:, 0 if argument == "reward" else slice(None)]
            return values.numpy() if values.is_cpu else values

        with about(argument):
            field, default, highest = self._find(argument, name)
        label = f'{argument}["{name}"]' if name else argument
        rest = (view(default), 0.0, highest) if default else ()
        self._ports[argument, name] = Port(label, field, view(field), *rest)
        return self._ports[argument, name]

    def _find(self, argument: str, name: str) -> tuple[Field, Field | None, float]:
        """The input's field, and for a rate that of its default and its highest value."""
        plan, fields = self._plan, self._plan.fields
        rules = (projection.plasticity for projection in plan.network.projections.values())
        if "reward" in argument and not any(isinstance(rule, Hedonistic) for rule in rules):
            warn(
                f"{argument} has no effect, since no synapse is Hedonistic; give a SynapseModel "
                "its reward with signals=, and drive the dopamine neurons of DopamineStdp"
            )
        if argument == "reward":
            return fields["control.reward"], None, 0.0
        if argument == "signals":
            if name not in plan.rules:
                raise unknown("projection", name, plan.rules)
            if not getattr(plan.rules[name], "takes_signal", False):
                raise InputError(f'projection "{name}" reads no signal from run')
            return fields[plan.rules[name].layout.prefix + "signal"], None, 0.0

        if argument == "currents" and str(name).endswith(".current") and name not in plan.lanes:
            name = name.removesuffix(".current")
        if (
            argument == "currents"
            and "." in str(name)
            and name not in plan.lanes
            and name[-1] != "]"
        ):
            return self._named_input(*name.rsplit(".", 1)), None, 0.0
        whole, lanes = plan.network.part(name).population, plan.lanes_of(name)
        population = plan.network.populations[whole]
        if argument == "spike_rewards":
            return fields["window.spike_reward"].part(lanes), None, 0.0
        if argument == "currents" and lanes.start < plan.header.first_source:
            if whole in plan.programs and "current" in plan.programs[whole].ignores:
                warn(f'currents: the model of population "{whole}" never reads s.current')
            return fields["window.current"].part(lanes), None, 0.0
        source = getattr(population, "noise", population)
        if argument == "rates" and isinstance(source, RandomSource | PoissonNoise):
            highest = plan.network.highest_rate(population)
            return fields["window.rate"].part(lanes), fields["lanes.rate"].part(lanes), highest
        raise InputError(f'population "{name}" cannot take {argument}')

    def _named_input(self, part: str, label: str) -> Field:
        population, neurons = self._plan.network.part(part)
        program = self._plan.programs.get(population)
        if label not in (inputs := program.declared.inputs if program else []):
            raise InputError(f'population "{population}": {unknown("Input", label, inputs)}')
        return self._plan.group_of[population].field(f"given.{label}", population).part(neurons)


def checked(
    value: InputValues,
    place: Tensor | Array,
    label: str,
    low: float = -_LARGEST,
    high: float = _LARGEST,
) -> Any:
    """Checks an input's shape and range, and returns it in a form that `place` can be assigned.

    Of a tensor that stays on a GPU only the shape is checked, since its values would need a wait.
    """
    if type(value) is float and isinstance(place, np.ndarray) and low <= value <= high:
        return value
    if isinstance(value, Tensor) and value.is_cpu and value.dtype in _FLOATS:
        value = value.numpy(force=True)
    elif isinstance(value, PerAgent):
        value = np.reshape(value.values, (-1,) + (1,) * (place.ndim - 1))
    elif type(value) is type(place) is np.ndarray and value.dtype.char in "fd":
        pass  # it needs no copy
    elif not isinstance(value, Tensor) or value.is_cpu or _on_the_host(place):
        value = as_array(value, label)

    _check_shape(value, place, label)
    if isinstance(value, Tensor):
        return value.detach()
    if not _within(value, low, high):
        bad = value[~((low <= value) & (value <= high))].flat[0]
        wanted = "finite" if high == _LARGEST else f"from {low:g} to {high:g}"
        raise InputError(f"{label} must be {wanted}, but holds {bad:g}")
    if isinstance(place, np.ndarray):
        return value
    return torch.tensor(value, dtype=place.dtype).to(place.device, non_blocking=True)


def shaped(value: InputValues, place: Tensor, label: str) -> Tensor:
    """Like `checked`, but lets any values through: one diverged agent must not stop the batch."""
    tensor = value if isinstance(value, Tensor) else torch.tensor(as_array(value, label))
    _check_shape(tensor, place, label)
    return (tensor.detach() if tensor.requires_grad else tensor).to(place)


def _within(values: Array, low: float, high: float) -> bool:
    if low == -_LARGEST and high == _LARGEST and np.vdot(values, values) < _LARGEST:
        return True  # one pass, and a quick one
    return not values.size or bool(low <= _least(values, None) and _most(values, None) <= high)


def _on_the_host(place: Tensor | Array) -> bool:
    return isinstance(place, np.ndarray) or place.is_cpu


def _check_shape(value: Tensor | Array, place: Tensor | Array, label: str) -> None:
    if value.shape != place.shape:
        lengths = zip(value.shape[::-1], place.shape[::-1], strict=False)
        if value.ndim > place.ndim or any(size not in (1, wanted) for size, wanted in lengths):
            column = [place.shape[0]] + [1] * (place.ndim - 1)
            raise InputError(
                f"{label} has shape {list(value.shape)}, which does not broadcast to "
                f"{list(place.shape)}; agents come first, so one value for each has shape {column}"
            )


class GivenSpikes:
    """The spikes of the SpikeSources: those at listed times, and those that a window brings."""

    def __init__(self, plan: Plan, arena: Arena) -> None:
        self._clock = arena["control.step"]
        self._width = plan.header.lanes - plan.header.first_given
        self._columns: dict[str, slice] = {}
        self._silenced: list[slice] = []
        events = []
        for name, source in plan.network.populations.items():
            if isinstance(source, SpikeSource):
                first = plan.lanes[name].start - plan.header.first_given
                self._columns[name] = slice(first, first + source.size)
                gain = arena.lane_field("rate_gain", plan.lanes[name]).of(arena.rows)
                if not gain.is_meta and not gain.any():
                    self._silenced.append(self._columns[name])  # as a lesion marks any source
                for column, train in enumerate(source.times, first):
                    events += [(round(time / plan.network.dt) - 1, column) for time in train]
        table = torch.tensor(sorted(events), dtype=torch.int64).view(-1, 2).to(self._clock.device)
        self._steps, self._lanes = table.T.contiguous()

    def checked(self, spikes: Mapping[str, InputValues], steps: int) -> dict[str, Tensor]:
        """Checks a window's spike trains, and returns each as [agents, steps, neurons]."""
        trains = {}
        for name, value in spikes.items():
            if name not in self._columns:
                raise InputError(f"spikes: {unknown('SpikeSource', name, self._columns)}")
            size = self._columns[name].stop - self._columns[name].start
            place = self._clock.new_zeros((), dtype=torch.float32).expand(
                len(self._clock), steps, size
            )
            train = checked(value, place, f'spikes["{name}"]', 0, 255)
            if train.is_cpu and not torch.equal(train, train.round()):
                raise InputError(f'spikes["{name}"] must hold whole numbers of spikes')
            trains[name] = train.expand(place.shape)
        return trains

    def during(self, trains: Mapping[str, Tensor], start: int, steps: int) -> Tensor:
        """The [agents, steps, lanes] spikes of the next steps, `start` steps into the window."""
        given = self._clock.new_zeros(len(self._clock), steps, self._width, dtype=torch.uint8)
        for name, train in trains.items():
            given[:, :, self._columns[name]] = train[:, start : start + steps]
        if len(self._steps):
            near = slice(None)
            if given.is_cpu:
                span = torch.stack([self._clock.min(), self._clock.max() + steps])
                near = slice(*torch.searchsorted(self._steps, span).tolist())
            step = self._steps[near] - self._clock
            due = (step >= 0) & (step < steps)
            position = step.where(due, 0) * self._width + self._lanes[near]
            before = given.sum() + due.sum() if trains and given.is_cpu else None
            given.flatten(1).scatter_add_(1, position, due.byte())
            if before is not None and given.sum() != before:
                raise InputError("spikes and times together give a neuron over 255 in one step")
        for columns in self._silenced:
            given[:, :, columns] = 0
        return given
