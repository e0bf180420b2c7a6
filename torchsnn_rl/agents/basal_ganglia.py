"""An all-spiking actor-critic whose dopamine neurons signal the TD error linearly.

    cortex --plastic--> motor, whose neurons race; the first to spike silences the others
    cortex --plastic--> striatum --| pallidum --| dopamine <-- reward current
                        striatum --one window later--| dopamine --> level, which the synapses read

Three things differ from `actor_critic`. The nuclei integrate without leak or noise, so their spike
counts are linear in their input. The synapses learn from dopamine above or below its exact tonic
level. And they learn once a window, from the whole window's spikes:

    w += learning_rate delta z            z = trace z + x (critic), or + x (won - 1 / actions)
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from torch import Tensor

import torchsnn_rl as snn
from torchsnn_rl import NotNegative, Number, Positive, Share
from torchsnn_rl.agents.base import Agent, AgentConfig, Batch, ScalesRewards, raster_of
from torchsnn_rl.checking.errors import about
from torchsnn_rl.checking.values import Array, Count, check_fields, per_agent
from torchsnn_rl.coding.adaptive import AdaptiveEncoder
from torchsnn_rl.coding.decoders import winner
from torchsnn_rl.envs.base import Spaces, Step
from torchsnn_rl.network.models import State

WINDOW, SHOWN, DELIBERATION = 64, 58, 16
"""In steps of 1 ms: a decision, the part of it in which the cortex fires, and that before the race.
The pause lets the last spikes reach the dopamine neurons within their own window."""
TONIC, GAIN = 0.5, 0.4
"""A nucleus's spikes per step at rest, and those added for a value or a TD error of 1."""
_SILENCING = -1e6


@dataclass(frozen=True)
class _Clocked(snn.NeuronModel):
    def state(self) -> Mapping[str, Any]:
        return {"clock": 0.0}

    def tick(self, s: State) -> Tensor:
        """Returns this step's number in the window, from 1."""
        s.clock = torch.where(s.clock == WINDOW, 1.0, s.clock + 1)
        return s.clock


@dataclass(frozen=True)
class _Cortex(_Clocked):
    """Input neurons that fire regularly at the rate |current|. A negative one ends an episode."""

    def state(self) -> Mapping[str, Any]:
        return {"clock": 0.0, "phase": snn.Uncompensated(0.5), "goes_on": 1.0}

    def step(self, s: State) -> Tensor:
        phase = s.phase + s.current.abs() * (self.tick(s) <= SHOWN)
        s.phase, s.goes_on = phase - (spike := phase >= 1).float(), s.current >= 0
        return spike


@dataclass(frozen=True, kw_only=True)
class _Nucleus(snn.NeuronModel):
    drive: Number

    def state(self) -> Mapping[str, Any]:
        return {"v": snn.Uncompensated(snn.Uniform(0.0, 1.0))}

    def step(self, s: State) -> Tensor:
        v = (s.v + s.input_ex + s.input_in + (s.current + self.drive)).clamp(-4, 4)
        s.v = v - (spike := v >= 1).float()
        return spike


@dataclass(frozen=True)
class _Level(_Clocked):
    """Sums the dopamine spikes of a window above their tonic count: the TD error."""

    def state(self) -> Mapping[str, Any]:
        return {"clock": 0.0, "error": snn.Uncompensated(0.0)}

    def step(self, s: State) -> None:
        s.error = s.error * (self.tick(s) > 1) + (s.input_ex - TONIC) / (GAIN * SHOWN)


