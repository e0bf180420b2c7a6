"""The interface of an encoder, and the encoders that do not learn."""

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import torch
from gymnasium import Space
from gymnasium.spaces import Discrete
from torch import Tensor

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Array, Count, check_fields
from torchsnn_rl.envs.spaces import LARGEST_BOUND, dimensions, flattened
from torchsnn_rl.lockstep.state import Stateful
from torchsnn_rl.lockstep.sums import running_sum

_MOST_JOINT = 1024
"""Up to this many features, each stands for a combination of all the dimensions."""
_MOST_WAVES = 256
_MOST_FEATURES = 10**6
_PROBES = 16
"""The samples of a space from which a function's size and activity are taken."""


class Encoder(Stateful):
    """Turns observations into the activity, between 0 and 1, of each input neuron."""

    size: int
    """The number of input neurons."""
    activity: float
    """Their summed activity in a typical observation. First weights are scaled by it."""
    dimensions: int = 1
    """The number of entries in an observation."""
    states: int | None = None
    """The number of states, if each has its own block of input neurons."""

    def encode(self, observation: Tensor) -> Tensor:
        """Maps [agents] or [agents, dimensions] to [agents, size]."""
        raise NotImplementedError

    def adapt(self, observation: Tensor) -> None:
        """Learns from an observation. `saved` must name whatever this changes."""

    @staticmethod
    def of_function(function: Callable[[Tensor], Tensor], space: Space) -> "Encoder":
        """Returns an encoder that calls a function from [agents, entries] to [agents, inputs]."""
        return _of_function(function, space)


class _Parts(NamedTuple):
    encode: Callable[[Tensor], Tensor]
    size: int
    activity: float
    states: int | None = None
    dimensions: int = 1


class FixedEncoder(_Parts, Encoder):
    """An encoder that is a plain function of the observation."""


@dataclass(frozen=True)
class Encoding:
    """The settings of an encoder from a Gymnasium space to the activity of input neurons.

    >>> from gymnasium.spaces import Discrete
    >>> encoder = Encoding(copies=2).build(Discrete(3), torch.device("cpu"))
    >>> encoder.encode(torch.tensor([1])).int().tolist()
    [[0, 0, 1, 1, 0, 0]]
    """

    kind: Literal["auto", "one_hot", "receptive_fields", "fourier"] = "auto"
    """`auto` is one-hot for categories; for numbers it is Fourier, or receptive fields where
    that would take more than 256 features."""
    copies: Count = 1
    """The neurons for each feature."""
    order: Count = 2
    """The highest frequency of the Fourier basis."""
    fields: Count = 10
    """The receptive fields, or one-hot bins, for each dimension."""
    low: Sequence[float] | None = None
    """The lowest value of each dimension, in place of that of the space."""
    high: Sequence[float] | None = None
    """The highest value of each, likewise. A dimension without bounds is squashed."""
    open_bounds: bool = True
    """False reads a Box as release 0.1 did: a bound beside an infinite one is ignored, and
    integers always have bounds."""

    def __post_init__(self) -> None:
        check_fields(self)
        if self.fields < 2:
            raise InputError("fields must be 2 or more")

    def build(self, space: Space, device: torch.device) -> Encoder:
        """Returns an encoder for the space, with its `size` and its `encode` function."""
        low, high, category = dimensions(space, self.open_bounds)
        if isinstance(space, Discrete) and self.kind in ("auto", "one_hot"):
            states = _checked_size(int(space.n) * self.copies) // self.copies
            state = torch.arange(states, device=device).repeat_interleave(self.copies)
            return FixedEncoder(lambda x: x.view(-1, 1) == state, len(state), self.copies, states)

        low, high = self._bounds(low, high, category)
        numeric = ~category if self.kind == "auto" else np.full(len(low), self.kind != "one_hot")
        parts = []
        if (chosen := np.flatnonzero(~numeric)).size:
            bins = np.where(category, high + 1, self.fields)[chosen]
            parts.append((chosen, _one_hot(bins.astype(int), device)))
        if (chosen := np.flatnonzero(numeric)).size:
            small = (self.order + 1) ** len(chosen) <= _MOST_WAVES
            if self.kind == "fourier" or (self.kind == "auto" and small):
                parts.append((chosen, _fourier(len(chosen), self.order, device)))
            else:
                parts.append((chosen, receptive_fields(len(chosen), self.fields, device)))

        scale = _scaler(low, high, self.open_bounds, device)
        indices = [torch.tensor(chosen, device=device) for chosen, _ in parts]

        def encode(observation: Tensor) -> Tensor:
            x = scale(observation.view(len(observation), -1))
            features = [p.encode(x[:, i]) for i, (_, p) in zip(indices, parts, strict=True)]
            joined = torch.cat(features, 1)
            return joined.repeat_interleave(self.copies, 1) if self.copies > 1 else joined

        size = _checked_size(self.copies * sum(part.size for _, part in parts))
        activity = self.copies * sum(part.activity for _, part in parts)
        return FixedEncoder(encode, size, activity, dimensions=len(low))

    def _bounds(self, low: Array, high: Array, category: Array) -> tuple[Array, Array]:
        bounds = []
        for name, declared, given in (("low", low, self.low), ("high", high, self.high)):
            if given is not None and len(given) != len(declared):
                raise InputError(
                    f"encoder.{name} has {len(given)} values, but an observation has {len(low)}"
                )
            bounds.append(declared if given is None else np.where(category, declared, given))
        if (bounds[0] > bounds[1]).any():
            raise InputError("encoder.low must not exceed encoder.high")
        return bounds[0], bounds[1]


