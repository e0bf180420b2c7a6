"""Feedback-modulated TD-STDP, after Chung and Kozma (2020), with one update a window.

The kernel sums each synapse's spike pairs, e. The rest is PyTorch, with rates in spikes per ms:

    V = value_gain mean(critic rate) + value_offset      p = softmax(policy_gain action rates)
    z_critic = critic_trace z_critic + e                 z_actor = actor_trace z_actor + (a - p) e
    delta = r + gamma V' - V                             w += learning_rate delta z

Unlike the actor-critic's, this TD error is signed and is computed outside the network.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, ClassVar

import torch
from torch import Tensor

import torchsnn_rl as snn
from torchsnn_rl import Duration, Milliseconds, Millivolts, NotNegative, Number, Positive, Share
from torchsnn_rl.agents.base import Agent, AgentConfig, Batch, ScalesRewards, raster_of
from torchsnn_rl.checking.errors import about
from torchsnn_rl.checking.values import Count, check_fields, steps_in
from torchsnn_rl.coding.decoders import sample, softmax, spike_counts
from torchsnn_rl.coding.encoders import Encoder, Encoding
from torchsnn_rl.envs.base import Spaces, Step
from torchsnn_rl.machine.devices import may_hold

DT = 1.0
INPUTS = 40
"""The active inputs that the weights and learning rates are stated for."""


@dataclass(frozen=True, kw_only=True)
class TdStdp(AgentConfig):
    """Chung and Kozma's spiking actor-critic, in which a TD error gates the STDP traces."""

    kind: ClassVar = "td_stdp"
    window: Duration = 20.0
    """The time for one decision."""
    encoder: Encoding = field(default_factory=Encoding)
    """How an observation becomes the rates of the input neurons."""
    critic_neurons: Count = 40
    """The critic's neurons, whose mean rate gives the value."""
    neurons_per_action: Count = 20
    """The neurons for each action, whose mean rate gives its preference."""
    tau_m: Annotated[Milliseconds, Positive] = 100.0
    """The membrane time constant."""
    threshold: Annotated[Millivolts, Positive] = 13.0
    """The threshold, above rest. The lowest voltage is as far below."""
    initial_weight: Annotated[Millivolts, NotNegative] = 0.1
    """Weights start uniform between zero and this."""
    tau_pre: Annotated[Milliseconds, Positive] = 20.0
    """How long a pre spike can pair with a later post spike."""
    value_gain: Number = 2.0
    """The gain from the critic's spikes per ms to the value."""
    value_offset: Number = -0.2
    """The value of a silent critic."""
    policy_gain: Number = 25.0
    """The gain from an action's spikes per ms to the log of its odds."""
    gamma: Annotated[Number, Share] = 0.98
    """The discount for each decision."""
    reward_scale: Number | None = None
    """The factor on rewards; by default one over the largest discounted return so far."""
    critic_trace: Annotated[Number, Share] = 0.6
    """The share of the critic's credit that is left one decision later."""
    actor_trace: Annotated[Number, Share] = 0.7
    """The share of the actor's credit that is left one decision later."""
    critic_learning_rate: Number = 0.1
    """The gain from TD error times trace to a weight change, in mV."""
    actor_learning_rate: Number = 0.08
    """The gain from TD error times trace to a weight change, in mV."""

    def __post_init__(self) -> None:
        check_fields(self)
        steps_in(self.window, DT, "window", least=1)

    def network(self, encoder: Encoder, actions: int) -> snn.Network:
        """Returns the network for an encoder's inputs and a number of actions."""

        def neurons(size: int) -> snn.Lif:
            bounds = {"v_th": self.threshold, "v_min": -self.threshold, "e_l": 0.0, "v_reset": 0.0}
            return snn.Lif(size, synapse=snn.VoltageJump(), tau_m=self.tau_m, t_ref=0.0, **bounds)  # type: ignore[arg-type]

        # The pre trace is a running mean of the spikes, and the window averages it.
        pairs = snn.PairEligibility(a_plus=1 / self.tau_pre / self.window, tau_plus=self.tau_pre)
        weight = snn.Uniform(0.0, self.initial_weight * INPUTS / encoder.activity)
        populations = {
            "input": snn.BernoulliSource(encoder.size),
            "critic": neurons(self.critic_neurons),
            "actor": neurons(actions * self.neurons_per_action),
        }
        plastic = partial(snn.Projection, "input", weight=weight, delay=DT, plasticity=pairs)
        return snn.Network(populations, {name: plastic(name) for name in ("critic", "actor")}, DT)  # type: ignore[arg-type]

    def build(self, spaces: Spaces, batch: Batch) -> Agent:
        with about("agent"):
            return TdStdpAgent(self, spaces, batch)


