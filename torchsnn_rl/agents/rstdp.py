"""The agent without a critic: inputs reach the motor neurons, and reward is dopamine.

The defaults are the thesis's (section 4.1).
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import torch
from torch import Tensor

from torchsnn_rl import Lif, Network, PoissonNoise, PoissonSource
from torchsnn_rl.agents.base import Agent, Batch
from torchsnn_rl.agents.circuit import CircuitAgent, Interface, lateral_inhibition
from torchsnn_rl.agents.encoders import Encoder
from torchsnn_rl.agents.synapses import PlasticSynapses
from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import (
    Count,
    Duration,
    Hertz,
    NotNegative,
    Number,
    Positive,
    Share,
    check_fields,
)
from torchsnn_rl.envs.base import Spaces, Step

_POLICY = PlasticSynapses(
    weight=1300.0,
    weight_sd=1.0,
    w_min=500.0,
    w_max=2000.0,
    a_plus=0.7,
    a_minus=0.3,
    baseline=0.1,
    delay=0.5,
)


@dataclass(frozen=True, kw_only=True)
class RStdp(Interface):
    kind: ClassVar = "rstdp"
    dt: Annotated[Duration, Positive] = 0.1
    """The step of the simulation."""
    policy: PlasticSynapses = _POLICY
    """The synapses from the inputs to the motor neurons."""
    dopamine_neurons: Count = 3
    """How many neurons turn the reward into dopamine."""
    neurons_per_action: Count = 1
    """The motor neurons for each action."""
    motor_noise_rate: Annotated[Hertz, NotNegative] = 1000.0
    """Of the Poisson input that makes the motor neurons explore."""
    motor_noise_weight: Number = 100.0
    """Of that input, in pA."""
    lateral_inhibition: Number | None = None
    """The weight from each motor neuron to its rivals."""
    mean_reward_rate: Annotated[Number, Share] = 0.0
    """Only the reward above a running mean counts. This is how fast the mean follows."""
    mean_reward_per_state: bool = False
    """Whether each state has a running mean of its own."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self)

    def network(self, encoder: Encoder, actions: int) -> Network:
        noise = PoissonNoise(self.motor_noise_rate, self.motor_noise_weight)
        populations = {
            "input": PoissonSource(encoder.size),
            "motor": Lif(actions * self.neurons_per_action, noise=noise),
            "dopamine": Lif(self.dopamine_neurons),
        }
        policy = self.policy.projection("input", "motor", self.window, encoder.activity)
        projections = {"policy": policy}
        if self.lateral_inhibition is not None:
            projections["rivalry"] = lateral_inhibition(
                actions, self.neurons_per_action, self.lateral_inhibition, self.dt
            )
        return Network(populations, projections, self.dt)  # type: ignore[arg-type]

    def build(self, spaces: Spaces, batch: Batch) -> Agent:
        return RStdpAgent(self, spaces, batch)


class RStdpAgent(CircuitAgent):
    saved = (*CircuitAgent.saved, "mean_reward", "context")

    def __init__(self, config: RStdp, spaces: Spaces, batch: Batch) -> None:
        encoder = config.encoder.build(spaces.observation, batch.device)
        self._per_state = config.mean_reward_per_state
        if self._per_state and encoder.states is None:
            raise InputError("agent.mean_reward_per_state needs one-hot Discrete observations")
        super().__init__(config, config.network(encoder, spaces.actions), encoder, spaces, batch)
        self._rate = batch.each(config.mean_reward_rate if batch.learning else 0.0)[:, None]
        means = (encoder.states or 1) if self._per_state else 1
        self.mean_reward = torch.zeros(len(batch), means, device=batch.device)
        self.context = torch.zeros(len(batch), 1, dtype=torch.int64, device=batch.device)

    def preferences(self) -> Tensor | None:
        return self.by_state("policy", self._actions)

    def _currents(self, step: Step) -> dict[str, Tensor]:
        surprise = step.reward[:, None] - self.mean_reward.gather(1, self.context)
        self.mean_reward.scatter_add_(1, self.context, self._rate * surprise)
        if self._per_state:
            self.context = step.observation[:, None]
        return {"dopamine": surprise.clamp(min=0) * self._reward_current[:, None]}
