"""Reads a projection into named variables, and writes them back, a part at a time."""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Array
from torchsnn_rl.engine.arena import Arena, Scope
from torchsnn_rl.engine.compiler.program import residual_of
from torchsnn_rl.engine.rules.fixed import Rule
from torchsnn_rl.engine.rules.model import ModelRule
from torchsnn_rl.engine.rules.model_ports import field_of
from torchsnn_rl.engine.rules.static_csr import StaticCsrRule
from torchsnn_rl.engine.slots import cut
from torchsnn_rl.engine.sorting import Piece, store
from torchsnn_rl.engine.stored import compressed_rows
from torchsnn_rl.engine.stored.order import Part, parts_of
from torchsnn_rl.engine.stored.residuals import drop_stale
from torchsnn_rl.engine.synapse_layout import SynapseLayout
from torchsnn_rl.lockstep.state import State, under
from torchsnn_rl.network.connectivity import PIECE

_ABSENT = {"pre": -1, "post": -1}
"""What a list holds past its last synapse, if that is not 0."""


def read(arena: Arena, rule: Rule, outline: bool, compact: bool) -> State:
    layout, s = rule.layout, arena.scope(rule.layout.prefix)
    if compact:
        return compressed_rows.read(s, layout, outline)
    slotted, others = _fields(s, rule)
    shape = (len(layout.pre), len(layout.post)) if layout.listed is None else (layout.listed,)
    blanks = {key: view.new_zeros(()) for key, view in slotted.items()}
    blanks |= dict.fromkeys(rule.writable, s.weight.new_zeros(()))
    blanks |= {
        key: s.row_start.new_full((), _ABSENT.get(key, 0)) for key in _names_of_places(layout)
    }
    state = {key: blank.expand(len(arena), *shape) for key, blank in blanks.items()}
    wanted = [key for key in state if not outline or key.startswith("parameters.")]
    state |= {key: state[key].clone(memory_format=torch.contiguous_format) for key in wanted}
    for part in parts_of(s, layout) if wanted else ():
        places = _places(part, layout)
        for key in wanted:
            if key in places:
                values = places[key]
            elif key in rule.writable:
                values = part.order.stored(rule.read_piece(part.s, key, part.piece))
            else:
                values = part.order.stored(part.of_slots(slotted[key]))
            part.of_stored(state[key]).copy_(values)
    state |= {key: x.clone(memory_format=torch.contiguous_format) for key, x in others.items()}
    return state | {key: x.contiguous() for key, x in rule.more_state(s).items()}


def write(arena: Arena, rule: Rule, whole: Mapping[str, Tensor]) -> None:
    layout, s = rule.layout, arena.scope(rule.layout.prefix)
    state = under(f"{layout.name}.", whole)
    if isinstance(rule, StaticCsrRule) and "row_start" in state:
        compressed_rows.write(s, layout, state)
        rule.derive(s)
        return
    if not layout.dense:
        _rewire(s, layout, state)
    slotted, others = _fields(s, rule)
    _fill(slotted, state, s, layout)
    for key, view in others.items():
        view.copy_(state[key])
    rule.load_more_state(s, state)
    for label in rule.program.compensated[1:] if isinstance(rule, ModelRule) else ():
        drop_stale(s[field_of(residual_of(label))], s[field_of(label)])
    rule.derive(s)
    # A trace or a weight counts over what it was worked out from, so that a user may change it.
    for name in (*rule.writable[1:], "weights"):
        if _differs(s, rule, name, state[name]):
            values = torch.empty_like(s.weight)
            _fill({name: values}, state, s, layout)
            rule.write(s, name, values)


def _fields(s: Scope, rule: Rule) -> tuple[State, State]:
    """Views by their stored names: those with a value for each slot, and the others."""
    slotted, others = {}, {}
    for field in ("weight", *rule.per_synapse):
        if field not in rule.derived:
            slotted[rule.stored_as.get(field, field)] = s[field]
    for field in (*rule.constants, *rule.per_row, *rule.per_target):
        if field not in rule.derived:
            view = getattr(s, field)
            fixed = field in rule.constants and field not in rule.moving
            others["constants." * fixed + field] = (
                view[:, rule.layout.present] if field in rule.per_target else view
            )
    return slotted, others


