"""A bonus for inputs that have seldom spiked."""

import numpy as np

from torchsnn_rl.agents.senses import Senses
from torchsnn_rl.checking.values import Array
from torchsnn_rl.lockstep.state import Stateful

_SEARCHING = 8.0
"""A continuous policy shrinks to doing nothing where effort costs. So until one of its episodes
has reached an end, its bonus is this much larger."""


class Novelty(Stateful):
    """0 on average. A bonus that was always positive would pay the agent to avoid its goal."""

    saved = ("seen", "boost")

    def __init__(self, senses: Senses, size: Array, patience: Array, continuous: bool) -> None:
        self._size, self._patience, self._dimensions = size, patience, senses.dimensions
        self.seen = np.zeros((len(size), senses.size))
        self.boost = np.full(len(size), _SEARCHING if continuous else 1.0)

    def bonus(self, spikes: Array, decisions: Array, terminated: Array) -> Array:
        """From each sense's spikes a step. After a termination they belong to the next episode."""
        spikes = spikes.astype(np.float64)
        self.seen = self.seen + spikes
        self.boost[terminated] = 1
        unusual = spikes - self.seen / (1 + decisions[:, None])
        rarity = (unusual / np.sqrt(1 + self.seen)).sum(1) / self._dimensions
        return self._size * self.boost * rarity / (1 + decisions / self._patience) * ~terminated
