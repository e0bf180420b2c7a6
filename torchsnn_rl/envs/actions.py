"""Between an agent's actions, which are rows of numbers, and those of a Gymnasium space."""

from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Array


class Actions:
    """A choice counts from 0. A continuous action runs from -1 to 1 between its bounds, and is
    taken as it is where it lacks one."""

    def __init__(self, space: Space) -> None:
        self._space: Any = space
        self.choices: tuple[int, ...] = ()
        """The options of each part of a discrete action."""
        if isinstance(space, Discrete):
            self.choices = (int(space.n),)
        elif isinstance(space, MultiDiscrete):
            self.choices = tuple(space.nvec.ravel().tolist())
        elif isinstance(space, MultiBinary):
            self.choices = (2,) * int(np.prod(space.shape or ()))
        elif isinstance(space, Box) and space.dtype is not None and space.dtype.kind == "f":
            bounded = space.bounded_below & space.bounded_above
            low, high = np.where(bounded, space.low, -1.0), np.where(bounded, space.high, 1.0)
            self._middle, self._reach = (high + low) / 2, (high - low) / 2
        else:
            raise InputError(
                f"the action space {space} is not supported; use Discrete, MultiDiscrete, "
                "MultiBinary or a Box of floats"
            )
        self.shape: tuple[int, ...] = (
            () if isinstance(space, Discrete) else (int(np.prod(space.shape or ())),)
        )
        self.dtype = np.int32 if self.choices else np.float32

    def for_env(self, actions: Array) -> list[Any]:
        """From [agents, *shape]."""
        space = self._space
        if not self.shape:
            return list((actions + int(space.start)).tolist())
        shaped = actions.reshape(len(actions), *space.shape)
        if self.choices:
            return list((shaped + getattr(space, "start", 0)).astype(space.dtype))
        own = (self._middle + self._reach * shaped).astype(space.dtype)
        return list(own.clip(space.low, space.high))

    def random(self, random: np.random.Generator) -> Array:
        """One agent's, [1, *shape]."""
        if self.choices:
            return random.integers(self.choices).reshape(1, *self.shape)
        return random.uniform(-1, 1, (1, *self.shape))
