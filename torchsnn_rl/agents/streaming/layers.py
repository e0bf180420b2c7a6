"""The spiking populations: the senses and the hidden layers, with the layers' dendrites."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsnn_rl import Input, InputError, NeuronModel, Number, Uncompensated
from torchsnn_rl.agents import Pacemaker

from .hosting import View, joined_state
from .timing import Timed, signals

NEVER = 1e6
"""What `idle` is for a neuron that has not spiked."""
HIDDEN_COST = 0.15
"""The share of the activity cost that a hidden neuron pays. Its input is weaker than a sense's."""
_WIDEST_SPREAD = 0.8
"""The standard deviation of a layer's input, in thresholds for each step."""
_SATURATED = 1 - 1e-6
_SLOPE_OUTSIDE = 0.05
"""The slope of a neuron that is silent or saturated, so that it can come back."""


@dataclass(frozen=True, kw_only=True)
class Counted(Timed):
    """Neurons that count their spikes in each decision.

    `rate` is that count over the one at full input, and `idle` the decisions since the last spike.
    """

    activity_cost: Number
    lag: int = 0
    """The steps by which it follows the senses."""
    feeds_a_layer: bool = True
    """Only then does it have `idle`, by which a rule spares its synapses."""

    def state(self) -> Mapping[str, Any]:
        clock = self.timing.clock(self.lag + 1, self.lag + self.timing.steps)
        idle = {**signals("outcome", "acts"), "idle": NEVER} if self.feeds_a_layer else {}
        return {**clock, **idle, "count": 0.0, "rate": 0.0}

    @property
    def full_count(self) -> Any:
        return self.timing.steps - 1

    def count(self, s: Any, spikes: Tensor) -> None:
        s.count = s.count * (s.clock > self.lag + 1) + spikes
        s.rate = s.count * (1 / self.full_count)
        if self.feeds_a_layer:
            ends = (s.clock == self.lag + self.timing.steps) & (s.acts > 0)
            s.idle = torch.where(ends, (s.count == 0) * (s.idle + 1).clamp(max=NEVER), s.idle)


@dataclass(frozen=True, kw_only=True)
class Senses(Counted, Pacemaker):
    """Regular spikes at the rate of the current. They rest in the last step, while those arrive."""

    def state(self) -> Mapping[str, Any]:
        return {**Counted.state(self), **Pacemaker.state(self), **signals("familiarity", "rarity")}

    def step(self, s: Any) -> Tensor:
        spike = self.pace(s, self.drive(s) * (s.clock < self.timing.steps))
        self.count(s, spike)
        return spike

    @property
    def full_count(self) -> Any:
        return (self.timing.steps - 1) * (1 - self.activity_cost)

    def drive(self, s: Any) -> Tensor:
        return torch.relu(s.current - self.activity_cost)


@dataclass(frozen=True, kw_only=True)
class RememberingSenses(Senses):
    """Senses of which some repeat the spikes that delayed synapses bring from the last decision."""

    lasting: Number
    """The share of its rate that a neuron keeps for the next decision."""

    def state(self) -> Mapping[str, Any]:
        return {**super().state(), "echo": Input(), "ended": Input(), "heard": 0.0, "kept": 0.0}

    def drive(self, s: Any) -> Tensor:
        echo, kept = s.echo * (1 - s.ended), s.kept * (1 - s.ended)
        s.heard = s.heard * (s.clock > 1) + echo / (self.timing.steps - 1)
        next_rate = self.lasting * torch.maximum(kept, s.heard)
        s.kept = torch.where(s.clock == self.timing.steps, next_rate, kept)
        return torch.maximum(super().drive(s), torch.maximum(echo, kept))


@dataclass(frozen=True)
class Integrator(NeuronModel):
    """An integrate-and-fire neuron without a leak, which resets by subtraction."""

    def state(self) -> Mapping[str, Any]:
        return {"v": Uncompensated(0.5)}

    def step(self, s: Any) -> Tensor:
        v = (s.v + s.input_ex + s.input_in).clamp(min=-1)
        s.v = (v - (spike := v >= 1).float()).clamp(max=1)
        return spike


@dataclass(frozen=True, kw_only=True)
class Layer(Counted):
    """A hidden layer of any neuron model, whose input passes through the layer's inhibition."""

    neuron: NeuronModel
    inhibition: bool
    bias: Number

    def state(self) -> Mapping[str, Any]:
        own = {**super().state(), "drive": Input(), "input_gain": 1.0}
        own |= {"charge": Uncompensated(0.0), "passed": 0.0} if self.inhibition else {}
        return joined_state(own, self.neuron, "agent.neuron")

    def step(self, s: Any) -> Tensor:
        has_input = s.clock > self.lag + 1
        # The fewer spikes the senses can afford, the more each of them counts.
        drive = s.drive if self.lag else s.drive * (1 / (1 - self.activity_cost))
        drive = self._inhibited(s, drive, has_input) if self.inhibition else drive
        drive = drive - HIDDEN_COST * self.activity_cost * has_input
        spikes = self.neuron.step(View(s, input_ex=drive.clamp(min=0), input_in=drive.clamp(max=0)))
        if spikes is None:
            raise InputError("agent.neuron must return its spikes from step")
        self.count(s, spikes)
        # The next layer gets only whole spikes, so there the engine must warn of a fraction.
        return spikes.floor() if spikes.is_floating_point() and not self.feeds_a_layer else spikes

    def _inhibited(self, s: Any, drive: Tensor, has_input: Tensor) -> Tensor:
        """Holds the layer's mean input at the bias, and scales a spread down that is too wide.

        It goes by the decision's input so far, since that of one step is a few random spikes.
        """
        steps = s.clock - (self.lag + 1)
        s.charge = s.charge * has_input + drive
        excess = s.charge - s.mean(s.charge)
        spread = torch.sqrt(s.mean(excess * excess))
        s.input_gain = (_WIDEST_SPREAD * steps / (spread + 1e-6)).clamp(max=1)
        before, s.passed = s.passed * has_input, s.input_gain * excess + self.bias * steps
        passes: Tensor = s.passed - before
        return passes


@dataclass(frozen=True, kw_only=True)
class Dendrites(Timed):
    """Takes in the feedback to a layer, and weighs it by the slope of each neuron's rate."""

    layer: str

    def state(self) -> Mapping[str, Any]:
        return {
            **self.timing.clock(self.timing.fed_back),
            **signals(self.layer, "rate", "input_gain"),
            **{"top_down": Input(), "feedback": 0.0, "feedback_power": 0.0, "power": 0.0},
        }

    def step(self, s: Any) -> None:
        slope = torch.where((s.rate > 0) & (s.rate < _SATURATED), 1.0, _SLOPE_OUTSIDE)
        s.feedback = s.top_down * slope * s.input_gain
        s.feedback_power, s.power = s.sum(s.feedback * s.feedback), s.sum(s.rate * s.rate)
