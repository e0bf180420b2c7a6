"""What every batch of agents offers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from torchsnn_rl.checking.errors import counted
from torchsnn_rl.checking.values import Number, per_agent
from torchsnn_rl.engine import backends
from torchsnn_rl.engine.simulation import Simulation
from torchsnn_rl.engine.window import Window
from torchsnn_rl.envs.base import Spaces, Step
from torchsnn_rl.lockstep.randomness import Stream
from torchsnn_rl.lockstep.state import Stateful
from torchsnn_rl.lockstep.sums import running_sum
from torchsnn_rl.machine import memory
from torchsnn_rl.network.network import Network

_COPIES = 4  # of the state while a checkpoint is written: live, copied, serialised, and a spare


@dataclass(frozen=True)
class Batch:
    """Which agents run, and where."""

    seeds: Sequence[int]
    backend: str = "auto"
    threads: int | None = None
    learning: bool = True
    lesions: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.seeds)

    @cached_property
    def chosen_backend(self) -> str:
        return backends.choose(self.backend, agents=len(self), threads=self.threads)

    @cached_property
    def device(self) -> torch.device:
        return backends.device_of(self.chosen_backend)

    def simulate(self, network: Network) -> Simulation:
        self.require(Simulation.bytes_per_agent(network))
        sim = Simulation(network, self.seeds, self.chosen_backend, self.threads)
        sim.learning = self.learning
        for name in self.lesions:
            sim.lesion(name)
        return sim

    def require(self, bytes_per_agent: float) -> None:
        """Refuses a batch whose state, with the copies that saving it takes, cannot fit."""
        what = f"training {counted(len(self), 'agent')} of {memory.in_words(bytes_per_agent)} each"
        size = _COPIES * len(self) * bytes_per_agent
        for device in {torch.device("cpu"), self.device}:
            memory.require(size, what, "lower seeds or the size of the task", device)

    def each(self, value: Number) -> Tensor:
        """A setting as [agents]. In a sweep, settings of the type Number differ between agents."""
        return torch.tensor(per_agent(value, len(self)), dtype=torch.float32, device=self.device)

    def stream(self, name: str, width: int | None = None, below: int | None = None) -> Stream:
        return Stream(self.seeds, name, self.device, width, below)


class Agent(Stateful):
    """`saved` names the attributes that a checkpoint must hold."""

    def act(self, step: Step) -> Tensor:
        """Learns from what the last actions led to, and returns the next ones, [agents]."""
        raise NotImplementedError

    def forget_episode(self) -> None:
        """The next step will come from a new environment."""

    def preferences(self) -> Tensor | None:
        """[agents, states, actions], if the agent holds a strength for each."""
        return None

    def values(self) -> Tensor | None:
        """[agents, states], if the agent holds a value for each."""
        return None

    def diverged(self) -> Tensor:
        """[agents]: whether what the agent has learnt is no longer finite."""
        state = self.state_dict().values()
        return ~torch.stack([x.reshape(len(x), -1).isfinite().all(1).cpu() for x in state]).all(0)


class SpikingAgent(Agent):
    sim: Simulation

    def forget_episode(self) -> None:
        self.sim.reset()

    def diverged(self) -> Tensor:
        return self.sim.diverged()

    def raster(self, step: Step) -> dict[str, Tensor]:
        """Runs a window on `step`, for its spikes: [agents, steps, neurons] of each population."""
        return {}


class AgentConfig:
    """The settings of an agent. Subclasses are frozen dataclasses."""

    kind: ClassVar[str]
    takes_any_action: ClassVar[bool] = False
    """Whether its agent can act where `Spaces.actions` is 0, by `Spaces.action_kind`."""

    def build(self, spaces: Spaces, batch: Batch) -> Agent:
        raise NotImplementedError


def raster_of(populations: Iterable[str], show: Callable[..., Window]) -> dict[str, Tensor]:
    """The spikes of each population, in the window that `show(record=...)` runs."""
    names = {name: f"{name}.spikes" for name in populations}
    recorded = show(record=list(names.values())).recorded
    return {name: recorded[variable] for name, variable in names.items()}


def softmax(logits: Tensor) -> Tensor:
    """Unlike PyTorch's, it rounds in the same way wherever an agent is in the batch."""
    odds = (logits - logits.amax(1, keepdim=True)).double().exp().float()
    return odds / running_sum(odds)[:, -1:]


def sample(probabilities: Tensor, uniform: Tensor) -> Tensor:
    return (running_sum(probabilities)[:, :-1] <= uniform[:, None]).sum(1)


def best(scores: Tensor, uniform: Tensor) -> Tensor:
    """The index of each agent's highest score. `uniform`, of the same shape, breaks ties."""
    return uniform.where(scores == scores.amax(1, keepdim=True), -1).argmax(1)
