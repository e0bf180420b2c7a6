"""A snnTorch module as a population."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsnn_rl.checking.errors import InputError, about
from torchsnn_rl.checking.values import Count, check_fields
from torchsnn_rl.network.models import NeuronModel, State


@dataclass(frozen=True)
class SnnTorchNeurons:
    """Neurons that a snnTorch module steps. One that is not elementwise needs the torch backend.

    Its input in a step is the sum of the weights that arrive, plus the window's current.
    """

    size: Count
    module: torch.nn.Module
    """Called as `spikes, *state = module(input, *state)`, with the membrane last."""

    def __post_init__(self) -> None:
        with about("SnnTorchNeurons"):
            check_fields(self)
            if not isinstance(self.module, torch.nn.Module):
                raise InputError(f"module must be a snnTorch neuron, not {self.module!r}")
            kind = type(self.module).__name__
            if (torch.as_tensor(getattr(self.module, "graded_spikes_factor", 1)) != 1).any():
                raise InputError(
                    f"{kind} has graded spikes, whose amplitude a projection would not carry; "
                    "scale the weights in place of graded_spikes_factor"
                )
            try:
                with torch.no_grad():
                    inputs = torch.zeros(1 + self.states, 1, self.size).unbind()
                    output = _called(self.module, *inputs)
            except Exception as error:
                output = error
            sound = isinstance(output, tuple) and all(isinstance(x, Tensor) for x in output)
            if not sound or len(output) != 1 + self.states:
                cause = f" ({output})" * isinstance(output, Exception)
                raise InputError(
                    f"{kind} must take {self.size} inputs and a tensor for each state, and return "
                    f"its spikes and each state, as Leaky does{cause}; or write it as a NeuronModel"
                )

    @property
    def states(self) -> int:
        return len(inspect.signature(self.module.forward).parameters) - 1


@dataclass(frozen=True)
class ModuleNeurons(NeuronModel):
    """How the engine sees SnnTorchNeurons. The membrane is named v."""

    module: torch.nn.Module

    def state(self) -> Mapping[str, Any]:
        names = list(inspect.signature(self.module.forward).parameters)[1:]
        return dict.fromkeys([*names[:-1], "v"], 0.0)

    def step(self, s: State) -> Tensor:
        names, total = list(self.state()), s.current + s.input_ex + s.input_in
        spikes, *state = _called(self.module, total, *(getattr(s, name) for name in names))
        for name, value in zip(names, state, strict=True):
            setattr(s, name, value)
        return spikes > 0


def _called(module: torch.nn.Module, *inputs: Tensor) -> Any:
    """snnTorch keeps the last state in the module, and with init_hidden takes no other."""
    before = copy.copy(vars(module)), copy.copy(module._buffers)
    try:
        if getattr(module, "init_hidden", False):
            module.init_hidden = False  # type: ignore[assignment]
        return module(*inputs)
    finally:
        for own, kept in zip((vars(module), module._buffers), before, strict=True):
            own.clear()
            own.update(kept)
