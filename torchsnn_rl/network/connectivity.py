"""Which pairs of neurons a projection joins.

Each pattern gives the `capacity` that holds any agent's synapses, and their `pairs`. There,
`recurrent` says that both ends lie in one population, where pre neuron i is post neuron
i + `shift`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np

from torchsnn_rl.checking.errors import InputError, about
from torchsnn_rl.checking.values import (
    Array,
    Count,
    PerAgent,
    Share,
    as_array,
    check_fields,
)

Pairs: TypeAlias = tuple[Array, Array]


def _pairs_at(positions: Array, post: int, skip_diagonal: bool, shift: int) -> Pairs:
    rows, columns = np.divmod(positions, post)
    kept = rows + shift != columns if skip_diagonal else slice(None)
    return rows[kept], columns[kept]


@dataclass(frozen=True)
class AllToAll:
    autapses: bool = True
    """Whether a neuron of a recurrent projection reaches itself."""

    def capacity(self, pre: int, post: int) -> int:
        return pre * post

    def pairs(
        self, pre: int, post: int, recurrent: bool, random: np.random.Generator, shift: int = 0
    ) -> Pairs:
        return _pairs_at(np.arange(pre * post), post, recurrent and not self.autapses, shift)


@dataclass(frozen=True)
class OneToOne:
    def capacity(self, pre: int, post: int) -> int:
        if pre != post:
            raise InputError(f"OneToOne needs populations of one size, not {pre} and {post}")
        return pre

    def pairs(
        self, pre: int, post: int, recurrent: bool, random: np.random.Generator, shift: int = 0
    ) -> Pairs:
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

    def pairs(
        self, pre: int, post: int, recurrent: bool, random: np.random.Generator, shift: int = 0
    ) -> Pairs:
        return np.array(self.pre, dtype=np.int64), np.array(self.post, dtype=np.int64)


@dataclass(frozen=True)
class FixedProbability:
    """Each pair is joined with probability p. Each agent draws its own pairs."""

    p: Annotated[float, Share]
    autapses: bool = True

    def __post_init__(self) -> None:
        with about("FixedProbability"):
            if isinstance(self.p, PerAgent):
                raise InputError("p sets the size of the projection, so it cannot be a PerAgent")
            check_fields(self)

    def capacity(self, pre: int, post: int) -> int:
        """Eight standard deviations above the mean."""
        mean = pre * post * self.p
        return min(math.ceil(mean + 8 * math.sqrt(mean * (1 - self.p))) + 8, pre * post)

    def pairs(
        self, pre: int, post: int, recurrent: bool, random: np.random.Generator, shift: int = 0
    ) -> Pairs:
        # Drawing the gaps between synapses takes no work for the pairs that stay apart.
        gaps = random.geometric(self.p or 1.0, self.capacity(pre, post) if self.p else 0)
        positions = np.minimum(gaps, pre * post + 1).cumsum() - 1
        return _pairs_at(
            positions[positions < pre * post], post, recurrent and not self.autapses, shift
        )


@dataclass(frozen=True)
class _FixedDegree:
    k: Count
    autapses: bool = True

    def __post_init__(self) -> None:
        with about(type(self).__name__):
            check_fields(self)

    def _capacity(self, choosers: int, candidates: int) -> int:
        if self.k > candidates:
            raise InputError(
                f"{type(self).__name__} cannot choose {self.k} of {candidates} neurons; "
                "no pair comes twice"
            )
        return choosers * self.k

    def _chosen(
        self, choosers: int, candidates: int, shift: int | None, random: np.random.Generator
    ) -> Pairs:
        """Chooser i may not take candidate i + `shift`."""
        chosen = np.empty((choosers, self.k), dtype=np.int64)
        for chooser, row in enumerate(chosen):
            own = candidates if shift is None or chooser + shift < 0 else chooser + shift
            self._capacity(1, others := candidates - (own < candidates))
            row[:] = random.choice(others, self.k, replace=False, shuffle=False)
            row += row >= own
        return np.arange(choosers).repeat(self.k), chosen.ravel()


@dataclass(frozen=True)
class FixedInDegree(_FixedDegree):
    """Each post neuron hears k different pre neurons. Each agent draws its own."""

    def capacity(self, pre: int, post: int) -> int:
        return self._capacity(post, pre)

    def pairs(
        self, pre: int, post: int, recurrent: bool, random: np.random.Generator, shift: int = 0
    ) -> Pairs:
        barred = -shift if recurrent and not self.autapses else None
        return self._chosen(post, pre, barred, random)[::-1]


@dataclass(frozen=True)
class FixedOutDegree(_FixedDegree):
    """Each pre neuron reaches k different post neurons. Each agent draws its own."""

    def capacity(self, pre: int, post: int) -> int:
        return self._capacity(pre, post)

    def pairs(
        self, pre: int, post: int, recurrent: bool, random: np.random.Generator, shift: int = 0
    ) -> Pairs:
        return self._chosen(pre, post, shift if recurrent and not self.autapses else None, random)


Connectivity: TypeAlias = (
    AllToAll | OneToOne | Explicit | FixedProbability | FixedInDegree | FixedOutDegree
)
