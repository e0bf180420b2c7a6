"""The rules of the agent's synapses. Each reads its own two neurons and a few broadcast numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsnn_rl import Number, Signal, SynapseModel, Total, Uncompensated

from .hosting import View, joined_state
from .timing import Timing, signals

_FAINTEST = 0.01
"""An input's traces are cleared once they have faded below this share."""
_WEIGHT_AND_TRACE = {"w": Uncompensated(), "eligibility": Uncompensated(0.0)}


@dataclass(frozen=True, kw_only=True)
class ThreeFactor(SynapseModel):
    """The rule of the synapses onto a layer: the input's rate, the feedback, and the TD error."""

    fading: Number
    """The share of a trace that outlasts a decision."""

    def state(self) -> Mapping[str, Any]:
        return _WEIGHT_AND_TRACE

    def on_tick(self, s: Any) -> None:
        if not s.learning:
            return
        fading: Any = self.fading
        horizon = math.log(_FAINTEST) / torch.log(fading.clamp(max=0.999999))
        # The engine skips the synapses of an input that is not live.
        live, lasts = s.pre.idle <= horizon + 1, s.pre.idle <= horizon
        marked = lasts * s.decay * s.eligibility + s.pre.rate * s.feedback
        s.w = torch.where(live, s.w + s.gain * s.eligibility, s.w)
        s.eligibility = torch.where(live, marked, s.eligibility)
        s.power = s.sum(torch.where(live, s.eligibility * s.eligibility, 0.0))


@dataclass(frozen=True, kw_only=True)
class OntoLayer(SynapseModel):
    """Runs any rule on the synapses onto a layer, and gives it the agent's signals."""

    rule: SynapseModel
    side: str
    dendrites: str
    from_senses: bool

    def state(self) -> Mapping[str, Any]:
        own = {
            "feedback": Signal(f"{self.dendrites}.feedback"),
            **signals(f"{self.side}_step", "hidden_gain", "rare_gain", "decay"),
            "td_error": Signal("td_error.error"),
            "power": Total(),
        }
        return joined_state(own, self.rule, "agent.rule", viewed=("gain",))

    def bounds(self) -> tuple[Any, Any] | None:
        return self.rule.bounds()

    def on_pre(self, s: Any) -> Tensor | None:
        return self.rule.on_pre(self._view(s))

    def on_post(self, s: Any) -> None:
        return self.rule.on_post(self._view(s))

    def on_tick(self, s: Any) -> Tensor | None:
        return self.rule.on_tick(self._view(s))

    def _view(self, s: Any) -> View:
        gain = s.hidden_gain + s.rare_gain * s.pre.rarity if self.from_senses else s.hidden_gain
        return View(s, gain=gain, signal=gain)


@dataclass(frozen=True, kw_only=True)
class Readout(SynapseModel):
    """From a layer to an output. It sends its weight times the decision's rate."""

    side: str
    timing: Timing

    def state(self) -> Mapping[str, Any]:
        broadcast = signals(f"{self.side}_step", "step_size", "gain", "decay")
        return {**broadcast, **_WEIGHT_AND_TRACE, "power": Total()}

    def on_tick(self, s: Any) -> Tensor | None:
        now = self.tick_offset[s.tick]  # type: ignore[index]
        if now == self.timing.marked:
            if s.learning:
                _mark(s, s.pre.rate, s.post)
                s.power = s.sum(s.eligibility * s.eligibility)
            return None
        if now == self.timing.learnt:
            s.w = s.w + s.gain * s.eligibility
        return s.w * s.pre.rate


@dataclass(frozen=True, kw_only=True)
class Feedback(SynapseModel):
    """From an output back to a layer's dendrites.

    It joins the same two neurons as a readout's synapse and learns by the same rule. Both start
    at zero, so it comes to have that synapse's weight without ever reading it.
    """

    side: str

    def state(self) -> Mapping[str, Any]:
        broadcast = signals(f"{self.side}_step", "step_size", "gain", "decay")
        return {**broadcast, **_WEIGHT_AND_TRACE}

    def on_tick(self, s: Any) -> Tensor:
        s.w = s.w + s.gain * s.eligibility
        amount = s.w * s.pre.gradient
        _mark(s, s.signal, s.pre)
        return amount


@dataclass(frozen=True, kw_only=True)
class Sends(SynapseModel):
    """Sends a fixed weight times a variable of the pre neuron, at each tick."""

    variable: str

    def on_tick(self, s: Any) -> Tensor:
        return s.w * getattr(s.pre, self.variable)


def _mark(s: Any, rate: Tensor, output: Any) -> None:
    """Adds a decision to the trace, and follows the push to explore, which needs no TD error."""
    s.eligibility = s.decay * s.eligibility + output.gradient * rate
    s.w = s.w + s.step_size * output.push * rate
