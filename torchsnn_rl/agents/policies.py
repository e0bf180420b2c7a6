"""From a readout's values to an action, and the slopes that teach the readout."""

from typing import NamedTuple

import numpy as np

from torchsnn_rl.checking.values import Array
from torchsnn_rl.envs.actions import Actions

_RESTLESSNESS = 6.5
"""A continuous policy needs this much more of a push towards variety, or it saturates."""


class Choice(NamedTuple):
    actions: Array
    surprise: Array
    """The slope of the action's log probability, for each of the readout's values."""
    variety: Array
    """The slope of the policy's entropy."""


class Categorical:
    """A softmax for each part of the action."""

    def __init__(self, kind: Actions) -> None:
        self._kind, self._ends = kind, np.cumsum(kind.choices)
        self.outputs, self.draws = sum(kind.choices), len(kind.choices)

    def choose(self, values: Array, uniform: Array) -> Choice:
        actions = np.empty((len(values), self.draws), dtype=np.int64)
        surprise, variety = np.empty((2, *values.shape))
        for part, (size, end) in enumerate(zip(self._kind.choices, self._ends, strict=True)):
            own = slice(end - size, end)
            logits = values[:, own] - values[:, own].max(1, keepdims=True)
            logs = logits - np.log(np.exp(logits).sum(1, keepdims=True))
            chances = np.exp(logs)
            actions[:, part] = (chances.cumsum(1)[:, :-1] <= uniform[:, part, None]).sum(1)
            surprise[:, own] = (actions[:, part, None] == np.arange(size)) - chances
            variety[:, own] = chances * ((chances * logs).sum(1, keepdims=True) - logs)
        return Choice(actions.reshape(-1, *self._kind.shape), surprise, variety)


class Gaussian:
    """The mean goes through tanh. The deviation starts at 0.8, and is at most 1."""

    def __init__(self, kind: Actions) -> None:
        self.outputs = self.draws = 2 * kind.shape[0]

    def choose(self, values: Array, uniform: Array) -> Choice:
        (centre, spread), (first, second) = np.split(values, 2, 1), np.split(uniform, 2, 1)
        normal = np.sqrt(-2 * np.log1p(-first)) * np.cos(2 * np.pi * second)
        mean, deviation = np.tanh(centre), (0.8 * np.exp(spread.clip(-4, 1))).clip(max=1)
        widening = normal * normal - 1
        widening = np.where(deviation < 1, widening, widening.clip(max=0))
        surprise = np.concatenate([normal / deviation * (1 - mean * mean), widening], 1)
        variety = _RESTLESSNESS * np.concatenate([-2 * mean, deviation < 1], 1)
        return Choice((mean + deviation * normal).astype(np.float32), surprise, variety)