def _fill(views: State, state: State, s: Scope, layout: SynapseLayout) -> None:
    """Sets each [agents, slots] to the stored variable of its name."""
    for view in views.values():
        view.zero_()
    for part in parts_of(s, layout):
        for key, view in views.items():
            part.of_slots(view).copy_(part.order.slotted(part.of_stored(state[key])))


def _differs(s: Scope, rule: Rule, name: str, given: Tensor) -> bool:
    """Whether a stored reading is not the one that the fields give."""
    bounds = rule.bounds(s) if name == "weights" else None
    for part in parts_of(s, rule.layout):
        implied, stored = rule.read_piece(part.s, name, part.piece), part.of_stored(given)
        if bounds:
            implied = implied.clamp(*cut(part.piece, *(bound[part.agents] for bound in bounds)))
            same = torch.equal(stored.nan_to_num(), part.order.stored(implied).nan_to_num())
        else:
            same = torch.allclose(stored, part.order.stored(implied), 1e-6, 1e-30, equal_nan=True)
        if not same:
            return True
    return False


def _names_of_places(layout: SynapseLayout) -> list[str]:
    return [] if layout.dense else ["delay_steps", *["pre", "post"] * (layout.listed is not None)]


def _places(part: Part, layout: SynapseLayout) -> State:
    if not (slots := part.slots):
        return {}
    post = slots.target - layout.present.start
    values = {"delay_steps": slots.delay, "pre": slots.row, "post": post}
    return {
        key: part.order.stored(values[key].int(), _ABSENT.get(key, 0))
        for key in _names_of_places(layout)
    }


def _rewire(s: Scope, layout: SynapseLayout, state: State) -> None:
    """Another seed drew other synapses and delays. A delay of zero stands for no synapse."""
    totals = [np.count_nonzero(delays) for delays in state["delay_steps"].numpy()]
    changed = torch.tensor(totals) != s.row_start[:, -1]
    for part in parts_of(s, layout):
        for key, values in _places(part, layout).items():
            changed[part.agents] |= (values != part.of_stored(state[key])).flatten(1).any(1)
    for agent in changed.nonzero()[:, 0].tolist():
        counts = _checked_row_lengths(_listed(state, layout, agent), layout)
        store(s, layout, agent, counts, _listed(state, layout, agent))


def _listed(state: State, layout: SynapseLayout, agent: int) -> Iterator[Piece]:
    """An agent's stored synapses, without their weights."""
    delays = state["delay_steps"][agent].flatten().numpy()
    for start in range(0, len(delays), PIECE):
        index = start + np.flatnonzero(delays[start : start + PIECE])
        if layout.listed is None:
            pre, post = np.divmod(index, len(layout.post))
        else:
            pre, post = (state[key][agent].numpy()[index].astype(int) for key in ("pre", "post"))
        yield Piece(pre, post, delays[index], np.zeros(len(index)))


def _checked_row_lengths(pieces: Iterator[Piece], layout: SynapseLayout) -> Array:
    error = InputError("pre, post and delay_steps must list its synapses in rising order")
    counts, last = np.zeros(len(layout.pre), np.int64), np.array([[-1], [0]])
    for pre, post, delay, _ in pieces:
        keys = np.hstack([last, [pre * len(layout.post) + post, delay]])
        (apart, later), last = np.diff(keys), keys[:, -1:]
        sound = (apart > 0) | ((apart == 0) & (later >= 0) & layout.multapses)
        sound &= (pre >= 0) & (pre < len(layout.pre)) & (post >= 0) & (post < len(layout.post))
        if not (sound & (delay >= layout.shortest_delay) & (delay <= layout.longest_delay)).all():
            raise error
        np.add.at(counts, pre, 1)
    is_short = layout.full and counts.sum() < len(layout.pre) * len(layout.post)
    if is_short or counts.sum() > layout.slots:
        raise error
    return counts
