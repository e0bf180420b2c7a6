"""Spikes in flight are stored as each population's last steps, the latest first.

Those that can spike several times in a step have a count for each step and neuron. The others have
a bit, eight to a byte with the first neuron lowest.
"""

from typing import NamedTuple

import torch
from torch import Tensor


class Ring(NamedTuple):
    """Views of the history, whose row for a step is that step modulo the rows."""

    bits: Tensor
    """[agents, rows, bytes]"""
    counts: Tensor
    """[agents, rows, sources]; a count means something only where its bit is set."""
    step: Tensor
    first_counted: int

    def recent(self, lanes: range, depth: int) -> Tensor:
        rows, lane = (
            self._rows(depth),
            torch.arange(lanes.start, lanes.stop, device=self.step.device),
        )
        first = lanes.start // 8
        near = self.bits[:, :, first : (lanes.stop + 7) // 8][rows]
        spiked = (near[..., lane // 8 - first] >> (lane % 8).byte()) & 1
        if lanes.start >= self.first_counted:
            return spiked * self._counts_of(lanes)[rows]
        return _packed(spiked)

    def add(self, lanes: range, recent: Tensor) -> None:
        rows = self._rows(recent.shape[1])
        if lanes.start >= self.first_counted:
            self._counts_of(lanes)[rows] = recent
            spiked = recent.clamp(max=1)
        else:
            spiked = unpacked(recent, len(lanes))
        packed = _packed(torch.nn.functional.pad(spiked, (lanes.start % 8, 0)))
        self.bits[:, :, lanes.start // 8 : (lanes.stop + 7) // 8][rows] |= packed

    def _rows(self, depth: int) -> tuple[Tensor, Tensor]:
        agent, age = (torch.arange(n, device=self.step.device) for n in (len(self.step), depth))
        return agent[:, None], (self.step - 1 - age) % self.bits.shape[1]

    def _counts_of(self, lanes: range) -> Tensor:
        return self.counts.narrow(2, lanes.start - self.first_counted, len(lanes))


def unpacked(packed: Tensor, neurons: int) -> Tensor:
    shifts = torch.arange(8, dtype=torch.uint8, device=packed.device)
    return ((packed[..., None] >> shifts) & 1).flatten(2)[..., :neurons]


def _packed(spiked: Tensor) -> Tensor:
    groups = torch.nn.functional.pad(spiked, (0, -spiked.shape[2] % 8)).unflatten(2, (-1, 8))
    shifts = torch.arange(8, dtype=torch.uint8, device=spiked.device)
    return (groups << shifts).sum(3, dtype=torch.uint8)
