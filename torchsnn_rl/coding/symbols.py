"""An encoder that gives a bit or a code one input, which is silent while it is off."""

import numpy as np
from gymnasium import Space
from torch import Tensor

from torchsnn_rl.checking.values import Array
from torchsnn_rl.coding.adaptive import AdaptiveEncoder
from torchsnn_rl.envs.spaces import bits, holds_integers
from torchsnn_rl.machine.devices import fetched

_MOST_CODES = 2048
"""Many integers get fewer inputs each, down to two."""
_BITS_SET, _CODES_SET = 0.1, 0.5
"""The shares that are taken to be other than 0, to scale the first weights by."""


class SymbolEncoder(AdaptiveEncoder):
    """An `AdaptiveEncoder` that tells symbols from numbers, by their values.

    A space seldom says that its entries are codes: MiniGrid's runs from 0 to 255. So an entry's
    inputs go to the whole numbers other than 0 that it takes, in the order of their first sight.
    It becomes a number for good once it takes a fraction, or more values than it has inputs.
    What the space declares to be a bit has one input.
    """

    saved = (*AdaptiveEncoder.saved, "symbols", "is_number")

    def __init__(self, space: Space, agents: int, fields: int, only_numbers: bool = False) -> None:
        """With `only_numbers` it encodes as its base does, and has the state to start another."""
        is_bit, integers = (
            bits(space) & (not only_numbers),
            holds_integers(space) and not only_numbers,
        )
        self._bits, self._only_numbers = np.flatnonzero(is_bit), only_numbers
        super().__init__(space, agents, fields, is_bit, _MOST_CODES if integers else None)
        if integers:
            self.activity = len(self._starts) + _CODES_SET * len(self._numbers)
        self.activity += _BITS_SET * len(self._bits)
        self.symbols = np.zeros((agents, len(self._numbers), self._fields))
        self.is_number = np.full((agents, len(self._numbers)), only_numbers)

    def adapt(self, observation: Tensor) -> None:
        super().adapt(observation)
        if self._has_no_symbols():
            return
        x = fetched(observation)[0].take(self._numbers, 1)
        agent, entry = np.nonzero((x != 0) & ~self.is_number)
        value, known = x[agent, entry], self.symbols[agent, entry]
        if (new := (known != value[:, None]).all(1)).any():
            agent, entry, value = agent[new], entry[new], value[new]
            free = np.count_nonzero(known[new], axis=1)
            fits = (free < self._fields) & (value == value.round())
            self.symbols[agent[fits], entry[fits], free[fits]] = value[fits]
            self.is_number[agent[~fits], entry[~fits]] = True

    def encode(self, observation: Tensor) -> Tensor:
        features = super().encode(observation)
        if self._bits.size:
            is_set = fetched(observation)[0].take(self._bits, 1) != 0
            features.numpy()[:, -self._bits.size :] = is_set
        return features

    def _of_numbers(self, x: Array) -> Array:
        if self._only_numbers or self._has_no_symbols():
            return super()._of_numbers(x)
        is_number = self.is_number | (x != x.round())
        features = self.symbols == np.where(x == 0, np.nan, x)[:, :, None]
        if is_number.any():
            return np.where(is_number[:, :, None], super()._of_numbers(x), features)
        return features

    def _has_no_symbols(self) -> bool:
        return bool(np.count_nonzero(self.is_number) == self.is_number.size)  # quicker than all()
