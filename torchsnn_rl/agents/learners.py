"""A spiking layer and its linear readout, which learn by traces with a normalised step."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl import Simulation
from torchsnn_rl.checking.values import Array, NotNegative, Number, Share, check_fields, per_agent
from torchsnn_rl.lockstep.state import Stateful
from torchsnn_rl.machine.devices import sent

_OUTSIDE = 0.05
"""psi of a neuron that is silent or saturated, so that it can come back."""
_FLOOR = 0.13
"""Without this share of the usual trace, a nearly certain policy would take a huge step."""


@dataclass(frozen=True, kw_only=True)
class Learning:
    rate: Annotated[Number, NotNegative]
    """About the share of a TD error that one update takes away."""
    trace: Annotated[Number, Share]
    """lambda: how much of the trace outlasts a decision, beside the discount."""

    def __post_init__(self) -> None:
        check_fields(self)


class Learner(Stateful):
    saved = ("weights", "trace", "hidden_trace", "hidden_norm", "recent", "usual", "step")

    def __init__(
        self,
        sim: Simulation,
        name: str,
        outputs: int,
        config: Learning,
        gamma: Number,
        hidden: Number,
    ) -> None:
        self._sim, self._name = sim, name
        self.hidden_trace = torch.zeros_like(sim.weights(name).contiguous())
        agents, _, neurons = self.hidden_trace.shape
        self.hidden_norm = self.hidden_trace.new_zeros(agents)
        self.weights, self.trace = np.zeros((2, agents, outputs, neurons + 1))
        """The last of each row is the bias."""
        self.recent, self.usual, self.step = np.zeros((3, agents))
        self._rate, self._hidden = per_agent(config.rate, agents), per_agent(hidden, agents)
        self._kept = per_agent(gamma * config.trace, agents)

    def read(self, rates: Array) -> Array:
        return np.einsum("aon,an->ao", self.weights[..., :-1], rates) + self.weights[..., -1]

    def mark(self, x: Array, rates: Array, slope: Array, fresh: Array, count: Array) -> None:
        """Adds this decision to the traces. Those of a `fresh` episode start anew."""
        psi = np.where((rates > 0) & (rates < 1), 1.0, _OUTSIDE)
        felt = np.einsum("aon,ao->an", self.weights[..., :-1], slope) * psi
        kept = self._kept * ~fresh
        self.trace *= kept[:, None, None]
        self.trace[..., :-1] += slope[:, :, None] * rates[:, None]
        self.trace[..., -1] += slope
        if self._hidden.any():
            own = self._on_device(np.concatenate([kept[:, None], x, felt], 1))
            share, pre, post = own.split([1, x.shape[1], felt.shape[1]], 1)
            self.hidden_trace.mul_(share[..., None]).addcmul_(pre[..., None], post[:, None])
            by_sense = torch.linalg.vector_norm(self.hidden_trace, dim=2)
            self.hidden_norm = torch.linalg.vector_norm(by_sense, dim=1)

        hidden, active = self._hidden * _power(felt) * _power(x), _power(rates) + 1
        self.recent = running_mean(
            self.recent, _power(slope) * active + hidden, 1 - self._kept, count
        )
        self.usual = running_mean(self.usual, active + hidden, 1e-4, count)

    def learn(self, error: Array, hidden_norm: Array, slowing: Array) -> None:
        size = _power(self.trace.reshape(len(error), -1)) + self._hidden * hidden_norm * hidden_norm
        scale = np.sqrt(self.recent * size) + _FLOOR * self.usual
        self.step = self._rate * slowing / np.where(scale > 0, scale, np.inf)
        self.weights += (self.step * error)[:, None, None] * self.trace
        if self._hidden.any():
            gain = self._on_device(self._hidden * self.step * error)
            self._sim.change_weights(self._name, self.hidden_trace, gain)

    def lean(self, rates: Array, slope: Array, strength: Array) -> None:
        """Moves the readout along a slope, with no trace and no error."""
        push = slope * (self.step * strength)[:, None]
        self.weights[..., :-1] += push[:, :, None] * rates[:, None]
        self.weights[..., -1] += push

    def _on_device(self, values: Array) -> Tensor:
        return sent(values.astype(np.float32), self.hidden_trace.device)


def running_mean(mean: Array, value: Array, rate: Array | float, count: Array) -> Array:
    """The plain mean of the first `count` values, until that moves more slowly than `rate`."""
    return mean + np.maximum(rate, 1 / count.clip(min=1)) * (value - mean)


def _power(values: Array) -> Array:
    return np.einsum("an,an->a", values, values)
