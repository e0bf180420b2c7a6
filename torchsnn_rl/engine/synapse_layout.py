"""A projection's place in the plan: its lanes, its slots and its delays."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from torch import Tensor

from torchsnn_rl.checking.values import Array
from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.fields import CELL_LANES, MOST_SLOTS, SIGNS, Event, Field, Tap, whole_cells
from torchsnn_rl.network.connectivity import AllToAll, Explicit, OneToOne, Pattern
from torchsnn_rl.network.convolution import Convolution
from torchsnn_rl.network.distributions import Distribution
from torchsnn_rl.network.models import NeuronModel
from torchsnn_rl.network.network import Network
from torchsnn_rl.network.populations import Lif, SnnTorchNeurons
from torchsnn_rl.network.projections import Projection
from torchsnn_rl.network.space import ByDistance, Nearby, Space
from torchsnn_rl.network.synapses import VoltageJump

LONG_ROW = 8
"""Shorter rows would leave most of a vector empty."""
_DISTANCES = 1 << 16
"""At how many a delay's function is tried, where any pair may be drawn."""


def lanes_of(name: str, network: Network, lanes: dict[str, range]) -> range:
    """Of a population, or of a slice of one."""
    population, neurons = network.part(name)
    return lanes[population][neurons.start : neurons.stop]


