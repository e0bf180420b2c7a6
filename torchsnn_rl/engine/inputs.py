"""Checks a window's inputs and puts them where the kernels read them."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.errors import InputError, unknown
from torchsnn_rl.network.populations import Neurons, RandomSource, SnnTorchNeurons, SpikeSource
from torchsnn_rl.values import Array, PerAgent, as_array

Input: TypeAlias = Any
"""A number, a PerAgent, or a tensor, array or list that broadcasts."""

_LARGEST = float(np.finfo(np.float32).max)


class Port(NamedTuple):
    """Where one input goes. On the CPU these are NumPy views, which are quicker to write."""

    label: str
    place: Any
    default: Any
    low: float
    high: float


class Inputs:
    """The inputs that hold for a whole window. One that is left out returns to its default."""

    def __init__(self, plan: Plan, arena: Arena) -> None:
        self._on_cpu = arena.rows.device.type == "cpu"
        self._populations = plan.lanes
        self._ports: dict[tuple[str, str], Port] = {}
        self._add("reward", "", arena["control.reward"][:, 0])
        for name, population in plan.network.populations.items():
            lanes = slice(plan.lanes[name].start, plan.lanes[name].stop)
            self._add("spike_rewards", name, arena["window.spike_reward"][:, lanes])
            if isinstance(population, Neurons | SnnTorchNeurons):
                self._add("currents", name, arena["window.current"][:, lanes])
            if isinstance(population, RandomSource) or getattr(population, "noise", None):
                rate, default = arena["window.rate"][:, lanes], arena["lanes.rate"][:, lanes]
                self._add("rates", name, rate, default, 0.0, plan.network.highest_rate(population))
        self._written = set(self._ports)

    def write(self, **arguments: Mapping[str, Input] | None) -> None:
        values = {}
        for argument, given in arguments.items():
            if given is not None and not isinstance(given, dict | Mapping):
                raise InputError(f"{argument} must be a dict from population names to values")
            for name, value in given.items() if given else ():
                port = self._ports.get((argument, name)) or self._refuse(argument, name)
                values[argument, name] = checked(value, port.place, port.label, port.low, port.high)
        for key in self._written - values.keys():
            self._ports[key].place[...] = self._ports[key].default
        for key, value in values.items():
            self._ports[key].place[...] = value
        self._written = set(values)

    def _add(
        self,
        argument: str,
        name: str,
        place: Tensor,
        default: Tensor | float = 0.0,
        low: float = -_LARGEST,
        high: float = _LARGEST,
    ) -> None:
        views = [
            x.numpy() if self._on_cpu and isinstance(x, Tensor) else x for x in (place, default)
        ]
        label = f'{argument}["{name}"]' if name else argument
        self._ports[argument, name] = Port(label, views[0], views[1], low, high)

    def _refuse(self, argument: str, name: str) -> Port:
        if name in self._populations:
            raise InputError(f'{argument}: population "{name}" cannot take {argument}')
        raise InputError(f"{argument}: {unknown('population', name, self._populations)}")


def checked(
    value: Input, place: Tensor | Array, label: str, low: float = -_LARGEST, high: float = _LARGEST
) -> Any:
    """`value` in a form that can be assigned to `place`.

    Of a tensor on a GPU only the shape is checked, since its values would have to be waited for.
    """
    if isinstance(value, Tensor) and value.is_cpu and value.dtype is torch.float32:
        value = value.numpy(force=True)
    elif isinstance(value, PerAgent):
        value = np.reshape(value.values, (-1,) + (1,) * (place.ndim - 1))
    elif not isinstance(value, Tensor) or value.is_cpu or isinstance(place, np.ndarray):
        value = as_array(value, label)

    _check_shape(value, place, label)
    if isinstance(value, Tensor):
        return value.detach()
    if value.size and not (low <= value.min() and value.max() <= high):
        bad = value[~((low <= value) & (value <= high))].flat[0]
        wanted = "finite" if high == _LARGEST else f"from {low:g} to {high:g}"
        raise InputError(f"{label} must be {wanted}, but holds {bad:g}")
    if isinstance(place, np.ndarray):
        return value
    return torch.tensor(value, dtype=place.dtype).to(place.device, non_blocking=True)


def shaped(value: Input, place: Tensor, label: str) -> Tensor:
    """Like `checked`, but lets any values through: one diverged agent must not stop the batch."""
    tensor = value.detach() if isinstance(value, Tensor) else torch.tensor(as_array(value, label))
    _check_shape(tensor, place, label)
    return tensor.to(place)


def _check_shape(value: Tensor | Array, place: Tensor | Array, label: str) -> None:
    if value.shape != place.shape:
        lengths = zip(value.shape[::-1], place.shape[::-1], strict=False)
        if value.ndim > place.ndim or any(own not in (1, wanted) for own, wanted in lengths):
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
        events = []
        for name, source in plan.network.populations.items():
            if isinstance(source, SpikeSource):
                first = plan.lanes[name].start - plan.header.first_given
                self._columns[name] = slice(first, first + source.size)
                for column, train in enumerate(source.times, first):
                    events += [(round(time / plan.network.dt) - 1, column) for time in train]
        table = torch.tensor(sorted(events), dtype=torch.int64).view(-1, 2).to(self._clock.device)
        self._steps, self._lanes = table.T.contiguous()

    def checked(self, spikes: Mapping[str, Input], steps: int) -> dict[str, Tensor]:
        """Each as [agents, steps, neurons]."""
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
        """[agents, steps, lanes] for the next steps, which lie `start` steps into the window."""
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
        return given
