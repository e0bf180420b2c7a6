"""Draws a projection's synapses into its slots, and finds them there again."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.checking.errors import InputError, warn
from torchsnn_rl.checking.values import Array, PerAgent
from torchsnn_rl.engine.arena import Scope
from torchsnn_rl.engine.link import Link
from torchsnn_rl.lockstep import randomness
from torchsnn_rl.machine import memory
from torchsnn_rl.network.connectivity import Pairs
from torchsnn_rl.network.distributions import Distribution

SCRATCH_BYTES = 96
"""For each slot, while one agent's synapses are drawn and sorted."""


class Slots(NamedTuple):
    """Each is [agents, slots]."""

    row: Tensor
    target: Tensor
    """Counted from the first of the link's `targets`."""
    delay: Tensor
    exists: Tensor


def connect(state: Scope, link: Link, seeds: Sequence[int], bounds: tuple[Tensor, Tensor]) -> None:
    projection, pre, post = link.projection, len(link.pre), len(link.post)
    state.present[:, link.present] = 1
    weights = state.weight.numpy()
    low, high = (bound.numpy() for bound in bounds)
    for agent, seed in enumerate(seeds):
        random = randomness.generator(seed, f"synapses of {link.name}")
        pairs = projection.connectivity.pairs(
            pre, post, link.recurrent, random, link.pre.start - link.post.start
        )
        delay = _values(projection.delay, pairs, random, agent) / link.network.dt
        weight = _values(projection.weight, pairs, random, agent).astype(np.float32)
        bounded = weight.clip(low[agent], high[agent])
        if not isinstance(projection.weight, Distribution) and (outside := bounded != weight).any():
            limits = f"{low[agent, 0]:g} to {high[agent, 0]:g}"
            raise InputError(f"weight {weight[outside][0]:g} is outside w_min to w_max, {limits}")
        warn_of_clipping(link, weight[None], low[[agent]], high[[agent]])
        if link.dense:
            weights[agent].reshape(pre, -1)[:, link.present] = bounded.reshape(pre, post)
        else:
            delay = delay.round().clip(1, link.longest_delay)
            weights[agent, : len(bounded)] = bounded[store_sparse(state, link, agent, pairs, delay)]


def warn_of_clipping(link: Link, weights: Any, low: Any, high: Any) -> None:
    """Takes [agents, synapses] and bounds of [agents, 1], as arrays or as tensors."""
    for name, side, bound, outside in (
        ("w_min", "below", low, weights < low),
        ("w_max", "above", high, weights > high),
    ):
        if outside.any():
            value = bound[outside.any(-1)].ravel()[0].item()
            warn(f'projection "{link.name}": weights {side} {name} ({value:g}) are set to it')


def slots_of(state: Scope, link: Link) -> Slots:
    slot = torch.arange(link.slots, device=state.weight.device).expand_as(state.weight)
    if not link.dense:
        exists = slot < state.row_start[:, -1:]
        return Slots(state.pre.long(), state.post.long(), state.delay.long(), exists)
    target = slot % len(link.targets)
    delay = torch.full_like(slot, link.longest_delay)
    return Slots(slot // len(link.targets), target, delay, state.present.gather(1, target) > 0)


def to_matrix(values: Tensor, state: Scope, link: Link) -> Tensor:
    """From [agents, time, slots] to [agents, time, pre, post], with zero where no synapse is."""
    shape = (len(link.pre), len(link.targets))
    if link.dense:
        return values.unflatten(2, shape)[..., link.present]
    agents, times, _ = values.shape
    memory.require(
        8 * agents * times * shape[0] * shape[1],
        f'projection "{link.name}" as a matrix',
        "Simulation.synapses lists only the synapses that exist",
        values.device,
    )
    slots = slots_of(state, link)
    position = (slots.row * shape[1] + slots.target)[:, None].expand_as(values)
    matrix = values.new_zeros(agents, times, shape[0] * shape[1])
    matrix.scatter_add_(2, position, values.where(slots.exists[:, None], 0))
    return matrix.unflatten(2, shape)[..., link.present]


def _values(value: object, pairs: Pairs, random: np.random.Generator, agent: int) -> Array:
    count = len(pairs[0])
    if isinstance(value, Distribution):
        return value.draw(random, count, agent)
    if isinstance(value, np.ndarray):
        return value[pairs] if value.ndim == 2 else value
    return np.full(count, value.values[agent] if isinstance(value, PerAgent) else value, float)


def store_sparse(state: Scope, link: Link, agent: int, pairs: Pairs, delay: Array) -> Array:
    """Rows by rising delay; columns by falling delay and then by row, as the kernels expect.

    Returns which of the pairs each slot holds.
    """
    order = np.lexsort((pairs[1], delay, pairs[0]))
    row, target, delay = pairs[0][order], pairs[1][order] + link.present.start, delay[order]
    fields = {
        "pre": row,
        "post": target,
        "delay": delay,
        "row_start": np.searchsorted(row, np.arange(len(link.pre) + 1)),
        "column_start": np.searchsorted(np.sort(target), np.arange(len(link.targets) + 1)),
        "column_slot": np.lexsort((row, -delay, target)),
    }
    for name, values in fields.items():
        own = getattr(state, name)[agent]
        own[: len(values)], own[len(values) :] = torch.from_numpy(values), 0
    return order


def to_slots(matrix: Tensor, state: Scope, link: Link) -> Tensor:
    """From what broadcasts to [agents, pre, post] to [agents, slots], with zero in unused slots."""
    matrix = matrix.expand(len(state.weight), len(link.pre), len(link.post))
    if link.dense:
        margins = link.present.start, len(link.targets) - link.present.stop
        return torch.nn.functional.pad(matrix, margins).flatten(1)
    slots = slots_of(state, link)
    agent = torch.arange(len(matrix), device=matrix.device)[:, None]
    own = matrix[agent, slots.row, (slots.target - link.present.start).clamp(min=0)]
    return own.where(slots.exists, 0)
