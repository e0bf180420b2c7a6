"""The eligibility traces of a whole layer, for agents that learn once a decision."""

from typing import ClassVar

import numpy as np
import torch

from torchsnn_rl.checking.values import Array
from torchsnn_rl.engine import backends
from torchsnn_rl.lockstep.state import Stateful
from torchsnn_rl.machine.devices import sent


class Traces(Stateful):
    """`values` is [agents, pre, post], and `power` the sum of each agent's squares."""

    saved: ClassVar = ("values", "power")

    def __init__(self, shape: tuple[int, int, int], device: torch.device, backend: str) -> None:
        self.values = torch.zeros(shape, dtype=torch.float32, device=device)
        self.power = self.values.new_zeros(shape[0])
        native = device.type == "cpu" and backend != "torch"
        self._instruction_set = backends.instruction_set() if native else None

    def mark(self, kept: Array, pre: Array, post: Array) -> None:
        """values = kept values + pre post. The arrays are float32, and have the agents first."""
        if self._instruction_set:
            values, power = self.values.numpy(), self.power.numpy()
            backends.native().mark(values, kept, pre, post, power, self._instruction_set)
            return
        own = sent(np.concatenate([kept[:, None], pre, post], 1), self.values.device)
        share, rows, columns = own.split([1, pre.shape[1], post.shape[1]], 1)
        self.values.mul_(share[..., None]).addcmul_(rows[..., None], columns[:, None])
        self.power = torch.linalg.vector_norm(self.values, dim=2).square_().sum(1)

    def clear(self) -> None:
        self.values.zero_()
        self.power.zero_()
