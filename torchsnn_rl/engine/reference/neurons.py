"""One step of the neurons, in NEST's order. Voltages are relative to rest."""

from types import SimpleNamespace

import torch
from torch import Tensor

from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.fields import CELL, CELL_LANES, SIGNS


class Cells:
    """Views of the cells from lane `first` to lane `end`, each [agents, cells, 16]."""

    def __init__(self, arena: Arena, first: int, end: int) -> None:
        self.span = slice(first // CELL_LANES, end // CELL_LANES)

        def fields(prefix: str) -> SimpleNamespace:
            names = [f"cells.{name}" for name in CELL if f"cells.{name}".startswith(prefix)]
            return SimpleNamespace(
                **{n.removeprefix(prefix): arena[n][:, self.span] for n in names}
            )

        self.cell = fields("cells.")
        self.channels = [fields(f"cells.{sign}.") for sign in SIGNS]

    def step(self, noise: Tensor) -> Tensor:
        """The membrane moves, the input decays and takes its noise, the threshold is tested."""
        cell = self.cell
        held = cell.refractory > 0
        v = cell.v.where(held, torch.maximum(cell.v + self.change(), cell.v_min))
        for c in self.channels:
            c.second.mul_(c.second_decay).add_(c.first * c.feed)
            c.first.mul_(c.first_decay).add_(noise * c.noise_weight)
        spiked = v >= cell.v_th
        cell.v.copy_(cell.v_reset.where(spiked, v))
        cell.refractory.copy_(cell.refractory_steps.where(spiked, cell.refractory - held.int()))
        return spiked

    def change(self) -> Tensor:
        raise NotImplementedError


class CurrentBased(Cells):
    def change(self) -> Tensor:
        """The change of v in one step. The gains are entries of the exact propagator."""
        change = self.cell.drive
        for c in self.channels:
            change = change + c.second * c.second_gain + c.first * c.first_gain
        return change + self.cell.v * self.cell.leak


class ConductanceBased(Cells):
    def change(self) -> Tensor:
        """The change of v in one step, with each conductance held at its mean over the step."""
        ex, inh = self.channels
        g_ex, g_in = ex.first * ex.first_gain, inh.first * inh.first_gain
        z = g_ex + g_in - self.cell.leak
        pull = g_ex * ex.reversal + g_in * inh.reversal + self.cell.drive
        p = 1 + z / 2 + z * z / 6  # (1 - e^-z) / z, with e^z = 1 + z p
        return (pull - z * self.cell.v) * p / (1 + z * p)
