"""The base classes of a batched environment and of its settings."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import gymnasium
import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.checking.values import Array
from torchsnn_rl.envs.actions import Actions
from torchsnn_rl.lockstep.state import Stateful
from torchsnn_rl.machine.devices import fetched


class Step(NamedTuple):
    """The result of the last actions, with an entry for each agent. Episodes restart themselves."""

    observation: Tensor
    """What to act on: after the end of an episode, the first observation of the next. It is an
    index for a Discrete space, and a flat vector for any other."""
    reward: Tensor
    terminated: Tensor
    truncated: Tensor
    final_observation: Tensor
    """Where the action led, before any restart."""
    discomfort: Tensor

    @classmethod
    def first(cls, observation: Tensor) -> "Step":
        """Returns the step that opens a run: an observation, with no reward and no ending."""
        zero = torch.zeros(len(observation), device=observation.device)
        return cls(observation, zero, zero.bool(), zero.bool(), observation, zero)

    def on_host(self) -> tuple[Tensor, Tensor, Array, Array, Array]:
        """Returns the observation, the final one, the reward and the two flags, in one transfer.

        The observations are tensors of doubles, [agents, entries], and the rest NumPy arrays.
        """
        observation, final, reward, terminated, truncated = fetched(
            self.observation, self.final_observation, self.reward, self.terminated, self.truncated
        )
        flags = terminated[:, 0] > 0, truncated[:, 0] > 0
        return torch.from_numpy(observation), torch.from_numpy(final), reward[:, 0], *flags


class _Sizes(NamedTuple):
    observation: gymnasium.Space
    actions: int


class Spaces(_Sizes):
    """A task's observation space, and its number of actions, or 0 if those are not `Discrete`."""

    @property
    def action_kind(self) -> Actions:
        """The shape and the choices of an action, for any action space."""
        return vars(self).get("kind") or Actions(gymnasium.spaces.Discrete(self.actions))

    def with_actions(self, kind: Actions) -> "Spaces":
        """Returns a copy whose `action_kind` is `kind`."""
        spaces = Spaces(*self)
        vars(spaces)["kind"] = kind  # not in the tuple, which users unpack
        return spaces


class Env(Stateful):
    """One environment for each agent."""

    last: Step
    facts: dict[str, Tensor]
    """What the metrics need to know of the last step. "ended" says that a trial was completed."""

    def step(self, actions: Tensor) -> Step:
        raise NotImplementedError

    def catch_up(self) -> None:
        """Brings the environments to a state that was loaded, or raises if it cannot."""

    def repeats(self) -> bool:
        """Whether its seed and actions alone decide an episode."""
        return True

    def close(self) -> None:
        """Releases windows, files and processes."""

    def state_dict(self) -> dict[str, Tensor]:
        last = {f"last.{name}": value.clone() for name, value in self.last._asdict().items()}
        return super().state_dict() | last

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        super().load_state_dict(state)
        device = self.last.reward.device
        self.last = Step(*(state[f"last.{name}"].to(device, copy=True) for name in Step._fields))


class Task:
    """The settings of an environment. Subclasses are frozen dataclasses."""

    kind: ClassVar[str]
    recent: ClassVar[int] = 500
    """The decisions that the metrics look back on."""
    watched: ClassVar[slice] = slice(0)
    """The states whose weights are worth drawing over time."""

    @property
    def spaces(self) -> Spaces:
        raise NotImplementedError

    def build(self, seeds: Sequence[int], device: torch.device, purpose: str = "training") -> Env:
        """Returns an environment for each seed. Each `purpose` has its own random numbers."""
        raise NotImplementedError

    def metrics(self, facts: Mapping[str, Array], preferences: Array | None) -> dict[str, Array]:
        """Scores each agent from its facts, [agents, decisions], and its action strengths."""
        raise NotImplementedError


def mean_where(values: Array, counted: Array) -> Array:
    """Returns each agent's mean over the counted values, or NaN if there are none."""
    with np.errstate(invalid="ignore"):
        return np.where(counted, values, 0).sum(1, dtype=np.float64) / counted.sum(1)