def _of_function(function: Callable[[Tensor], Tensor], space: Space) -> Encoder:
    def encode(observation: Tensor) -> Tensor:
        activity = function(observation.reshape(len(observation), -1).float())
        if not isinstance(activity, Tensor) or activity.shape[:-1] != observation.shape[:1]:
            raise InputError(
                f"encoder must return a tensor of [agents, inputs], not {activity!r:.60}"
            )
        if not ((activity >= 0) & (activity <= 1)).all():
            raise InputError("encoder must return activities from 0 to 1; clamp or squash them")
        return activity.detach()

    sampled = copy.deepcopy(space)
    sampled.seed(0)
    probes = np.stack([flattened(space, sampled.sample()) for _ in range(_PROBES)])
    examples = encode(torch.from_numpy(probes)).double()
    activity = max(float(examples.sum(1).mean()), 1.0)
    return FixedEncoder(encode, examples.shape[1], activity, dimensions=probes.shape[1])


def receptive_fields(count: int, fields: int, device: torch.device) -> Encoder:
    """Encodes `count` numbers in [0, 1] by evenly spaced Gaussians, each one spacing wide."""
    centres = torch.arange(fields, dtype=torch.float64, device=device)

    def encode(x: Tensor) -> Tensor:
        distance = x[:, :, None] * (fields - 1) - centres
        return (-0.5 * distance * distance).exp().float().flatten(1)

    return FixedEncoder(encode, count * fields, count * math.sqrt(2 * math.pi))


def triangular_fields(count: int, fields: int, device: torch.device) -> Encoder:
    """Encodes `count` numbers in [0, 1] by sharing each between its two nearest neurons."""
    centres = torch.arange(fields, device=device)

    def encode(x: Tensor) -> Tensor:
        return (1 - (x[:, :, None] * (fields - 1) - centres).abs()).relu().flatten(1).float()

    return FixedEncoder(encode, count * fields, count)


def bits(count: int, copies: int) -> Encoder:
    """Encodes `count` bits by `copies` half-active neurons for each of a bit's two values."""

    def encode(x: Tensor) -> Tensor:
        return torch.cat([x, 1 - x], 1).float().repeat_interleave(copies, 1) / 2

    return FixedEncoder(encode, 2 * count * copies, count * copies / 2)


def _scaler(
    low: Array, high: Array, open_bounds: bool, device: torch.device
) -> Callable[[Tensor], Tensor]:
    """Scales to [0, 1]. It uses double precision, so that all agents of a batch round alike."""
    unbounded = (np.abs(low) > LARGEST_BOUND) | (np.abs(high) > LARGEST_BOUND)
    # Squashing tells values apart best near its centre, which is as near to zero as they can be.
    nearest = np.clip(0.0, low, high) * open_bounds
    low, high = np.where(unbounded, -1, low), np.where(unbounded, 1, high)
    start, span, squashed, centre = (
        torch.tensor(array, device=device)
        for array in (low, (high - low).clip(1e-30), unbounded, nearest.astype(np.float32))
    )

    def scale(x: Tensor) -> Tensor:
        if unbounded.any():
            x = x.where(~squashed, (x - centre) / (1 + (x - centre).abs()))
        return ((x - start) / span).clamp(0, 1)

    return scale


def _one_hot(bins: Array, device: torch.device) -> Encoder:
    joint = math.prod(bins.tolist()) <= _MOST_JOINT
    size = _checked_size(int(bins.prod() if joint else bins.sum()))
    steps = np.append(1, bins.cumprod()[:-1]) if joint else bins.cumsum() - bins
    count, step = torch.tensor(bins, device=device), torch.tensor(steps, device=device)

    def encode(x: Tensor) -> Tensor:
        index = (x * count).long().minimum(count - 1)
        index = (index * step).sum(1, keepdim=True) if joint else index + step
        return torch.zeros(len(x), size, device=device).scatter_(1, index, 1.0)

    return FixedEncoder(encode, size, 1 if joint else len(bins))


def _fourier(count: int, order: int, device: torch.device) -> Encoder:
    """(1 + cos(pi k.x)) / 2 for each k in {0, ..., order}^count."""
    size = _checked_size((order + 1) ** count)
    waves = torch.tensor(list(itertools.product(range(order + 1), repeat=count)), device=device)
    waves = waves.double() * math.pi

    def encode(x: Tensor) -> Tensor:
        phase = running_sum(x[:, None] * waves)[..., -1]
        return ((1 + phase.cos()) / 2).float()

    return FixedEncoder(encode, size, size / 2)


def _checked_size(size: int) -> int:
    if size > _MOST_FEATURES:
        raise InputError(
            f"encoder: {size:,} input neurons are too many; lower encoder.order or "
            "encoder.copies, or choose encoder.kind=receptive_fields"
        )
    return size
