"""Input neurons that need no bounds: they learn the scale of each observation as it comes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import Space
from torch import Tensor

from torchsnn_rl import NeuronModel
from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Array
from torchsnn_rl.envs.spaces import dimensions
from torchsnn_rl.lockstep.state import Stateful
from torchsnn_rl.network.models import State

_MOST_FIELDS, _MOST_INPUTS = 448, 20_000
"""Many dimensions get fewer fields each, down to two."""
_SQUASH, _WIDTH = 1.0, 0.7


@dataclass(frozen=True)
class Pacemaker(NeuronModel):
    """Spikes regularly. Its current is its spikes a step, up to 1."""

    def state(self) -> Mapping[str, Any]:
        return {"phase": 0.5}

    def step(self, s: State) -> Tensor:
        return self.pace(s, s.current)

    def pace(self, s: State, rate: Tensor) -> Tensor:
        phase = s.phase + rate
        s.phase = phase - (spike := phase >= 1).float()
        return spike


class Senses(Stateful):
    """A number is standardised by its running mean and deviation, squashed into (-1, 1), and seen
    through Gaussian fields. A category has a neuron for each value. All of it runs on the host."""

    saved = ("count", "mean", "spread")

    def __init__(self, space: Space, agents: int, fields: int) -> None:
        _, high, category = dimensions(space, rich=True)
        self._numbers, self._categories = np.flatnonzero(~category), np.flatnonzero(category)
        numbers, values = len(self._numbers), high[category].astype(int) + 1
        self._fields = max(min(fields, _MOST_FIELDS // max(numbers, 1)), 2)
        self._starts = numbers * self._fields + values.cumsum() - values
        self.dimensions, self.size = len(high), numbers * self._fields + int(values.sum())
        if self.size > _MOST_INPUTS:
            raise InputError(
                f"the observation needs {self.size:,} input neurons, and the limit is "
                f"{_MOST_INPUTS:,}; shrink it, for instance with ResizeObservation"
            )
        self.activity = numbers * _WIDTH * np.sqrt(2 * np.pi) + len(values)
        """The sum of the features of a typical observation."""
        self.states = int(values[0]) if len(values) == self.dimensions == 1 else None
        self.count = np.zeros((agents, 1))
        self.mean, self.spread = np.zeros((2, agents, numbers))

    def adapt(self, observation: Array) -> None:
        """From [agents, dimensions]."""
        if self.mean.size:
            self.count = self.count + 1
            apart = observation.take(self._numbers, 1) - self.mean
            self.mean = self.mean + apart / self.count
            self.spread = self.spread + apart * apart * (1 - 1 / self.count)

    def features(self, observation: Array) -> Array:
        """[agents, size], each between 0 and 1."""
        features = np.zeros((len(observation), self.size))
        if self.mean.size:
            deviation = np.sqrt(self.spread / np.maximum(self.count, 1))
            apart = observation.take(self._numbers, 1) - self.mean
            squashed = apart / (_SQUASH * deviation + np.abs(apart) + 1e-30)
            place = (squashed + 1) * ((self._fields - 1) / 2)
            distance = (place[:, :, None] - np.arange(self._fields)) / _WIDTH
            seen = np.exp(-0.5 * distance * distance).reshape(len(features), -1)
            features[:, : seen.shape[1]] = seen
        if self._starts.size:
            active = self._starts + observation.take(self._categories, 1).astype(int)
            np.put_along_axis(features, active, 1.0, axis=1)
        return features
