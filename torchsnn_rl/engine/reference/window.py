"""A whole window: the counterpart of cuda_kernels/model/window.h."""

import torch
from torch import Tensor

from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.layout import CELL_LANES
from torchsnn_rl.engine.link import Link
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.reference import noise
from torchsnn_rl.engine.reference.moment import Moment
from torchsnn_rl.engine.reference.neurons import ConductanceBased, CurrentBased, ModuleCells
from torchsnn_rl.engine.wiring import Slots, slots_of
from torchsnn_rl.network.populations import SnnTorchNeurons


def run_window(plan: Plan, arena: Arena, given: Tensor, probes: Tensor, recording: Tensor) -> None:
    header, cell, control = plan.header, arena.scope("cells."), arena.scope("control.")
    in_cells = (len(arena), -1, CELL_LANES)
    cell.count.zero_()
    cell.drive.copy_(cell.current_gain * (cell.i_e + arena["window.current"].view(in_cells)))
    mean = arena["window.rate"] * cell.rate_gain.flatten(1)
    thresholds = noise.thresholds(mean, cell.at_most_once.flatten(1))
    stream = cell.noise_key.flatten(1).long(), cell.noise_multiplier.flatten(1).long()

    kinds = (
        (CurrentBased, 0, header.first_conductance),
        (ConductanceBased, header.first_conductance, header.first_source),
    )
    neurons = [kind(arena, first, end) for kind, first, end in kinds if end > first]
    modules = [
        ModuleCells(arena, name, population, plan.lanes[name])
        for name, population in plan.network.populations.items()
        if isinstance(population, SnnTorchNeurons)
    ]
    synapses = []
    for rule in plan.rules.values():
        state = arena.scope(rule.link.prefix)
        rule.settle(state)
        synapses.append((rule, state, slots_of(state, rule.link)))

    for step in range(recording.shape[1]):
        key = noise.step_key(control.key, control.step)
        spikes = noise.count(noise.draw(key, *stream), thresholds).float()
        for cells in neurons:
            own = spikes.view(in_cells)[:, cells.span]
            own.copy_(cells.step(noise=own))
        spikes[:, header.first_given :] = given[:, step]
        for module in modules:
            spikes[:, module.lanes] = module.step()
        cell.count.add_(spikes.view(in_cells).int())

        now = Moment(arena, key, spikes)
        for rule, state, slots in synapses:
            _deliver(arena, rule.link, slots, rule.step(state, slots, now))
        if len(probes):
            recording[:, step] = arena.rows[:, probes]
        control.step.add_(1)
    arena["window.counts"].copy_(cell.count.flatten(1))


def _deliver(arena: Arena, link: Link, slots: Slots, weights: Tensor) -> None:
    """Positive weights excite and negative ones inhibit."""
    if not weights.any():
        return
    cells = slice(link.targets.start // CELL_LANES, link.targets.stop // CELL_LANES)
    for sign, part in (("excitatory", weights.clamp(min=0)), ("inhibitory", weights.clamp(max=0))):
        first = arena[f"cells.{sign}.first"][:, cells]
        total = torch.scatter_add(first.flatten(1), 1, slots.target, part)
        first.copy_(total.view(first.shape))
