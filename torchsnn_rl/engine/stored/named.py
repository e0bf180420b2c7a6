"""Reads an arena into named variables, and writes them back."""

import json
import zlib
from collections.abc import Collection, Mapping

import torch
from torch import Tensor

from torchsnn_rl.checking.errors import InputError, about
from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.compiler.program import residual_of
from torchsnn_rl.engine.fields import CELL, SIGNS, Event
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.stored import projections
from torchsnn_rl.engine.stored.residuals import drop_stale
from torchsnn_rl.engine.stored.spikes import Ring
from torchsnn_rl.lockstep.state import State
from torchsnn_rl.machine.files import FORMAT
from torchsnn_rl.network.neurons import GaussianNoise
from torchsnn_rl.network.populations import Neurons, SpikeSource

_NOISE = {f"constants.{name}": name for name in ("noise_key", "noise_multiplier")}
_MOVING = ["refractory", *(f"{sign}.{stage}" for sign in SIGNS for stage in ("first", "second"))]
_FIXED = ["leak", "current_gain", "i_e", "v_th", "v_reset", "v_min", "refractory_steps"]
_FIXED += [name for name in CELL if name.startswith(SIGNS) and name not in _MOVING]
_OF_A_MODEL = {
    **{f"{sign}.first": f"{sign}.first" for sign in SIGNS},
    **{f"constants.{name}": name for name in ("i_e", *(f"{sign}.noise_weight" for sign in SIGNS))},
}
_NEURON = {
    "v_above_rest": "v",
    **{name: name for name in _MOVING},
    **{f"constants.{name}": name for name in _FIXED},
}


def structure(plan: Plan) -> int:
    """Tells whether a state belongs to a network of this shape."""
    network = plan.network
    sizes = {name: population.size for name, population in network.populations.items()}
    layouts = {}
    for name, rule in plan.rules.items():
        projection = rule.layout.projection
        # An arrival at the start of a step counts as one at the end of the step before.
        lags = [tap.lag - (tap.early and tap.event == Event.ARRIVAL) for tap in rule.taps]
        taps = [
            (tap.event, lag, tap.longest_delay) for tap, lag in zip(rule.taps, lags, strict=True)
        ]
        layouts[name] = [projection.pre, projection.post, taps, *filter(None, [projection.onto])]
    return zlib.crc32(json.dumps([float(network.dt), sizes, layouts], sort_keys=True).encode())


def depth(plan: Plan, population: str) -> int:
    """For how many steps a spike of the population may be on its way."""
    lanes = plan.lanes[population]
    taps = [tap for rule in plan.rules.values() for tap in rule.taps if tap.lanes.start in lanes]
    return max((tap.lag + tap.longest_delay for tap in taps), default=0)


def header(plan: Plan, step: Tensor, key: Tensor, version: int = FORMAT) -> State:
    return {
        "format": torch.full_like(step[:, 0], version),
        "structure": torch.full_like(step[:, 0], structure(plan)),
        "control.step": step.clone(memory_format=torch.contiguous_format),
        "control.key": key.clone(memory_format=torch.contiguous_format),
    }


def read(plan: Plan, arena: Arena, outline: bool = False, compact: Collection[str] = ()) -> State:
    """An `outline` has only the shapes of what changes in each synapse, and so is small.

    The projections in `compact` come as compressed rows.
    """
    state = header(plan, arena["control.step"], arena["control.key"])
    for name in plan.lanes:
        state |= {f"{name}.{key}": x for key, x in _read_population(plan, arena, name).items()}
    for name, rule in plan.rules.items():
        own = projections.read(arena, rule, outline, name in compact)
        more = {f"{name}.{key}": x for key, x in own.items()}
        for key in more.keys() & state.keys():
            raise InputError(f'a population and a projection both have "{key}"; rename one')
        state |= more
    return state


def write(plan: Plan, arena: Arena, state: Mapping[str, Tensor]) -> None:
    """`state` has the names and shapes that `read` gives."""
    for name in ("control.step", "control.key"):
        arena[name].copy_(state[name])
    arena["history.spiked"].zero_()
    for name in plan.lanes:
        _write_population(plan, arena, name, state)
    for group in plan.groups:
        group.derive(arena, plan.network.dt)
    for name, rule in plan.rules.items():
        with about(f'the state of projection "{name}"'):
            projections.write(arena, rule, state)


def _ring(arena: Arena) -> Ring:
    rows, first_counted = arena.header.history_rows, arena.header.first_counted
    bits = arena["history.spiked"].view(torch.uint8).unflatten(1, (rows, -1))
    counts = arena["history.count"].unflatten(1, (rows, arena.header.lanes - first_counted))
    return Ring(bits, counts, arena["control.step"], first_counted)


def _population_fields(plan: Plan, arena: Arena, name: str) -> tuple[dict[str, str], State]:
    """By their stored names: the population's fields of the cells, and views of the others."""
    population, lanes = plan.network.populations[name], plan.lanes[name]
    cells: dict[str, str] = {}
    views = {}
    if not isinstance(population, SpikeSource):
        cells |= _NOISE
        views["constants.rate"] = arena["lanes.rate"][:, lanes.start : lanes.stop]
    if isinstance(population, Neurons):
        cells |= _NEURON
        views["constants.e_l"] = arena["lanes.e_l"][:, lanes.start : lanes.stop]
    if isinstance(getattr(population, "noise", None), GaussianNoise):
        views["constants.jitter"] = arena["lanes.gaussian_std"][:, lanes.start : lanes.stop]
    if name in plan.injected:
        views["input.current"] = arena["lanes.injected"][:, lanes.start : lanes.stop]
    own = [f"initial.{label}" for label in plan.first_values(name)]
    if name in plan.programs:
        cells |= _OF_A_MODEL
        group = plan.group_of[name]
        views |= {
            label: group.field(label, name).of(arena.rows) for label in plan.programs[name].hidden
        }
        views |= {label: x.field.of(arena.rows) for label, x in plan.variables[name].items()}
        own += [f"parameters.{label}" for label in plan.programs[name].parameters]
    views |= {key: arena[f"populations.{name}.{key}"] for key in own}
    return cells, views


def _read_population(plan: Plan, arena: Arena, name: str) -> State:
    lanes, (cells, views) = plan.lanes[name], _population_fields(plan, arena, name)
    state = {key: arena.lane_field(field, lanes).of(arena.rows) for key, field in cells.items()}
    state |= {key: view.clone(memory_format=torch.contiguous_format) for key, view in views.items()}
    if "v_above_rest" in cells:
        state["v"] = state["v_above_rest"] + state["constants.e_l"]
    if steps := depth(plan, name):
        state["recent_spikes"] = _ring(arena).recent(lanes, steps)
    return state


def _write_population(plan: Plan, arena: Arena, name: str, state: Mapping[str, Tensor]) -> None:
    lanes, (cells, views) = plan.lanes[name], _population_fields(plan, arena, name)
    for key, view in views.items():
        view.copy_(state[f"{name}.{key}"])
    for key, field in cells.items():
        values = state[f"{name}.{key}"]
        if key == "v_above_rest":  # it has bits that v lacks, and counts unless v was changed
            v, rest = state[f"{name}.v"], state[f"{name}.constants.e_l"]
            values = values.where(values + rest == v, v - rest)
        arena.set_lanes(field, lanes, values)
    for label in plan.programs[name].compensated if name in plan.programs else ():
        drop_stale(views[residual_of(label)], views[label])
    if depth(plan, name):
        _ring(arena).add(lanes, state[f"{name}.recent_spikes"])
