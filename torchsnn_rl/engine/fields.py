"""The records of cuda_kernels/records.h, and the named fields of an agent's row of words."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.engine.records import Record as Record
from torchsnn_rl.engine.records import constant, entry, enum, record

CELL_LANES = constant("kCellLanes")
THRESHOLDS, NOWHERE = constant("kThresholds"), constant("kNowhere")
PARTITION_LANES = constant("kPartitionLanes")
MOST_WORDS, MOST_SLOTS = constant("kMostWords"), constant("kMostSlots")
OLDEST_STAMP, RUN_OF_TERMS = constant("kOldestStamp"), constant("kRunOfTerms")

CONTROL, CELL = record("Control"), record("Cell")
CELL_WORDS = len(CELL) * CELL_LANES
SIGNS = ("excitatory", "inhibitory")

# Each has the name of its record, by which pickle finds it.
Header, ProjectionEntry, TapEntry = entry("Header", ""), entry("Projection"), entry("Tap")
GroupEntry, ModelEntry, TickEntry = entry("Group"), entry("Model"), entry("Tick")
SignalEntry, ClockPlaceEntry = entry("Signal"), entry("ClockPlace")
CopyEntry, ProgramEntry, PortEntry = entry("Copy"), entry("Program"), entry("Port")
RuleCode, Event, Handler = enum("RuleCode"), enum("Event"), enum("Handler")
Source, Op, Extent = enum("Source"), enum("Op"), enum("Extent")
Reduction, Axis, Walk, Service = enum("Reduction"), enum("Axis"), enum("Walk"), enum("Service")
CHANNELS = dict(zip((Source.EXCITATION, Source.INHIBITION), SIGNS, strict=True))
"""The channel of a cell that each of these ports reads."""


class Tap(NamedTuple):
    """A projection's input from the spike history: the spikes of `lanes`, `lag` steps ago."""

    event: Any
    lanes: range
    lag: int
    longest_delay: int = 0
    """If positive, each synapse adds its delay to the lag."""
    early: bool = False
    """Whether its spikes are handled before the neurons step."""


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

    def set(self, rows: Tensor, values: Tensor) -> None:
        self.of(rows).copy_(values)

    def part(self, neurons: range) -> Self:
        """The slice for some neurons, of a field with a word for each."""
        return replace(self, offset=self.offset + neurons.start, length=len(neurons))

    def port(self, skipped: int) -> dict[str, int]:
        """The address with which a program finds index `skipped` + i at place i."""
        return dict(offset=self.offset, shift=-skipped, last=self.length - 1, stride=CELL_LANES)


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
        lanes = np.arange(self.lanes.start, self.lanes.stop)
        first = self.cells + place_in_cell(self.name)
        return torch.from_numpy(first + lanes // CELL_LANES * CELL_WORDS + lanes % CELL_LANES)

    def of(self, rows: Tensor) -> Tensor:
        """A copy, [agents, neurons]."""
        return rows[:, self.offsets()].view(self.dtype)

    def set(self, rows: Tensor, values: Tensor) -> None:
        rows[:, self.offsets()] = values.to(rows.device, self.dtype).view(torch.int32)

    def part(self, neurons: range) -> Self:
        return replace(self, lanes=self.lanes[neurons.start : neurons.stop])

    def port(self, skipped: int) -> dict[str, int]:
        offset = self.cells + place_in_cell(self.name)
        shift, last = self.lanes.start - skipped, self.lanes.stop - 1
        return dict(offset=offset, shift=shift, last=last, stride=CELL_WORDS)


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


def place_in_cell(field: str) -> int:
    """The words from the start of a cell to one of its fields."""
    return list(CELL).index(field) * CELL_LANES


def whole_cells(lanes: int) -> int:
    return -(-lanes // CELL_LANES) * CELL_LANES


def power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
