"""A synapse that delivers its weight and never changes. The other rules build on it."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from torchsnn_rl.engine.arena import Scope
from torchsnn_rl.engine.layout import Record, RuleCode, Tap
from torchsnn_rl.engine.link import Link
from torchsnn_rl.engine.reference.moment import Moment
from torchsnn_rl.engine.wiring import Slots, slots_of, to_slots, warn_of_clipping


class Reading(NamedTuple):
    """A variable that users can read and record, as a function of some of the rule's fields."""

    fields: tuple[str, ...]
    value: Callable[..., Tensor] = torch.clone
    per_synapse: bool = True


class Rule:
    code: ClassVar = RuleCode.STATIC
    clocked: ClassVar = False
    """Whether it has work in a step without spikes."""
    may_be_dense: ClassVar = True

    constants: ClassVar[Record] = {}
    per_synapse: ClassVar[Record] = {}
    per_row: ClassVar[Record] = {}
    per_target: ClassVar[Record] = {}
    activity: ClassVar[tuple[str, ...]] = ()
    """The fields that are zero at rest."""
    moving: ClassVar[tuple[str, ...]] = ()
    """Those of the `constants` that change as it runs."""
    derived: ClassVar[tuple[str, ...]] = ()
    """The fields that are not stored, since `derive` gives them."""
    stored_as: ClassVar[dict[str, str]] = {"weight": "weights"}
    readings: ClassVar[dict[str, Reading]] = {"weights": Reading(("weight",))}

    def __init__(self, link: Link) -> None:
        self.link = link
        self.spec: Any = link.projection.plasticity
        self.dt = link.network.dt

    @cached_property
    def taps(self) -> list[Tap]:
        return [self.link.arrival]

    def initial(self, seeds: Sequence[int]) -> dict[str, ArrayLike]:
        """The fields that do not start at zero."""
        return {}

    def bounds(self, s: Scope) -> tuple[Tensor, Tensor]:
        if "w_min" in self.constants:
            return s.w_min, s.w_max
        unbounded = torch.full_like(s.weight[:, :1], math.inf)
        return -unbounded, unbounded

    def weights(self, s: Scope) -> Tensor:
        """The present weight of each slot."""
        reading = self.readings["weights"]
        return reading.value(*(getattr(s, field) for field in reading.fields))

    def derive(self, s: Scope) -> None:
        """Completes a state that was loaded."""

    def settle(self, s: Scope) -> None:
        """Does the work that the kernels put off, so that each field holds its present value."""

    def clear(self, s: Scope) -> None:
        self.settle(s)
        for name in self.activity:
            getattr(s, name).zero_()

    def set_weights(self, s: Scope, weights: Tensor) -> None:
        """From [agents, slots]."""
        exists, (low, high) = slots_of(s, self.link).exists, self.bounds(s)
        warn_of_clipping(self.link, weights.where(exists, math.nan), low, high)
        self.settle(s)
        s.weight.copy_(weights.clamp(low, high).where(exists, 0))
        if "residual" in self.per_synapse:
            s.residual.zero_()

    def change_weights(self, s: Scope, change: Tensor) -> None:
        self.settle(s)
        self._add_to_weights(s, change)

    def _add_to_weights(self, s: Scope, change: Tensor) -> None:
        link, (low, high) = self.link, self.bounds(s)
        if link.dense:
            weight = s.weight.unflatten(1, (len(link.pre), -1))[..., link.present]
            weight.add_(change)
            if not weight.is_cpu or low.isfinite().any() or high.isfinite().any():
                weight.clamp_(low[..., None], high[..., None])
            return
        changed = (s.weight + to_slots(change, s, link)).clamp(low, high)
        s.weight.copy_(changed.where(slots_of(s, link).exists, 0))

    def step(self, s: Scope, slots: Slots, now: Moment) -> Tensor:
        """One step of the torch backend. Returns what each slot delivers."""
        return s.weight * now.heard(self.link.arrival, self.link, slots)


def nudge(value: Tensor, residual: Tensor, change: Tensor, low: Tensor, high: Tensor) -> None:
    """Adds to a bounded value. What float32 rounds away waits in `residual` for the next time."""
    owed = change + residual
    total = value + owed
    clipped = total.clamp(low, high)
    residual.copy_((owed - (total - value)).where(total == clipped, 0))
    value.copy_(clipped)
