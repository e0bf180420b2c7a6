"""The actor's output, and the populations that draw an action from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl import Input, Learnt, Number, Signal

from .timing import Timed, signals

LEVELS = np.linspace(-1, 1, 41)
"""What a continuous action can be."""
BASIS = np.stack([LEVELS, 2 * LEVELS**2], 1)
"""From its two outputs to the logit of each level. That is a Gaussian if the second output is
negative. Unlike one, it can also prefer both bounds to the middle."""
_LEAST_CHANCE = 0.015
"""An action with a lower chance is pushed back up, since the entropy's gradient vanishes there."""
_UNFAMILIAR_CHANCE = 0.15
"""At first the least is this much higher where all inputs are rare. An action that is bad nearly
everywhere would else hardly be tried in the few states that need it."""


@dataclass(frozen=True, kw_only=True)
class Outputs(Timed):
    """The actor's outputs. The choices send back the `gradient` of the action's log probability,
    and a `push` to explore."""

    def state(self) -> Mapping[str, Any]:
        return {
            **self.timing.clock(self.timing.weighed, self.timing.marked),
            **{"readout": Input(), "gradient": Input(), "push": Input()},
            **{"output": 0.0, "power": 0.0},
        }

    def step(self, s: Any) -> None:
        s.output = torch.where(s.clock == self.timing.weighed, s.readout, s.output)
        s.power = s.sum(s.gradient * s.gradient)


@dataclass(frozen=True, kw_only=True)
class Choice(Timed):
    """A neuron for each option of one part of the action. One of them spikes.

    It is the one with the largest sum of its logit and Gumbel noise, which samples the softmax.
    """

    first_output: int
    entropy: Number
    entropy_patience: Number
    revival: Number
    revival_patience: Number
    rare_inputs: Number

    def state(self) -> Mapping[str, Any]:
        return {
            **self.timing.clock(self.timing.chosen),
            **self.outputs(),
            **signals("outcome", "acts", "greedy", "truncated"),
            **signals("td_error", "decisions"),
            **signals("persistence", "keeps"),
            **signals("familiarity[0]", "power", "rare_power"),
            **dict.fromkeys(("noise", "chance", "gradient", "push"), 0.0),
            "since_truncation": Learnt(0.0),
        }

    def outputs(self) -> Mapping[str, Signal]:
        first = self.first_output
        return {"output": Signal(f"policy[{first}:{first + self.size}].output")}

    def logits(self, s: Any) -> Tensor:
        logits: Tensor = s.output
        return logits

    def step(self, s: Any) -> Tensor:
        logits = self.logits(s)
        logits = logits - s.max(logits)
        log_chance = logits - torch.log(s.sum(torch.exp(logits)))
        s.chance = torch.exp(log_chance)

        gumbel = -torch.log(-torch.log(s.uniform().clamp(1e-12, 1 - 1e-7)))
        s.noise = torch.where((s.keeps > 0) | (s.acts == 0), s.noise, gumbel)
        score, rank = logits + s.noise * (1 - s.greedy), torch.arange(self.size, 0.0, -1)
        chosen = (rank == s.max(rank * (score == s.max(score)))) & (s.acts > 0)

        s.gradient = chosen.float() - s.chance * s.acts
        s.push = self._exploration(s, log_chance) * s.acts
        return chosen

    def _exploration(self, s: Any, log_chance: Tensor) -> Tensor:
        entropy = s.chance * (s.sum(s.chance * log_chance) - log_chance)
        fading = 1 + s.decisions / self.entropy_patience
        unfamiliar = self.rare_inputs * s.rare_power / (s.power - 1).clamp(min=1)
        lack = torch.relu(_LEAST_CHANCE + _UNFAMILIAR_CHANCE * unfamiliar / fading - s.chance)
        # An episode that runs out of time may be stuck, for want of an action that has died out.
        s.since_truncation = torch.where(s.truncated > 0, 0.0, s.since_truncation + s.acts)
        revival = (lack - s.chance * s.sum(lack)) / (1 + s.since_truncation / self.revival_patience)
        return self.entropy / fading * entropy + self.revival * revival


@dataclass(frozen=True, kw_only=True)
class LevelChoice(Choice):
    """A choice among the levels of a continuous action."""

    def outputs(self) -> Mapping[str, Signal]:
        names = enumerate(("linear", "square"), self.first_output)
        return {name: Signal(f"policy[{index}].output") for index, name in names}

    def logits(self, s: Any) -> Tensor:
        linear, square = torch.tensor(BASIS, dtype=torch.float32).T
        logits: Tensor = linear * s.linear + square * s.square
        return logits
