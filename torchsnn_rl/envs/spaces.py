"""The Gymnasium spaces that agents can observe, as flat vectors."""

from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Tuple

from torchsnn_rl.errors import InputError
from torchsnn_rl.values import Array


def dimensions(space: Space) -> tuple[Array, Array, Array]:
    """For each entry of the flat vector: its low, its high, and whether it is a category."""
    if isinstance(space, Discrete | MultiDiscrete):
        counts = np.ravel(space.n if isinstance(space, Discrete) else space.nvec)
        return np.zeros(len(counts)), counts - 1.0, np.ones(len(counts), dtype=bool)
    if isinstance(space, Box) and len(space.shape) <= 1:
        low, high = space.low.ravel().astype(float), space.high.ravel().astype(float)
        return low, high, np.zeros(len(low), dtype=bool)
    if isinstance(space, Tuple) and space.spaces:
        low, high, category = map(np.concatenate, zip(*map(dimensions, space.spaces), strict=True))
        return low, high, category
    shape = f" of shape {space.shape}" if isinstance(space, Box) else ""
    raise InputError(
        f"a {type(space).__name__} observation space{shape} is not supported; use Discrete, "
        "MultiDiscrete, a Box vector or a Tuple of those, for instance through FlattenObservation"
    )


def flattened(space: Space, observation: Any) -> Array:
    """A copy, since an environment may reuse its buffer. Categories count from zero."""
    if isinstance(space, Box):
        return np.array(observation, ndmin=1)
    if isinstance(space, Tuple):
        parts = zip(space.spaces, observation, strict=True)
        return np.concatenate([flattened(*part) for part in parts])
    return np.ravel(observation - space.start)  # type: ignore[attr-defined]