@dataclass(frozen=True, kw_only=True)
class _Motor(_Clocked):
    """Motor neurons that sum their input, add noise, and then race to the threshold. The noise is
    Gumbel's, so the chances of being first are a softmax. A tie is broken at random."""

    cap: Number

    def state(self) -> Mapping[str, Any]:
        return {"clock": 0.0, "v": snn.Uncompensated(0.0), "fired": False, "beaten": False}

    def step(self, s: State) -> Tensor:
        clock, draw, inhibited = self.tick(s), s.uniform(), s.input_in < 0
        noise = -torch.log(-torch.log(draw.clamp(min=1e-7)))
        climb = (self.cap + 6) / (SHOWN - DELIBERATION)
        summed = torch.where(clock <= DELIBERATION + 1, s.input_ex / DELIBERATION, climb)
        s.v = torch.where(clock == 1, noise - self.cap - 4, s.v + summed)
        s.beaten = (clock > 1) & (s.beaten | (inhibited & ~s.fired))
        racing = (clock > DELIBERATION + 1) & (clock < WINDOW) & (s.v > 0) & ~s.beaten
        s.fired = racing & (~inhibited | (draw < 0.5))
        return s.fired


@dataclass(frozen=True, kw_only=True)
class _Corticostriatal(snn.SynapseModel):
    period: float | None = float(WINDOW)
    signal: str | None = "level.error"
    learning_rate: Number
    trace: Number
    low: Number
    high: Number
    forgetting: Number = 0.0
    actions: int = 0
    """The number of actions for the actor, whose synapses count if their neuron won; else 0."""

    def state(self) -> Mapping[str, Any]:
        return {"spikes": 0.0, "z": 0.0}

    def bounds(self) -> tuple[Any, Any]:
        return self.low, self.high

    def on_pre(self, s: State) -> None:
        s.spikes = s.spikes + 1

    def on_tick(self, s: State) -> None:
        x, middle = s.spikes / SHOWN, (self.low + self.high) / 2
        s.w = s.w + (self.learning_rate * s.signal * s.z - self.forgetting * x * (s.w - middle))
        credit = 1 - s.post.beaten - 1 / self.actions if self.actions else 1.0
        s.z, s.spikes = (self.trace * s.z + x * credit) * s.pre.goes_on, 0.0


@dataclass(frozen=True, kw_only=True)
class BasalGanglia(AgentConfig):
    """An all-spiking actor-critic for discrete actions, whose dopamine is the TD error.

    >>> agent = BasalGanglia(gamma=0.9)
    >>> run = snn.train("maze", agent=agent, seeds=2, decisions=20, progress=False)
    """

    kind: ClassVar = "basal_ganglia"
    population: Count = 16
    """The neurons of the striatum, of the pallidum, and of the dopamine nucleus."""
    fields: Count = 8
    """The cortical neurons for each number that is observed."""
    selection: Literal["spike_count", "first_spike"] = "spike_count"
    """Whether the motor neuron with the most spikes acts, or the first to spike."""
    gamma: Annotated[Number, Share] = 0.96
    """The discount: the strength of the indirect path beside the direct one."""
    optimism: Annotated[Number, Share] = 0.5
    """The value that every state starts with, as a share of the largest return."""
    critic_rate: Annotated[Number, NotNegative] = 0.2
    """The share of a TD error by which a state's value moves."""
    critic_trace: Annotated[Number, Share] = 0.5
    """The share of a state's credit that is left one decision later."""
    actor_rate: Annotated[Number, NotNegative] = 10.0
    """What a TD error of 1 adds to the log of an action's odds."""
    actor_trace: Annotated[Number, Share] = 0.3
    """The share of an action's credit that is left one decision later."""
    certainty: Annotated[Number, Positive] = 8.0
    """The log of the highest odds between two actions."""
    forgetting: Annotated[Number, Share] = 0.002
    """The share of its preferences that a state loses in each visit."""

    def __post_init__(self) -> None:
        check_fields(self)

    def network(self, senses: AdaptiveEncoder, actions: int) -> snn.Network:
        """Returns the circuit for an encoder's inputs and a number of actions."""
        size, inputs, dimensions = self.population, float(senses.activity), senses.dimensions
        bound = GAIN * 1.25 / dimensions**0.5
        rate = self.critic_rate * GAIN / inputs
        critic = _Corticostriatal(
            learning_rate=rate, trace=self.critic_trace, low=-bound, high=bound
        )
        cap = self.certainty * (dimensions**0.5 / inputs)
        actor = _Corticostriatal(
            learning_rate=self.actor_rate / inputs,
            trace=self.actor_trace,
            low=0.0,
            high=cap,
            forgetting=self.forgetting / inputs,
            actions=actions,
        )
        populations = {
            "cortex": _Cortex(senses.size),
            "motor": _Motor(actions, cap=cap * inputs),
            "striatum": _Nucleus(size, drive=TONIC),
            "pallidum": _Nucleus(size, drive=2 * TONIC),
            "dopamine": _Nucleus(size, drive=(2 + self.gamma) * TONIC),
            "level": _Level(1),
        }
        first_value, rivals = self.optimism * GAIN / inputs, snn.AllToAll(autapses=False)
        projections = {
            "actor": snn.Projection("cortex", "motor", cap / 2, plasticity=actor),
            "critic": snn.Projection("cortex", "striatum", first_value, plasticity=critic),
            "rivalry": snn.Projection("motor", "motor", _SILENCING, connectivity=rivals),
            "indirect": snn.Projection("striatum", "pallidum", -1 / size),
            "brake": snn.Projection("pallidum", "dopamine", -self.gamma / size),
            "direct": snn.Projection("striatum", "dopamine", -1 / size, WINDOW + 1.0),
            "release": snn.Projection("dopamine", "level", 1 / size),
        }
        return snn.Network(populations, projections, dt=1.0)

    def build(self, spaces: Spaces, batch: Batch) -> Agent:
        with about("agent"):
            return BasalGangliaAgent(self, spaces, batch)


