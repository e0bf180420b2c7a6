"""Distributions of weights, delays and neurons' numbers. Each agent draws its own."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np

from torchsnn_rl.checking.errors import about
from torchsnn_rl.checking.values import (
    Array,
    Drawn,
    Finite,
    NotNegative,
    Number,
    PerAgent,
    check_fields,
    check_order,
    listed,
)


def _own(value: Number, agent: int) -> float:
    return value.values[agent] if isinstance(value, PerAgent) else value


@dataclass(frozen=True)
class Normal(Drawn):
    mean: Annotated[Number, Finite]
    sd: Annotated[Number, NotNegative]

    def __post_init__(self) -> None:
        with about("Normal"):
            check_fields(self)

    @property
    def ceiling(self) -> float:
        """A value that one draw in a billion exceeds."""
        return max(listed(self.mean + 6 * self.sd))

    def draw(self, random: np.random.Generator, count: int, agent: int) -> Array:
        return random.normal(_own(self.mean, agent), _own(self.sd, agent), count)


@dataclass(frozen=True)
class NormalAbove(Normal):
    """A mean that lies on `floor` asks for the lower half of the draws to start there."""

    floor: Number

    def draw(self, random: np.random.Generator, count: int, agent: int) -> Array:
        draws, floor = super().draw(random, count, agent), _own(self.floor, agent)
        return draws.clip(min=floor) if _own(self.mean, agent) == floor else draws


@dataclass(frozen=True)
class Uniform(Drawn):
    low: Annotated[Number, Finite]
    high: Annotated[Number, Finite]

    def __post_init__(self) -> None:
        with about("Uniform"):
            check_fields(self)
            check_order(self, "low", "high")

    @property
    def ceiling(self) -> float:
        return max(listed(self.high))

    def draw(self, random: np.random.Generator, count: int, agent: int) -> Array:
        return random.uniform(_own(self.low, agent), _own(self.high, agent), count)


Distribution: TypeAlias = Normal | Uniform
