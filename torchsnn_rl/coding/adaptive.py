"""An encoder that needs no bounds, since it learns the scale of each observed number."""

from typing import ClassVar

import numpy as np
import torch
from gymnasium import Space
from torch import Tensor

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Array
from torchsnn_rl.coding.encoders import Encoder
from torchsnn_rl.envs.spaces import dimensions
from torchsnn_rl.machine.devices import fetched

_MOST_FIELDS, _MOST_INPUTS = 448, 20_000
"""Many dimensions get fewer fields each, down to two."""
_WIDTH = 0.7  # of a field, in spacings


class AdaptiveEncoder(Encoder):
    """Standardises each number by its running mean and deviation, squashes it into (-1, 1), and
    encodes it by Gaussian receptive fields. Categories are one-hot. It runs on the host."""

    saved: ClassVar[tuple[str, ...]] = ("count", "mean", "spread")

    def __init__(
        self,
        space: Space,
        agents: int,
        fields: int,
        spared: Array | None = None,
        most_fields: int | None = None,
    ) -> None:
        """Each entry in the mask `spared` gets one of the last inputs, for a subclass to fill."""
        _, high, category = dimensions(space, rich=True)
        spared = np.zeros_like(category) if spared is None else spared
        self._numbers = np.flatnonzero(~category & ~spared)
        self._categories = np.flatnonzero(category & ~spared)
        numbers, values = len(self._numbers), high[self._categories].astype(int) + 1
        self._fields = max(min(fields, (most_fields or _MOST_FIELDS) // max(numbers, 1)), 2)
        self._centres = np.arange(self._fields, dtype=float)
        self._starts = numbers * self._fields + values.cumsum() - values
        self.dimensions = len(high)
        self.size = numbers * self._fields + int(values.sum() + spared.sum())
        if self.size > _MOST_INPUTS:
            raise InputError(
                f"the observation needs {self.size:,} input neurons, and the limit is "
                f"{_MOST_INPUTS:,}; shrink it, for instance with ResizeObservation"
            )
        self.activity = numbers * _WIDTH * np.sqrt(2 * np.pi) + len(values)
        self.states = int(values[0]) if len(values) == self.dimensions == 1 else None
        self.count = np.zeros((agents, 1))
        self.mean, self.spread = np.zeros((2, agents, numbers))

    def adapt(self, observation: Tensor) -> None:
        if self.mean.size:
            self.count = self.count + 1
            centred = fetched(observation)[0].take(self._numbers, 1) - self.mean
            self.mean = self.mean + centred / self.count
            self.spread = self.spread + centred * centred * (1 - 1 / self.count)

    def encode(self, observation: Tensor) -> Tensor:
        (x,) = fetched(observation)
        features = np.zeros((len(x), self.size))
        if self.mean.size:
            responses = self._of_numbers(x.take(self._numbers, 1)).reshape(len(x), -1)
            features[:, : responses.shape[1]] = responses
        if self._starts.size:
            active = self._starts + x.take(self._categories, 1).astype(int)
            features[np.arange(len(x))[:, None], active] = 1.0
        return torch.from_numpy(features)

    def _of_numbers(self, x: Array) -> Array:
        """The activities for [agents, numbers], as [agents, numbers, fields]."""
        deviation, centred = np.sqrt(self.spread / np.maximum(self.count, 1)), x - self.mean
        squashed = centred / (deviation + np.abs(centred) + 1e-30)
        position = (squashed + 1) * ((self._fields - 1) / 2)
        responses = np.subtract.outer(self._centres, position)  # long rows are quicker
        responses *= responses
        responses *= -0.5 / _WIDTH**2
        by_field: Array = np.exp(responses, out=responses)
        return by_field.transpose(1, 2, 0)
