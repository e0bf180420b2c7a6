"""The records of cuda_kernels/plan.h, and the named fields of an agent's row of words."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor, float32, int32, int64

CELL_LANES = 16
THRESHOLDS = 5
MOST_WORDS = 1 << 30

Record: TypeAlias = Mapping[str, torch.dtype]

CONTROL: Record = dict(step=int64, key=int64, reward=float32, learning=int32, running=int32)

SIGNS = ("excitatory", "inhibitory")
_CHANNEL = "first second first_decay second_decay feed first_gain second_gain noise_weight reversal"
CELL: Record = {
    **dict(v=float32, refractory=int32, count=int32),
    **dict.fromkeys(["leak", "current_gain", "i_e", "drive", "v_th", "v_reset", "v_min"], float32),
    "refractory_steps": int32,
    **{f"{sign}.{name}": float32 for sign in SIGNS for name in _CHANNEL.split()},
    **dict.fromkeys(["noise_key", "noise_multiplier", "at_most_once"], int32),
    **dict(rate_gain=float32, mean=float32),
    **{f"threshold.{k}": int32 for k in range(THRESHOLDS)},
}
CELL_WORDS = len(CELL) * CELL_LANES


class Header(NamedTuple):
    arena_words: int
    neurons_end: int
    synapses_end: int
    first_conductance: int
    first_source: int
    first_given: int
    lanes: int
    history_rows: int
    history_words: int
    control: int
    cells: int
    rate: int
    current: int
    spike_reward: int
    counts: int
    history: int
    multiplicity: int
    projections: int
    clocked: int
    taps: int


class ProjectionEntry(NamedTuple):
    rule: int
    dense: int
    axonal: int
    first_pre: int
    rows: int
    first_target: int
    targets: int
    slots: int
    post_lag: int
    weight: int
    present: int
    row_start: int
    pre: int
    post: int
    delay: int
    column_start: int
    column_slot: int
    constants: int
    synapse_state: int
    row_state: int
    target_state: int


class RuleCode(IntEnum):
    STATIC = 0
    PAIRING = 1
    HEDONISTIC = 2
    STDP = 3
    TSODYKS = 4


class Event(IntEnum):
    ARRIVAL = 0
    PRE_SEEN = 1
    POST_SEEN = 2
    DOPAMINE = 3


class Tap(NamedTuple):
    """A projection listens to the spikes that `lanes` emitted `lag` steps ago."""

    event: Event
    lanes: range
    lag: int
    longest_delay: int = 0
    """If positive, each synapse adds its own delay to the lag."""


@dataclass(frozen=True)
class Field:
    """Consecutive values in each agent's row."""

    offset: int
    length: int
    dtype: torch.dtype

    @property
    def words(self) -> int:
        return self.length * self.dtype.itemsize // 4

    def offsets(self) -> Tensor:
        return torch.arange(self.offset, self.offset + self.words)

    def of(self, rows: Tensor) -> Tensor:
        """A view, [agents, length]."""
        return rows[:, self.offset : self.offset + self.words].view(self.dtype)


@dataclass(frozen=True)
class LaneField:
    """One field of some neurons, which lie in cells of sixteen."""

    cells: int
    name: str
    lanes: range

    @property
    def dtype(self) -> torch.dtype:
        return CELL[self.name]

    @property
    def words(self) -> int:
        return len(self.lanes)

    def offsets(self) -> Tensor:
        lanes = torch.arange(self.lanes.start, self.lanes.stop)
        within = list(CELL).index(self.name) * CELL_LANES + lanes % CELL_LANES
        return self.cells + lanes // CELL_LANES * CELL_WORDS + within

    def of(self, rows: Tensor) -> Tensor:
        """A copy, [agents, neurons]."""
        return rows[:, self.offsets()].view(self.dtype)


class Allocator:
    """Lays records out one after another, each on a boundary that a vector can load from."""

    def __init__(self) -> None:
        self.fields: dict[str, Field] = {}
        self.end = 0

    def reserve(self, words: int) -> int:
        start, self.end = self.end, whole_cells(self.end + words)
        return start

    def place(self, prefix: str, record: Record, length: int = 1) -> int:
        offset = self.end
        for name, dtype in record.items():
            self.fields[prefix + name] = Field(offset, length, dtype)
            offset += self.fields[prefix + name].words
        return self.reserve(offset - self.end)


def whole_cells(lanes: int) -> int:
    return -(-lanes // CELL_LANES) * CELL_LANES
