"""Moves the state of a release whose agent learnt outside its network into that network."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchsnn_rl import InputError
from torchsnn_rl.agents import Batch

from .circuit import SIDES
from .errors import scale_of
from .layers import NEVER

if TYPE_CHECKING:
    from .settings import Streaming

_OF_TD_ERROR = "decisions", "error_power", "error_size", "recent_error", "lasting_error"
_RENAMED = {
    **{f"td_error.{name}": name for name in _OF_TD_ERROR},
    **{name: name for name in ("novelty.boost", "persistence.surprise")},
    **{f"{side}_traces.{x}": f"{side}.{x}" for side in SIDES for x in ("recent", "usual")},
    **{f"{side}.{x}": f"sim.{side}.{x}" for side in SIDES for x in ("weights", "v")},
    **{f"{side}.eligibility": f"{side}.hidden_trace.values" for side in SIDES},
    **{name: f"sim.{name}" for name in ("senses.phase", "control.key")},
    "value.value": "value",
}


def is_earlier(state: Mapping[str, Tensor]) -> bool:
    return "actor.hidden_trace.values" in state


def migrated(
    old: Mapping[str, Tensor], fresh: Mapping[str, Tensor], config: "Streaming", batch: Batch
) -> dict[str, Tensor]:
    """`fresh` is the state of a new agent with the same settings.

    All that was learnt goes on, traces included. The actions get their noise from the network.
    """
    values = {name: old[source] for name, source in _RENAMED.items()}
    values["familiarity.seen"] = torch.cat([old["novelty.seen"], old["decisions"][:, None]], 1)
    values["td_error.primed"] = old["decisions"] > 0
    values["control.step"] = old["sim.control.step"] // config.steps * config.timing.period
    values["senses.idle"] = torch.minimum(*(_idle(old, side, config, batch) for side in SIDES))
    for side in SIDES:
        values |= _of_side(old, side, config, batch)
    state = {name: x if name.startswith("sim.") else old.get(name, x) for name, x in fresh.items()}
    for name, x in values.items():
        like = fresh[f"sim.{name}"]
        if x.ndim > 1 and x.shape != like.shape:
            raise InputError(
                f'the state\'s "{name}" is {list(x.shape)}, where {list(like.shape)} is needed'
            )
        state[f"sim.{name}"] = x.reshape(len(x), *x.shape[1:] or [1]).to(like).expand_as(like)
    return state


def _of_side(
    old: Mapping[str, Tensor], side: str, config: "Streaming", batch: Batch
) -> dict[str, Tensor]:
    """The readouts were [agents, outputs, neurons + 1], with the bias last."""
    values = {}
    for name, source in (("weights", "weights"), ("eligibility", "trace.values")):
        matrix = old[f"{side}.{source}"]
        values[f"{side}_feedback.{name}"] = matrix[:, :, :-1]
        values[f"{side}_readout.{name}"] = matrix[:, :, :-1].mT
        values[f"{side}_bias.{name}"] = matrix[:, :, -1:].mT
    readout, hidden = (old[f"{side}.{name}.power"] for name in ("trace", "hidden_trace"))
    traces = readout + batch.each(config.hidden_plasticity).to(hidden) * hidden
    scale = scale_of(old[f"{side}.recent"], old[f"{side}.usual"], traces)
    return values | {f"{side}_traces.scale": scale}


def _idle(old: Mapping[str, Tensor], side: str, config: "Streaming", batch: Batch) -> Tensor:
    """The decisions since each input spiked, from the share of its traces that was left."""
    left = old[f"{side}.hidden_trace.left"]
    fading = batch.each(config.gamma * getattr(config, side).trace).to(left)
    idle = (left.log() / fading.log()[:, None]).nan_to_num(0).round().abs()
    return idle.where(left > 0, NEVER)
