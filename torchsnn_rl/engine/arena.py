"""All the state of a batch: one row of 32-bit words for each agent, and named views into it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from torchsnn_rl.engine.fields import CELL, CELL_LANES, CELL_WORDS, Field, LaneField, place_in_cell


class Arena:
    def __init__(self, rows: Tensor, header: Any, fields: Mapping[str, Field]) -> None:
        self.rows, self.header, self.fields = rows, header, fields
        self._views: dict[str, Tensor] = {}

    def __getitem__(self, name: str) -> Tensor:
        """A view: [agents, length], or [agents, cells, 16] for a field of the cells."""
        if name not in self._views:
            with torch.inference_mode(False):  # or it could not be written after that mode
                self._views[name] = self._view(name)
        return self._views[name]

    def __len__(self) -> int:
        return len(self.rows)

    def over(self, rows: Tensor) -> "Arena":
        """The same layout over other rows: some of the agents, or a copy on another device."""
        return Arena(rows, self.header, self.fields)

    def scope(self, prefix: str) -> "Scope":
        return Scope(self, prefix)

    def lane_field(self, name: str, lanes: range) -> LaneField:
        return LaneField(self.header.cells, name, lanes)

    def set_lanes(self, name: str, lanes: range, values: ArrayLike) -> None:
        """Sets a field of the cells to [agents] or [agents, lanes] values."""
        self.lane_field(name, lanes).set(self.rows, as_rows(values))

    def _view(self, name: str) -> Tensor:
        if not name.startswith("cells."):
            return self.fields[name].of(self.rows)
        field, count = name.removeprefix("cells."), self.header.lanes // CELL_LANES
        dtype, first = CELL[field], place_in_cell(field)
        cells = self.rows.narrow(1, self.header.cells, count * CELL_WORDS).unflatten(1, (count, -1))
        return cells[..., first : first + CELL_LANES].view(dtype)


@dataclass(frozen=True)
class Scope:
    """A view of the arena's fields that share a prefix, as attributes."""

    arena: Arena
    prefix: str

    def __getattr__(self, name: str) -> Tensor:
        try:
            return self.arena[self.prefix + name]
        except KeyError:
            raise AttributeError(name) from None

    def __getitem__(self, name: str) -> Tensor:
        return self.arena[self.prefix + name]

    def fill(self, values: Mapping[str, ArrayLike | Tensor]) -> None:
        """Sets fields to numbers, [agents] or [agents, length] values."""
        for name, value in values.items():
            getattr(self, name).copy_(as_rows(value))


def as_rows(values: ArrayLike | Tensor) -> Tensor:
    tensor = values if isinstance(values, Tensor) else torch.from_numpy(np.array(values))
    return tensor.reshape(-1, 1) if tensor.ndim < 2 else tensor
