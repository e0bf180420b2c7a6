"""The base classes of an agent and of its settings."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from torchsnn_rl.checking.errors import counted
from torchsnn_rl.checking.values import Array, Number, per_agent
from torchsnn_rl.engine import backends
from torchsnn_rl.engine.simulation import Simulation
from torchsnn_rl.engine.window import Window
from torchsnn_rl.envs.base import Spaces, Step
from torchsnn_rl.lockstep.randomness import Stream
from torchsnn_rl.lockstep.state import Stateful
from torchsnn_rl.machine import memory
from torchsnn_rl.network.network import Network

_COPIES = 4  # of the state while a checkpoint is written: live, copied, serialised, and a spare


@dataclass(frozen=True)
class Batch:
    """The seeds of the agents that run in lockstep, and the backend that runs them.

    >>> Batch(seeds=[0, 1, 2], backend="cpu").each(0.5)
    tensor([0.5000, 0.5000, 0.5000])
    """

    seeds: Sequence[int]
    backend: str = "auto"
    threads: int | None = None
    learning: bool = True
    lesions: Sequence[str | tuple[str, Any]] = ()
    """Names, or pairs of a name and its kind, as `Simulation.lesion` takes them."""

    def __len__(self) -> int:
        return len(self.seeds)

    @cached_property
    def chosen_backend(self) -> str:
        """The backend's name, with `auto` resolved."""
        return backends.choose(self.backend, agents=len(self), threads=self.threads)

    @cached_property
    def device(self) -> torch.device:
        """Where the agents' tensors belong."""
        return backends.device_of(self.chosen_backend)

    def simulate(self, network: Network) -> Simulation:
        """Returns a simulation of the network for these seeds, with the batch's lesions."""
        self.require(Simulation.bytes_per_agent(network))
        sim = Simulation(network, self.seeds, self.chosen_backend, self.threads)
        sim.learning = self.learning
        self.lesion(sim)
        return sim

    def lesion(self, sim: Simulation) -> None:
        """Applies the batch's lesions to a simulation."""
        for part in self.lesions:
            sim.lesion(*((part,) if isinstance(part, str) else part))

    def require(self, bytes_per_agent: float) -> None:
        """Refuses a batch whose state, with the copies that saving it takes, cannot fit."""
        what = f"training {counted(len(self), 'agent')} of {memory.in_words(bytes_per_agent)} each"
        size = _COPIES * len(self) * bytes_per_agent
        for device in {torch.device("cpu"), self.device}:
            memory.require(size, what, "lower seeds, or the size of the agent or the task", device)

    def each(self, value: Number) -> Tensor:
        """Returns a setting as [agents], since in a sweep a `Number` differs between agents."""
        return torch.tensor(per_agent(value, len(self)), dtype=torch.float32, device=self.device)

    def stream(self, name: str, width: int | None = None, below: int | None = None) -> Stream:
        """Returns a source of uniform numbers for each seed, or of integers below `below`."""
        return Stream(self.seeds, name, self.device, width, below)


class Agent(Stateful):
    """A batch of agents that act and learn. `saved` names the attributes of a checkpoint."""

    deterministic: bool = False
    """Whether `act` should take the likeliest action, and not draw one. A `Policy` sets it."""

    def act(self, step: Step) -> Tensor:
        """Learns from what the last actions led to, and returns the next ones, [agents]."""
        raise NotImplementedError

    def forget_episode(self) -> None:
        """Clears activity and traces, because the next step comes from a new environment."""

    def preferences(self) -> Tensor | None:
        """Returns the action strengths as [agents, states, actions], or None if it has none."""
        return None

    def values(self) -> Tensor | None:
        """Returns the state values as [agents, states], or None if it has none."""
        return None

    def diverged(self) -> Tensor:
        """Tells for each agent whether what it has learnt is no longer finite."""
        state = self.state_dict().values()
        return ~torch.stack([x.reshape(len(x), -1).isfinite().all(1).cpu() for x in state]).all(0)


class Approximation(NamedTuple):
    """A network of standard neurons that acts like an agent, from rest in each decision."""

    network: Network
    input: str
    """Its source, which takes the spikes of the agent's population of that name."""
    readout: str
    """The population whose spikes give the output, by `weights`, [neurons, outputs], and `bias`."""
    weights: Array
    bias: Array
    choose: Callable[[Array], Array]
    """Gives the actions for the output, summed over a decision's steps."""
    changes: str
    """How it differs from the agent."""
    originals: Mapping[str, str]
    """The agent's projection that each of its own stands for, and that "readout" does."""


class SpikingAgent(Agent):
    """An agent whose spiking network is the simulation `sim`."""

    sim: Simulation

    def forget_episode(self) -> None:
        self.sim.reset()

    def diverged(self) -> Tensor:
        return self.sim.diverged()

    def raster(self, step: Step) -> dict[str, Tensor]:
        """Runs one window, and returns each population's spikes as [agents, steps, neurons]."""
        return {}

    def acting_projections(self) -> list[str]:
        """Returns the projections that `Policy.cost` counts: all but those that only teach."""
        return list(self.sim.network.projections)

    def approximation(self) -> Approximation | None:
        """Returns the first agent's nearest network that NIR can say, if it knows of one."""
        return None


class ScalesRewards(SpikingAgent):
    """A spiking agent that tracks its largest discounted return, to scale its rewards by it.

    Start `recent_reward` and `largest_reward` as zeros of [agents]: tensors, or NumPy arrays.
    """

    saved: ClassVar[tuple[str, ...]] = ("sim", "recent_reward", "largest_reward")
    recent_reward: Any
    largest_reward: Any

    def largest_return(self, reward: Any, ended: Any, gamma: Any) -> Any:
        """Adds a step's rewards. Returns the largest size that their sum has had in learning."""
        total = gamma * self.recent_reward + reward
        if self.sim.learning:
            self.largest_reward = abs(total).clip(min=self.largest_reward)
        self.recent_reward = total * ~ended
        return self.largest_reward


class AgentConfig:
    """The settings of an agent. Subclasses are frozen dataclasses, with a `kind` and a `build`."""

    kind: ClassVar[str]
    """The name by which `agent=` chooses it."""
    takes_any_action: ClassVar[bool] = False
    """Whether its agent can act where `Spaces.actions` is 0, by `Spaces.action_kind`."""

    def build(self, spaces: Spaces, batch: Batch) -> Agent:
        """Returns new agents for a task with these spaces, one for each seed of the batch."""
        raise NotImplementedError


def raster_of(populations: Iterable[str], present: Callable[..., Window]) -> dict[str, Tensor]:
    """Returns the spikes of each population in the window that `present(record=...)` runs."""
    names = {name: f"{name}.spikes" for name in populations}
    recorded = present(record=list(names.values())).recorded
    return {name: recorded[variable] for name, variable in names.items()}
