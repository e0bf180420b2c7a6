"""The state that a batch of agents starts from."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch

from torchsnn_rl import randomness
from torchsnn_rl.engine import propagators, wiring
from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.layout import SIGNS, THRESHOLDS
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.errors import about
from torchsnn_rl.network.populations import (
    BernoulliSource,
    ConductanceLif,
    Lif,
    Neurons,
    RandomSource,
)
from torchsnn_rl.values import Array, per_agent


def initial_arena(plan: Plan, seeds: Sequence[int]) -> Arena:
    rows = torch.zeros(len(seeds), plan.header.arena_words, dtype=torch.int32)
    arena = Arena(rows, plan.header, plan.fields)
    key = randomness.keys(seeds, "steps").view(np.int64)
    arena.scope("control.").fill({"key": key, "learning": 1, "running": 1})

    # A lane that belongs to no population never spikes.
    arena["cells.v_th"].fill_(math.inf)
    for k in range(THRESHOLDS):
        arena[f"cells.threshold.{k}"].fill_(2**31 - 1)
    for name in plan.lanes:
        _fill_population(arena, plan, name, seeds)
    for name, rule in plan.rules.items():
        with about(f'projection "{name}"'):
            state = arena.scope(rule.link.prefix)
            state.fill(rule.initial(seeds))
            wiring.connect(state, rule.link, seeds, rule.bounds(state))
    return arena


def clear_activity(arena: Arena, plan: Plan) -> None:
    """Returns neurons, traces and spikes in flight to rest. What was learnt stays."""
    inputs = [f"cells.{sign}.{stage}" for sign in SIGNS for stage in ("first", "second")]
    own = [name for name in arena.views if name.startswith(("history.", "populations."))]
    for name in ("cells.v", "cells.refractory", *inputs, *own):
        arena[name].zero_()
    for rule in plan.rules.values():
        rule.clear(arena.scope(rule.link.prefix))


def _fill_population(arena: Arena, plan: Plan, name: str, seeds: Sequence[int]) -> None:
    population, lanes, dt = plan.network.populations[name], plan.lanes[name], plan.network.dt
    each = partial(per_agent, agents=len(seeds))
    streams = randomness.words(
        randomness.keys(seeds, f"noise of {name}")[:, None], np.arange(len(lanes))
    ).view(np.int32)
    cell = {
        "noise_key": streams[:, 0::2],
        "noise_multiplier": streams[:, 1::2] | 1,
        "at_most_once": each(isinstance(population, BernoulliSource)),
        "rate_gain": each(dt / 1000),
    }
    lane = {}
    if isinstance(population, RandomSource):
        lane["rate"] = each(population.rate)
    if isinstance(population, Lif):
        cell |= propagators.current_based(population, len(seeds), dt)
    if isinstance(population, ConductanceLif):
        cell |= propagators.conductance_based(population, len(seeds), dt)
    if isinstance(population, Neurons):
        cell |= _threshold_and_noise(population, len(seeds), dt)
        lane["e_l"] = each(population.e_l)
        lane["rate"] = each(population.noise.rate if population.noise else 0.0)
    for field, values in cell.items():
        arena.set_lanes(field, lanes, values)
    for field, values in lane.items():
        arena[f"lanes.{field}"][:, lanes.start : lanes.stop] = torch.from_numpy(values)[:, None]


def _threshold_and_noise(neurons: Neurons, agents: int, dt: float) -> dict[str, Array]:
    each = partial(per_agent, agents=agents)
    noise = each(neurons.noise.weight if neurons.noise else 0.0)
    return {
        "i_e": each(neurons.i_e),
        "v_th": each(neurons.v_th - neurons.e_l),
        "v_reset": each(neurons.v_reset - neurons.e_l),
        "v_min": each(neurons.v_min - neurons.e_l),
        "refractory_steps": (each(neurons.t_ref) / dt).round(),
        "excitatory.noise_weight": noise.clip(min=0),
        "inhibitory.noise_weight": noise.clip(max=0),
    }
