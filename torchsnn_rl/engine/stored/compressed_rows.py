"""Stores a fixed sparse projection as compressed rows, in the 8 bytes a synapse that it runs in.

`row_start` has the first synapse of each pre neuron. An entry of `targets` is the post neuron, plus
the number of post neurons for each step by which the delay exceeds the shortest possible one.
"""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.engine.arena import Scope
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.rules.static_csr import StaticCsrRule
from torchsnn_rl.engine.slots import cut, fill_unused, pieces_of, targets_and_delays
from torchsnn_rl.engine.sorting import runs_of_rows
from torchsnn_rl.engine.synapse_layout import SynapseLayout
from torchsnn_rl.lockstep.state import State
from torchsnn_rl.network.connectivity import FixedTotalNumber

_LARGE = 50_000


def chosen(plan: Plan, compact: bool | None) -> set[str]:
    """The projections to store so. None leaves out all that release 0.2 could wire, since
    programs may read their lists."""

    def is_large_and_new(layout: SynapseLayout) -> bool:
        is_new = layout.multapses or isinstance(layout.pattern, FixedTotalNumber)
        return is_new and layout.slots >= _LARGE

    return {
        name
        for name, rule in plan.rules.items()
        if isinstance(rule, StaticCsrRule)
        and (is_large_and_new(rule.layout) if compact is None else compact)
    }


def held_by(plan: Plan, state: Mapping[str, Tensor]) -> set[str]:
    return {name for name in chosen(plan, True) if f"{name}.row_start" in state}


def read(s: Scope, layout: SynapseLayout, outline: bool) -> State:
    state = {"row_start": s.row_start, "targets": s.post, "weights": s.weight}
    if outline:
        return state
    state = {key: x.clone(memory_format=torch.contiguous_format) for key, x in state.items()}
    for piece in pieces_of(layout):
        target, delay = targets_and_delays(s, layout, piece)
        post, later = target - layout.present.start, delay - layout.shortest_delay
        cut(piece, state["targets"])[0].copy_(post + len(layout.post) * later)
    fill_unused(state["targets"], -1, s, layout)
    return state


def write(s: Scope, layout: SynapseLayout, state: State) -> None:
    s.row_start.copy_(state["row_start"])
    for agent in range(len(s.weight)):
        _rewire(s, layout, agent, state["targets"])
    fill_unused(s.post, 0, s, layout)
    fill_unused(s.weight.copy_(state["weights"]), 0, s, layout)


def _rewire(s: Scope, layout: SynapseLayout, agent: int, stored: Tensor) -> None:
    error = InputError("row_start and targets must list its synapses in rising order")
    starts, words, targets = (x[agent].numpy() for x in (s.row_start, s.post, stored))
    if starts[0] or (starts[1:] < starts[:-1]).any() or starts[-1] > layout.slots:
        raise error
    beyond = len(layout.post) * (layout.longest_delay - layout.shortest_delay + 1)
    for run, rows in runs_of_rows(starts):
        some = targets[run]
        rises = np.diff(rows * beyond + some) >= (not layout.multapses)
        if some.min() < 0 or some.max() >= beyond or not rises.all():
            raise error
        later, post = np.divmod(some, len(layout.post))
        words[run] = post + layout.present.start
        if layout.delay_shift:
            words[run] |= (later + layout.shortest_delay) << layout.delay_shift
