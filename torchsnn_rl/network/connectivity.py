"""Which pairs of neurons a projection joins.

Each pattern gives the `capacity` that holds any agent's synapses, and their `pairs`. There,
`recurrent` says that both ends are the same population.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from torchsnn_rl.errors import InputError, about
from torchsnn_rl.values import Array, PerAgent, as_array, check

Pairs: TypeAlias = tuple[Array, Array]


def _pairs_at(positions: Array, post: int, skip_diagonal: bool) -> Pairs:
    rows, columns = np.divmod(positions, post)
    kept = rows != columns if skip_diagonal else slice(None)
    return rows[kept], columns[kept]


@dataclass(frozen=True)
class AllToAll:
    autapses: bool = True
    """Whether a neuron of a recurrent projection reaches itself."""

    def capacity(self, pre: int, post: int) -> int:
        return pre * post

    def pairs(self, pre: int, post: int, recurrent: bool, random: np.random.Generator) -> Pairs:
        return _pairs_at(np.arange(pre * post), post, recurrent and not self.autapses)


@dataclass(frozen=True)
class OneToOne:
    def capacity(self, pre: int, post: int) -> int:
        if pre != post:
            raise InputError(f"OneToOne needs populations of one size, not {pre} and {post}")
        return pre

    def pairs(self, pre: int, post: int, recurrent: bool, random: np.random.Generator) -> Pairs:
        return np.arange(pre), np.arange(post)


@dataclass(frozen=True)
class Explicit:
    """Synapse i runs from neuron pre[i] to neuron post[i]."""

    pre: Sequence[int]
    post: Sequence[int]

    def __post_init__(self) -> None:
        with about("Explicit"):
            for name in ("pre", "post"):
                indices = as_array(getattr(self, name), name)
                whole = np.isfinite(indices) & (indices == indices.round()) & (indices >= 0)
                if indices.ndim != 1 or not whole.all():
                    raise InputError(f"{name} must be a list of neuron indices, from 0")
                object.__setattr__(self, name, tuple(map(int, indices)))
            if len(self.pre) != len(self.post):
                raise InputError(f"pre has {len(self.pre)} indices and post has {len(self.post)}")
            seen = set()
            for pair in zip(self.pre, self.post, strict=True):
                if pair in seen:
                    raise InputError(f"the pair {pair} comes twice; use a second projection")
                seen.add(pair)

    def capacity(self, pre: int, post: int) -> int:
        for name, indices, size in (("pre", self.pre, pre), ("post", self.post, post)):
            if max(indices, default=0) >= size:
                raise InputError(f"{name} index {max(indices)} is outside a population of {size}")
        return len(self.pre)

    def pairs(self, pre: int, post: int, recurrent: bool, random: np.random.Generator) -> Pairs:
        return np.array(self.pre, dtype=np.int64), np.array(self.post, dtype=np.int64)


@dataclass(frozen=True)
class FixedProbability:
    """Each pair is joined with probability p. Each agent draws its own pairs."""

    p: float
    autapses: bool = True

    def __post_init__(self) -> None:
        with about("FixedProbability"):
            if isinstance(self.p, PerAgent):
                raise InputError("p sets the size of the projection, so it cannot be a PerAgent")
            check(self, share="p")

    def capacity(self, pre: int, post: int) -> int:
        """Eight standard deviations above the mean."""
        mean = pre * post * self.p
        return min(math.ceil(mean + 8 * math.sqrt(mean * (1 - self.p))) + 8, pre * post)

    def pairs(self, pre: int, post: int, recurrent: bool, random: np.random.Generator) -> Pairs:
        # Drawing the gaps between synapses takes no work for the pairs that stay apart.
        gaps = random.geometric(self.p or 1.0, self.capacity(pre, post) if self.p else 0)
        positions = np.minimum(gaps, pre * post + 1).cumsum() - 1
        return _pairs_at(positions[positions < pre * post], post, recurrent and not self.autapses)


Connectivity: TypeAlias = AllToAll | OneToOne | Explicit | FixedProbability