@dataclass(frozen=True)
class SynapseLayout:
    name: str
    network: Network
    lanes: dict[str, range]
    may_be_dense: bool
    csr: bool = False
    """Whether a synapse has one word beside its weight. Else it has its row, delay and column."""
    signless: bool = False
    """Whether all its weights go to the excitatory channel, since its targets only add the two."""
    input: Field | None = None
    """A word for each of `targets`, if it delivers there and not to their two channels."""

    @cached_property
    def projection(self) -> Projection:
        return self.network.projections[self.name]

    @cached_property
    def prefix(self) -> str:
        """Of the names of its fields."""
        return f"projections.{self.name}."

    @cached_property
    def pre(self) -> range:
        return lanes_of(self.projection.pre, self.network, self.lanes)

    @cached_property
    def post(self) -> range:
        return lanes_of(self.projection.post, self.network, self.lanes)

    @property
    def recurrent(self) -> bool:
        """Whether some neuron lies at both ends."""
        return self.pre.start < self.post.stop and self.post.start < self.pre.stop

    @cached_property
    def targets(self) -> range:
        """The lanes of the cells that hold the target population."""
        return range(self.post.start // CELL_LANES * CELL_LANES, whole_cells(self.post.stop))

    @cached_property
    def present(self) -> slice:
        """The target population among `targets`."""
        return slice(self.post.start - self.targets.start, self.post.stop - self.targets.start)

    @cached_property
    def has_delays(self) -> bool:
        """Whether each synapse has a delay of its own."""
        return isinstance(self.projection.delay, Distribution | ByDistance | np.ndarray)

    @property
    def shortest_delay(self) -> int:
        """That a synapse may have, in steps."""
        return 1 if self.has_delays else self.longest_delay

    @cached_property
    def longest_delay(self) -> int:
        delay, dt = self.projection.delay, self.network.dt
        if isinstance(delay, Distribution):
            return max(math.ceil(delay.ceiling / dt), 1)
        if isinstance(delay, ByDistance):
            longest = (delay.at(x, low=0).max(initial=0) for x in self._possible_distances())
            return max(round(max(longest, default=0) / dt), 1)
        return max(round(np.asarray(delay).max(initial=0) / dt), 1)

    def _possible_distances(self) -> Iterator[Array]:
        is_few = self.pattern.capacity(len(self.pre), len(self.post)) < MOST_SLOTS
        if is_few and isinstance(self.pattern, Nearby):
            pieces = (positions for positions, _ in self.pattern.candidates())
        elif is_few and isinstance(self.pattern, AllToAll | OneToOne | Explicit | Convolution):
            pieces = (positions for positions in self.positions(np.random.default_rng(0)))
        else:
            yield np.linspace(0, self.space.diameter, _DISTANCES)
            return
        yield from (self.space.distances(np.divmod(x, len(self.post))) for x in pieces)

    @cached_property
    def delay_shift(self) -> int:
        """If not 0, a synapse's word has its target in so many low bits, and its delay above."""
        return self._target_bits if self.csr and self.has_delays else 0

    @property
    def fits_a_word(self) -> bool:
        """Whether a target and a delay do, with room for a delay that is one step longer."""
        return self._target_bits + (self.longest_delay + 1).bit_length() < 32

    @property
    def _target_bits(self) -> int:
        return (len(self.targets) - 1).bit_length()

    @cached_property
    def space(self) -> Space:
        return self.network.space(self.projection)

    @cached_property
    def pattern(self) -> Pattern:
        return self.network.pattern(self.projection)

    @property
    def multapses(self) -> bool:
        return getattr(self.projection.connectivity, "multapses", False)

    def positions(self, random: np.random.Generator) -> Iterator[Array]:
        """Draws its synapses in pieces, as positions in the [pre, post] matrix."""
        shift = self.pre.start - self.post.start
        return self.pattern.pieces(len(self.pre), len(self.post), self.recurrent, random, shift)

    @cached_property
    def dense(self) -> bool:
        """Whether each row has a slot for each of `targets`."""
        return self.may_be_dense and self.full

    @cached_property
    def listed(self) -> int | None:
        """The length of the lists in which its synapses are stored, unless that is a matrix."""
        if isinstance(self.pattern, AllToAll):
            return None
        return self.pattern.capacity(len(self.pre), len(self.post))

    @cached_property
    def slots(self) -> int:
        if self.dense:
            return len(self.pre) * len(self.targets)
        return whole_cells(self.pattern.capacity(len(self.pre), len(self.post)) or 1)

    @cached_property
    def full(self) -> bool:
        """Whether it is all-to-all with one delay. If sparse, each row then has len(post) slots."""
        connectivity = self.projection.connectivity
        everyone = isinstance(connectivity, AllToAll) and (
            connectivity.autapses or not self.recurrent
        )
        return everyone and not self.has_delays

    @property
    def is_matrix(self) -> bool:
        """Whether it is full, with rows and columns that are worth a vector."""
        return self.full and len(self.pre) >= LONG_ROW and 2 * len(self.post) >= LONG_ROW

    @cached_property
    def jumps(self) -> bool:
        """Whether it makes the voltage of built-in neurons jump."""
        synapse = getattr(self._target, "synapse", None) if isinstance(self._target, Lif) else None
        return isinstance(synapse, VoltageJump) and not self.projection.onto

    @cached_property
    def early(self) -> bool:
        """Whether its targets feel a spike in the step of its arrival, and not in the next."""
        is_model = isinstance(self._target, SnnTorchNeurons | NeuronModel)
        return self.jumps or is_model or bool(self.projection.onto)

    @property
    def _target(self) -> object:
        return self.network.populations[self.network.part(self.projection.post).population]

    def channels(self, arena: Arena) -> list[Tensor]:
        """Where amounts are added, each [agents, cells, 16]: one for all, or one for each sign."""
        if self.input:
            return [self.input.of(arena.rows).unflatten(1, (-1, CELL_LANES))]
        cells = slice(self.targets.start // CELL_LANES, self.targets.stop // CELL_LANES)
        return [arena[f"cells.{sign}.first"][:, cells] for sign in SIGNS[: 2 - self.signless]]

    def delayed(self, event: int, lanes: range, lag: int) -> Tap:
        """A tap that hears a spike `lag` steps after the transmission delay."""
        if self.has_delays:
            return Tap(event, lanes, lag, self.longest_delay)
        return Tap(event, lanes, lag + self.longest_delay)

    def pair_taps(self, axonal: bool, lag: int = 0) -> list[Tap]:
        """Their order decides whether spikes that are seen at the same instant pair."""
        if axonal:
            return [
                self.delayed(Event.PRE_SEEN, self.pre, lag),
                Tap(Event.POST_SEEN, self.post, lag),
            ]
        return [self.delayed(Event.POST_SEEN, self.post, lag), Tap(Event.PRE_SEEN, self.pre, lag)]

    def steps(self, duration: float) -> int:
        return round(duration / self.network.dt)
