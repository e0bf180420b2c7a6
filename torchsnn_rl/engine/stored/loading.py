"""A whole `state_dict`: its format, its lesions, and whether it fits the simulation."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from torchsnn_rl.checking.errors import InputError, counted
from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.stored import compressed_rows, format_1, format_2, named
from torchsnn_rl.lockstep.state import State, check_state
from torchsnn_rl.machine.files import FORMAT, check_format

_PARAMETERS = ".constants.", ".parameters."
_FROM_THE_SEED = ".key", ".noise_key", ".noise_multiplier"


class Lesions(NamedTuple):
    populations: frozenset[str] = frozenset()
    projections: frozenset[str] = frozenset()


class Loaded(NamedTuple):
    rows: Tensor
    lesions: Lesions
    other_parameters: list[str]
    """Those in which the state differs from the simulation."""


def state_of(
    plan: Plan, arena: Arena, lesions: Lesions, outline: bool = False, compact: Collection[str] = ()
) -> State:
    flags = [
        name in cut for names, cut in zip(_parts(plan), lesions, strict=True) for name in names
    ]
    marks = torch.tensor([flags], dtype=torch.uint8, device=arena.rows.device)
    return named.read(plan, arena, outline, compact) | {"lesions": marks.repeat(len(arena), 1)}


def loaded(plan: Plan, arena: Arena, lesions: Lesions, state: Mapping[str, Tensor]) -> Loaded:
    """Loads into a copy of the arena, so that a refusal changes nothing. No lesion heals."""
    if format_1.holds(state):
        state = format_1.migrated(plan, state)
    compact = compressed_rows.held_by(plan, state)
    present, version = state_of(plan, arena, lesions, outline=True, compact=compact), FORMAT
    if isinstance(state.get("format"), Tensor):
        check_format(version := int(state["format"].max()), "the state")
        if (agents := state["format"].numel()) != len(arena):
            raise InputError(
                f"the state has {counted(agents, 'agent')} and the simulation {len(arena)}, so "
                "their sizes differ; agents come first in each tensor, so a state can be sliced"
            )
        if (state.get("structure", torch.zeros(1)) != named.structure(plan)).any():
            raise InputError("the state is of a network with other sizes, delays or dt")
    if version == 2:
        state = format_2.migrated(plan, state, present)
    check_state(state, present)
    state = {name: x.cpu() for name, x in state.items()}

    flags = iter(state["lesions"].any(0).tolist())
    stored = ({name for name in names if next(flags)} for names in _parts(plan))
    lesions = Lesions(*(cut | more for cut, more in zip(lesions, stored, strict=True)))
    copy = arena.over(arena.rows.to("cpu", copy=True))
    named.write(plan, copy, state)
    if version == 2:
        format_2.take_back_arrivals(plan, copy, plan.cut_by(*lesions))
    silenced = {f"{name}.constants.v_th" for name in lesions.populations}
    differing = [
        name
        for name, x in present.items()
        if any(part in name for part in _PARAMETERS)
        and not name.endswith(_FROM_THE_SEED)
        and name not in silenced
        and not torch.allclose(x.cpu(), state[name], rtol=1e-6, atol=0, equal_nan=True)
    ]
    return Loaded(copy.rows, lesions, differing)


def _parts(plan: Plan) -> tuple[list[str], list[str]]:
    return sorted(plan.network.populations), sorted(plan.network.projections)
