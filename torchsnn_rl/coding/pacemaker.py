"""An input neuron that turns an activity into evenly spaced spikes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torchsnn_rl.network.declarations import Uncompensated
from torchsnn_rl.network.models import NeuronModel, State


@dataclass(frozen=True)
class Pacemaker(NeuronModel):
    """A neuron that spikes regularly. Its current is its rate, in spikes per step, up to 1."""

    def state(self) -> Mapping[str, Any]:
        return {"phase": Uncompensated(0.5)}

    def step(self, s: State) -> Tensor:
        return self.pace(s, s.current)

    def pace(self, s: State, rate: Tensor) -> Tensor:
        phase = s.phase + rate
        s.phase = phase - (spike := phase >= 1).float()
        return spike