class BasalGangliaAgent(ScalesRewards):
    """Runs the circuit. Only the encoder and the scaling of rewards lie outside it."""

    saved = (*ScalesRewards.saved, "senses", "ties")

    def __init__(self, config: BasalGanglia, spaces: Spaces, batch: Batch) -> None:
        self.senses = AdaptiveEncoder(spaces.observation, len(batch), config.fields)
        self.sim = batch.simulate(config.network(self.senses, spaces.actions))
        self.ties = batch.stream("ties", spaces.actions)
        self.recent_reward, self.largest_reward = np.zeros((2, len(batch)))
        self._gamma, self._actions = per_agent(config.gamma, len(batch)), spaces.actions
        self._record = ["motor.spikes"] * (config.selection == "first_spike")

    def act(self, step: Step) -> Tensor:
        observation, final, reward, terminated, truncated = step.on_host()
        ended, encode = terminated | truncated, self.senses.encode
        if self.sim.learning:
            self.senses.adapt(observation)
        largest = self.largest_return(reward, ended, self._gamma)
        reward = reward / np.maximum(largest, np.abs(reward) + 1e-30)
        if ended.any():  # a blank window after a termination, and the last view after a truncation
            self._present(-encode(final).numpy() * truncated[:, None] - 1e-9, reward, agents=ended)
        window = self._present(encode(observation), reward * ~ended, record=self._record)
        return winner(window, "motor", self._actions, self.ties.draw())

    def raster(self, step: Step) -> dict[str, Tensor]:
        names = [name for name in self.sim.network.populations if name != "level"]
        features = self.senses.encode(step.observation)
        return raster_of(names, partial(self._present, features, np.zeros(len(features))))

    def preferences(self) -> Tensor | None:
        return self.sim.weights("actor").double() if self.senses.states else None

    def values(self) -> Tensor | None:
        return self.sim.weights("critic")[..., 0].double() / GAIN if self.senses.states else None

    def _present(self, features: Array | Tensor, reward: Array, **options: Any) -> snn.Window:
        currents = {"cortex": features, "dopamine": reward[:, None] * (GAIN * SHOWN / WINDOW)}
        return self.sim.run(WINDOW, currents=currents, **options)
