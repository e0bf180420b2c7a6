"""The populations that turn a reward into a TD error and a step size."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsnn_rl import Input, Learnt, Number, Signal

from .timing import Timed, signals

_LARGEST_DROP = 10.0
"""The largest negative TD error that the actor learns from, in units of the usual error."""
_FLOOR = 0.13
"""Without this share of the usual trace, a nearly certain policy would take a huge step."""


@dataclass(frozen=True, kw_only=True)
class Outcome(Timed):
    """What the task says of the last action.

    In a `glimpse`, the agent only values the last observation of an episode that was cut short.
    If `greedy`, it takes its likeliest action.
    """

    def state(self) -> Mapping[str, Any]:
        given = "reward", "terminated", "truncated", "glimpse", "greedy"
        return {**self.timing.clock(1), **{name: Input() for name in given}, "acts": 0.0}

    def step(self, s: Any) -> None:
        s.acts = 1 - s.glimpse


@dataclass(frozen=True, kw_only=True)
class Constant(Timed):
    """Its readouts are the outputs' biases."""

    def state(self) -> Mapping[str, Any]:
        return {**self.timing.clock(1), "rate": 1.0}

    def step(self, s: Any) -> None:
        """It never changes."""


@dataclass(frozen=True, kw_only=True)
class Value(Timed):
    """The critic's output. `last` is the last decision's, as its own update left it."""

    def state(self) -> Mapping[str, Any]:
        return {
            **self.timing.clock(self.timing.valued, self.timing.weighed),
            **{"readout": Input(), "value": 0.0, "last": 0.0},
            **{"gradient": Signal("outcome.acts"), "push": 0.0, "power": 1.0},
        }

    def step(self, s: Any) -> None:
        first = s.clock == self.timing.valued
        s.last = torch.where(first, s.value, s.last)
        s.value = torch.where(first | (s.clock == self.timing.weighed), s.readout, s.value)


@dataclass(frozen=True, kw_only=True)
class TdError(Timed):
    """error = reward + bonus + gamma value - last value, and what each side makes of it."""

    gamma: Number
    noise_level: Number
    patience: Number

    def state(self) -> Mapping[str, Any]:
        means = "error_power", "error_size", "recent_error", "lasting_error"
        return {
            **self.timing.clock(self.timing.judged),
            **signals("outcome", "reward", "terminated", "truncated", "acts"),
            **signals("value", "value", "last"),
            **signals("novelty[0]", "bonus"),
            **{name: Learnt(0.0) for name in (*means, "decisions")},
            **dict.fromkeys(("error", "critic_error", "actor_error", "annealing"), 0.0),
            **{"glimpsed": 0.0, "primed": False, "continues": False},
        }

    def step(self, s: Any) -> None:
        acts = s.acts > 0
        change = self.gamma * s.value * (1 - s.terminated) - s.last
        error = s.reward + s.bonus + torch.where(s.truncated > 0, s.glimpsed, change)
        counts = s.primed & acts & s.learning  # whether there is a last decision to judge
        s.error = self._clipped(s, torch.where(counts, error, 0.0), counts)
        s.critic_error = s.error / self._damping(s, counts)
        s.actor_error = (s.error / (self._usual(s, counts) + 1e-12)).clamp(min=-_LARGEST_DROP)
        s.annealing = 1 / (1 + s.decisions / self.patience)
        s.continues = s.primed & (s.terminated + s.truncated == 0)
        s.glimpsed, s.primed = change, (s.primed | acts) & s.learning
        s.decisions = s.decisions + s.acts

    def _clipped(self, s: Any, error: Tensor, counts: Tensor) -> Tensor:
        share = counts * mean_share(2e-4, s.decisions)
        s.error_power = s.error_power + share * (error * error - s.error_power)
        limit = 20 * torch.sqrt(s.error_power)
        error = torch.clamp(error, -limit, limit)
        s.error_size = s.error_size + share * (error.abs() - s.error_size)
        return error

    def _usual(self, s: Any, counts: Tensor) -> Tensor:
        # After a long calm, a run of large errors would else throw the policy to one side for good.
        s.recent_error = s.recent_error + counts * 0.03 * (s.error.abs() - s.recent_error)
        return torch.maximum(s.error_size, s.recent_error / 2)

    def _damping(self, s: Any, counts: Tensor) -> Tensor:
        """From 1 to 10. Where rewards are noisy, a quick critic only echoes the last."""
        s.lasting_error = s.lasting_error + counts * 5e-5 * (s.error.abs() - s.lasting_error)
        return ((s.lasting_error / self.noise_level) ** 4).clamp(1, 10)


