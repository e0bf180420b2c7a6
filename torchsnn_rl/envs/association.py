"""A state is drawn at random, and the action with the same number is rewarded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from gymnasium.spaces import Discrete

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Array
from torchsnn_rl.envs.base import Env, Spaces, Task
from torchsnn_rl.envs.table import Table, TableEnv


@dataclass(frozen=True)
class Association(Task):
    kind: ClassVar = "association"
    recent: ClassVar = 50
    watched: ClassVar = slice(3)
    states: int = 3
    """How many states there are, and as many actions."""

    def __post_init__(self) -> None:
        if not 2 <= self.states <= 1000:
            raise InputError(f"states must be from 2 to 1000, not {self.states}")

    @property
    def spaces(self) -> Spaces:
        return Spaces(Discrete(self.states), self.states)

    def build(self, seeds: Sequence[int], device: torch.device, purpose: str = "training") -> Env:
        right = np.eye(self.states, dtype=bool)
        stay = np.indices(right.shape)[0]
        table = Table(stay, right, right | True, right & False, np.arange(self.states), 1)
        return TableEnv(table, seeds, device, f"states in {purpose}")

    def metrics(self, facts: Mapping[str, Array], preferences: Array | None) -> dict[str, Array]:
        state, action = np.divmod(facts["move"], self.states)
        return {"accuracy": (state == action).mean(1)}