class TdStdpAgent(ScalesRewards):
    saved = (*ScalesRewards.saved, "draws", "z_critic", "z_actor", "value")

    def __init__(self, config: TdStdp, spaces: Spaces, batch: Batch) -> None:
        self._config, self._actions = config, spaces.actions
        self._encoder = config.encoder.build(spaces.observation, batch.device)
        self.sim = batch.simulate(config.network(self._encoder, spaces.actions))
        self.draws = batch.stream("actions")
        self.z_critic = torch.zeros_like(self.sim.weights("critic").contiguous())
        self.z_actor = torch.zeros_like(self.sim.weights("actor").contiguous())
        self.value = self.recent_reward = batch.each(0.0)
        self.largest_reward = batch.each(1e-6)

        each, scale = batch.each, INPUTS / self._encoder.activity
        self._gamma, self._value_offset = each(config.gamma), each(config.value_offset)
        self._reward_scale = None if config.reward_scale is None else each(config.reward_scale)
        self._value_gain = each(config.value_gain / (config.critic_neurons * config.window))
        self._policy_gain = each(config.policy_gain / (config.neurons_per_action * config.window))
        self._critic_rate = each(config.critic_learning_rate * scale)
        self._actor_rate = each(config.actor_learning_rate * scale)
        self._critic_trace, self._actor_trace = each(config.critic_trace), each(config.actor_trace)
        self._choices = torch.eye(spaces.actions, device=batch.device)

    def act(self, step: Step) -> Tensor:
        final_value = self._value_if_truncated(step)
        window = self._present(step.observation)
        spikes = spike_counts(window, "actor", self._actions)
        policy = softmax(spikes * self._policy_gain[:, None])
        actions = policy.argmax(1) if self.deterministic else sample(policy, self.draws.draw())
        if self.sim.learning:
            self._learn(step, self._value(window), final_value, self._choices[actions] - policy)
        return actions

    def forget_episode(self) -> None:
        super().forget_episode()
        self.z_critic.zero_()
        self.z_actor.zero_()

    def raster(self, step: Step) -> dict[str, Tensor]:
        return raster_of(self.sim.network.populations, partial(self._present, step.observation))

    def _learn(self, step: Step, value: Tensor, final_value: Tensor, gradient: Tensor) -> None:
        going_on = ~(step.terminated | step.truncated)
        future = value.where(going_on, final_value)
        delta = self._scaled(step.reward, ~going_on) + self._gamma * future - self.value
        for name, z, rate in (
            ("critic", self.z_critic, self._critic_rate),
            ("actor", self.z_actor, self._actor_rate),
        ):
            self.sim.change_weights(name, z * (delta * rate)[:, None, None])

        self.value = value
        feedback = gradient.repeat_interleave(self._config.neurons_per_action, 1)[:, None]
        self.z_critic.mul_((self._critic_trace * going_on)[:, None, None])
        self.z_critic.add_(self.sim.read("critic.eligibility"))
        self.z_actor.mul_((self._actor_trace * going_on)[:, None, None])
        self.z_actor.add_(self.sim.read("actor.eligibility").mul_(feedback))

    def _value_if_truncated(self, step: Step) -> Tensor:
        """Returns the value of the final observation after a truncation, and else 0."""
        if not self.sim.learning or not may_hold(step.truncated):
            return torch.zeros_like(self.value)
        window = self._present(step.final_observation, agents=step.truncated)
        return self._value(window) * step.truncated

    def _scaled(self, reward: Tensor, ended: Tensor) -> Tensor:
        if self._reward_scale is not None:
            return reward * self._reward_scale
        return reward / self.largest_return(reward, ended, self._gamma)

    def _present(self, observation: Tensor, **options: Any) -> snn.Window:
        rates = self._encoder.encode(observation) * (1000 / DT)
        return self.sim.run(self._config.window, rates={"input": rates}, **options)

    def _value(self, window: snn.Window) -> Tensor:
        return window.counts["critic"].sum(1) * self._value_gain + self._value_offset