@dataclass(frozen=True, kw_only=True)
class StepSize(Timed):
    """What is broadcast to the synapses of the actor or of the critic.

    A rare input has few chances to learn and little to disturb, so the rare inputs of a decision
    share a further `rare_gain`.
    """

    side: str
    rate: Number
    rare_boost: Number
    fading: Number
    hidden_plasticity: Number

    def state(self) -> Mapping[str, Any]:
        return {
            **self.timing.clock(self.timing.learnt),
            **signals("td_error", "annealing", "continues", "acts"),
            **signals(f"{self.side}_traces", "scale"),
            **signals("familiarity[0]", "rare_power"),
            "error": Signal(f"td_error.{self.side}_error"),
            **dict.fromkeys(("step_size", "gain", "hidden_gain", "rare_gain", "decay"), 0.0),
        }

    def step(self, s: Any) -> None:
        s.step_size = torch.where(s.scale > 0, self.rate * s.annealing / s.scale, 0.0)
        s.gain = s.step_size * s.error
        s.hidden_gain = self.hidden_plasticity * s.gain
        s.rare_gain = self.rare_boost * s.hidden_gain / s.rare_power.clamp(min=1)
        s.decay = torch.where(s.acts > 0, self.fading * s.continues, 1.0)


@dataclass(frozen=True, kw_only=True)
class TraceSize(Timed):
    """Works out how far a step of 1 would move the output, after Elsayed, Vasan and Mahmood 2024.

    Each `power` is a sum of squares. That of a new mark is the product of those of its factors.
    """

    side: str
    output: str
    layers: tuple[str, ...]
    fading: Number
    hidden_plasticity: Number

    def state(self) -> Mapping[str, Any]:
        sources = {"gradient": f"{self.output}[0].power", "bias": f"{self.side}_bias.power"}
        sources["rates_0"] = "familiarity[0].power"
        for k, layer in enumerate(self.layers, 1):
            sources[f"rates_{k}"] = f"{layer}_dendrites[0].power"
            sources[f"feedback_{k}"] = f"{layer}_dendrites[0].feedback_power"
            sources[f"hidden_{k}"] = f"{layer}.power"
            sources[f"readout_{k}"] = f"{layer}_readout.power"
        return {
            **self.timing.clock(self.timing.period),
            **signals("td_error", "decisions", "acts"),
            **{name: Signal(source) for name, source in sources.items()},
            **{"recent": Learnt(0.0), "usual": Learnt(0.0), "scale": 0.0},
        }

    def step(self, s: Any) -> None:
        rates, marks, traces = 1.0, 0.0, s.bias
        for k in range(1, len(self.layers) + 1):
            own, feedback, hidden, readout = (
                getattr(s, f"{name}_{k}") for name in ("rates", "feedback", "hidden", "readout")
            )
            rates = rates + own
            marks = marks + self.hidden_plasticity * feedback * getattr(s, f"rates_{k - 1}")
            traces = traces + readout + self.hidden_plasticity * hidden
        quick, slow = (s.acts * mean_share(x, s.decisions) for x in (1 - self.fading, 1e-4))
        s.recent = s.recent + quick * (s.gradient * rates + marks - s.recent)
        s.usual = s.usual + slow * (rates + marks - s.usual)
        s.scale = scale_of(s.recent, s.usual, traces)


def scale_of(recent: Tensor, usual: Tensor, traces: Tensor) -> Tensor:
    return torch.sqrt(recent * traces) + _FLOOR * usual


def mean_share(least: Any, count: Tensor) -> Tensor:
    """A new value's share in the plain mean of `count`, until that is less than `least`."""
    return (1 / count.clamp(min=1)).clamp(min=least)
