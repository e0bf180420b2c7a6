"""Electrical synapses."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from torch import Tensor

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Picofarads, Positive
from torchsnn_rl.network.models import State, SynapseModel
from torchsnn_rl.network.projections import Projection


@dataclass(frozen=True, kw_only=True)
class GapJunction(SynapseModel):
    """An electrical synapse: a current w (v_pre - v_post) into the post neuron, with w in nS.

    Give the projection `onto="current"` and a delay of one step, and join each pair in both
    directions. The current lags by a step, so the error falls in proportion to the step.
    NEST: `gap_junction`.
    """

    c_m: Annotated[Picofarads, Positive] = 40.0
    """The neurons' smallest capacitance. Where the junctions of a pair sum to more than c_m / dt,
    they are scaled down to that, since more would push the two voltages past each other."""

    def bounds(self) -> tuple[float, float]:
        return 0.0, float("inf")

    def check_wiring(self, projection: Projection, dt: float) -> None:
        if projection.onto is None:
            raise InputError('a GapJunction passes a current; give its projection onto="current"')
        if self.period is not None and not np.isclose(self.period, dt, atol=0):
            raise InputError("a GapJunction passes its current in every step; leave out its period")
        delay = projection.delay
        if not isinstance(delay, float | int | np.ndarray) or not np.allclose(delay, dt, atol=0):
            raise InputError(f"a GapJunction has no delay but the step's; give it delay={dt:g}")

    def on_tick(self, s: State) -> Tensor:
        load = (s.sum(s.w, per="pre") + s.sum(s.w, per="post")) * (s.dt / self.c_m)
        current: Tensor = s.w / load.clamp(min=1) * (s.pre.v - s.post.v)
        return current
