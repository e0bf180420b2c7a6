"""The Gymnasium spaces that agents can observe, as flat vectors."""

from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Tuple

from torchsnn_rl.errors import InputError
from torchsnn_rl.values import Array


def dimensions(space: Space, open_bounds: bool = True) -> tuple[Array, Array, Array]:
    """For each entry of the flat vector: its low, its high, and whether it is a category.

    A Box of integers has no infinity, and holds its type's last value for one. With `open_bounds`
    that is infinite here.
    """
    if isinstance(space, Discrete | MultiDiscrete):
        counts = np.ravel(space.n if isinstance(space, Discrete) else space.nvec)
        return np.zeros(len(counts)), counts - 1.0, np.ones(len(counts), dtype=bool)
    if isinstance(space, Box) and len(space.shape) <= 1:
        low, high = space.low.ravel().astype(float), space.high.ravel().astype(float)
        if open_bounds:
            last = np.iinfo(space.dtype).max if space.dtype in (np.int32, np.int64) else np.inf
            low[~space.bounded_below.ravel() | (low <= -last)] = -np.inf
            high[~space.bounded_above.ravel() | (high >= last)] = np.inf
        return low, high, np.zeros(len(low), dtype=bool)
    if isinstance(space, Tuple) and space.spaces:
        parts = [dimensions(part, open_bounds) for part in space.spaces]
        low, high, category = map(np.concatenate, zip(*parts, strict=True))
        return low, high, category
    shape = f" of shape {space.shape}" if isinstance(space, Box) else ""
    raise InputError(
        f"a {type(space).__name__} observation space{shape} is not supported; use Discrete, "
        "MultiDiscrete, a Box vector or a Tuple of those, for instance through FlattenObservation"
    )


def flattened(space: Space, observation: Any) -> Array:
    """A copy, since an environment may reuse its buffer. Categories count from zero.

    Raises TypeError or ValueError if the observation has another form than the space.
    """
    if isinstance(space, Tuple):
        parts = zip(space.spaces, observation, strict=True)
        return np.concatenate([flattened(*part) for part in parts])
    values = np.array(observation, dtype=np.float64).reshape(space.shape or ())
    return (values if isinstance(space, Box) else values - space.start).ravel()  # type: ignore[attr-defined]
