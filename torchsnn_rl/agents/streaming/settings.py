"""The settings of the streaming agent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Annotated, ClassVar, Literal

import numpy as np
import torch
from gymnasium import Space
from gymnasium.spaces import Discrete
from torch import Tensor

from torchsnn_rl import (
    Count,
    InputError,
    Network,
    NeuronModel,
    NotNegative,
    Number,
    Positive,
    Share,
    SynapseModel,
)
from torchsnn_rl.agents import (
    Actions,
    Agent,
    AgentConfig,
    Batch,
    Encoder,
    Encoding,
    Spaces,
    SymbolEncoder,
    check_fields,
)

from .agent import StreamingAgent
from .circuit import Circuit
from .timing import Timing


@dataclass(frozen=True, kw_only=True)
class Learning:
    """The step size and the trace decay of the streaming actor or critic."""

    rate: Annotated[Number, NotNegative]
    """About the share of a TD error that one update takes away."""
    trace: Annotated[Number, Share]
    """lambda: how much of the trace outlasts a decision, beside the discount."""

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True, kw_only=True)
class Streaming(AgentConfig):
    """An online spiking actor-critic for Gymnasium tasks with discrete or continuous actions.

    >>> agent = Streaming(hidden=[32, 32], memory=True)
    >>> run = snn.train("control", agent=agent, seeds=2, episodes=1, progress=False)
    """

    kind: ClassVar = "streaming"
    takes_any_action: ClassVar = True
    steps: Count = 20
    """The number of 1 ms steps for which an observation is shown. The inputs rest in the last."""
    neurons: Count = 128
    """The neurons of the actor, and as many of the critic, unless `hidden` is given."""
    fields: Count = 14
    """The input neurons for each number that is observed."""
    weight_sd: Annotated[Number, NotNegative] = 0.13
    """The standard deviation of the first weights, in units of the threshold."""
    bias: Number = -0.07
    """Each neuron's first input in every step. Inhibition holds a layer's mean input there."""
    gamma: Annotated[Number, Share] = 0.995
    """The discount for each decision."""
    critic: Learning = Learning(rate=0.7, trace=0.75)
    """How the value is learnt."""
    actor: Learning = Learning(rate=0.048, trace=0.7)
    """How the policy is learnt."""
    hidden_plasticity: Annotated[Number, NotNegative] = 0.85
    """How much the synapses onto the neurons count beside the readouts'. 0 is the control."""
    patience: Annotated[Number, Positive] = 500_000.0
    """The decisions after which both rates have halved."""
    noise: Annotated[Number, Positive] = 0.3
    """The lasting TD error beyond which rewards count as noisy, and the critic slows."""
    reward_scale: Annotated[Number, Positive] = 20.0
    """What the largest discounted sum of rewards so far is scaled to."""
    novelty: Annotated[Number, NotNegative] = 2.5
    """The bonus for inputs that have seldom spiked."""
    novelty_patience: Annotated[Number, Positive] = 20_000.0
    """The decisions after which that has halved."""
    novelty_endings: Annotated[Number, Positive] = 10.0
    """The episodes that terminate with a positive reward, after which that has halved too."""
    persistence: Annotated[Number, Share] = 0.03
    """The chance, while TD errors are small, that the agent begins to keep its random numbers."""
    entropy: Annotated[Number, NotNegative] = 0.055
    """The weight of the policy's entropy bonus."""
    entropy_patience: Annotated[Number, Positive] = 50_000.0
    """The decisions after which that has halved."""
    revival: Annotated[Number, NotNegative] = 0.2
    """How hard a choice that has nearly died out is pushed back up."""
    revival_patience: Annotated[Number, Positive] = 30_000.0
    """The decisions after which that has halved, counted from the last truncated episode."""
    hidden: Sequence[int] | None = None
    """The widths of the layers, in the actor and in the critic; null is [neurons]."""
    memory: bool = False
    """Whether the senses also repeat the last three observations, and a slow trace of the rest."""
    inhibition: bool = True
    """Whether inhibition holds a layer's mean input at the bias, and limits its spread."""
    neuron: NeuronModel | None = None
    """The model of the hidden neurons; null is an integrate-and-fire neuron without a leak."""
    rule: SynapseModel | None = None
    """The rule of the synapses onto them; null is the agent's three-factor rule."""
    encoder: Literal["numbers"] | Encoding | Callable[[Tensor], Tensor] | None = None
    """By default chosen by the space and its values. `numbers` reads bits and codes as numbers too.
    A function maps [agents, entries] to each input's activity, from 0 to 1."""
    rare_inputs: Annotated[Number, NotNegative] = 1.0
    """How much more the agent learns from, and explores at, inputs that are seldom active."""
    activity_cost: Annotated[Number, Share] = 0.0
    """How much spikes are discouraged: the activity that a sense must exceed before it spikes."""

    def __post_init__(self) -> None:
        check_fields(self)
        if self.steps < 2:
            raise InputError("steps must be 2 or more, since a spike takes a step to arrive")
        if (np.array(getattr(self.activity_cost, "values", self.activity_cost)) == 1).any():
            raise InputError("activity_cost must be below 1, at which no input would ever spike")
        widths = self.widths if isinstance(self.hidden, list | tuple | None) else []
        if not widths or not all(map(_is_a_width, widths)):
            raise InputError(
                "hidden must list the layers' widths, each a whole number, 1 or more, as in "
                f"[64, 64]; not {self.hidden}"
            )
        object.__setattr__(self, "hidden", self.hidden and tuple(self.hidden))
        for name, kind in (("neuron", NeuronModel), ("rule", SynapseModel)):
            if not isinstance(value := getattr(self, name), kind | None):
                raise InputError(f"{name} must be a {kind.__name__}, not {value!r:.60}")
        is_known = self.encoder in (None, "numbers") or isinstance(self.encoder, Encoding)
        if not is_known and not callable(self.encoder):
            raise InputError(
                f'encoder must be an Encoding, a function or "numbers", not {self.encoder!r:.60}'
            )
        if self.rule and (self.rule.period or self.rule.tick_offset or self.rule.signal):
            raise InputError(
                "rule ticks once a decision and gets its signal from the agent; leave out its "
                "period, tick_offset and signal"
            )

    @property
    def widths(self) -> Sequence[int]:
        """The number of neurons in each hidden layer."""
        return [self.neurons] if self.hidden is None else self.hidden

    @property
    def timing(self) -> Timing:
        """The steps of a decision in which each thing happens."""
        return Timing.of(self.steps, len(self.widths))

    def network(self, senses: Encoder, actions: Actions | None = None) -> Network:
        """Returns the whole agent for an encoder's inputs and a task's actions; by default two."""
        return Circuit(self, senses, actions or Actions(Discrete(2))).network

    def build(self, spaces: Spaces, batch: Batch) -> Agent:
        try:
            senses = self._encoder(spaces.observation, len(batch))
            return StreamingAgent(self, senses, spaces.action_kind, batch)
        except InputError as error:
            raise InputError(f"agent: {error}") from None

    def _encoder(self, space: Space, agents: int) -> Encoder:
        if isinstance(self.encoder, Encoding):
            return self.encoder.build(space, torch.device("cpu"))
        if callable(self.encoder):
            return Encoder.of_function(self.encoder, space)
        return SymbolEncoder(space, agents, self.fields, only_numbers=self.encoder == "numbers")


def _is_a_width(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0
