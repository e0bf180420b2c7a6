"""Migrates a state of format 2.

It has no lesions and no residuals but those of weights, and a spike that reaches a NeuronModel in
the next step has been delivered already.
"""

from collections.abc import Collection, Mapping

import torch
from torch import Tensor

from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.compiler.traces import SPIKE_STAMP, TICK_STAMP
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.reference.step_context import StepContext
from torchsnn_rl.engine.slots import slots_of
from torchsnn_rl.engine.stored.spikes import unpacked
from torchsnn_rl.lockstep.state import State

_STARTING_AT_ZERO = ".residual.", ".spikes.bad", ".recent_spikes"


def migrated(plan: Plan, old: Mapping[str, Tensor], wanted: Mapping[str, Tensor]) -> State:
    """`wanted` is a state of the present format, which gives the names and the shapes."""
    new = {
        name: torch.zeros_like(x)
        for name, x in wanted.items()
        if any(part in name for part in _STARTING_AT_ZERO) or name == "lesions"
    }
    new |= {
        name: torch.ones_like(x) for name, x in wanted.items() if name.endswith(".amounts.primed")
    }
    state = new | dict(old)
    for rule in plan.model_rules:  # it had one stamp for the spikes of both neurons
        if (shared := f"{rule.layout.name}.{SPIKE_STAMP}") in old and rule.program.one_sided:
            stamps = state.pop(shared)
            own = (stamp for stamp in rule.stamps if stamp != TICK_STAMP)
            state |= {f"{rule.layout.name}.{stamp}": stamps for stamp in own}
    for name, lanes in plan.lanes.items():
        if (key := f"{name}.recent_spikes") in old and key in wanted:
            counts = name in plan.programs and plan.programs[name].counts
            recent = unpacked(old[key], len(lanes)) if counts else old[key]
            deeper = wanted[key].shape[1] - recent.shape[1]
            state[key] = torch.nn.functional.pad(recent, (0, 0, 0, min(max(deeper, 0), 1)))
    return state


def take_back_arrivals(plan: Plan, arena: Arena, cut: Collection[str]) -> None:
    """Once the state is in the arena: takes out what the next step will deliver again."""
    now = StepContext(arena)
    for name, rule in plan.rules.items():
        if name in cut or not rule.arrival.early or rule.arrival not in rule.taps:
            continue
        s = arena.scope(rule.layout.prefix)
        slots, channels = slots_of(s, rule.layout), rule.layout.channels(arena)
        spikes, held = now.heard(rule.arrival, rule.layout, slots), [x.clone() for x in channels]
        for channel in channels:
            channel.zero_()
        now.deliver(rule.layout, slots.target, (rule.weights(s) * spikes).where(spikes > 0, 0))
        for channel, before in zip(channels, held, strict=True):
            channel.copy_(before - channel)
