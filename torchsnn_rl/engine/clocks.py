"""The state of a model's `Clock`, which the kernels set at the start of each step."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Array, steps_in
from torchsnn_rl.engine.arena import Scope
from torchsnn_rl.engine.records import record
from torchsnn_rl.network.declarations import Clock

RECORD = record("ModelClock")


class Timetable(NamedTuple):
    """A part works in `steps` steps of each period, from `first_step` on, counted from 0."""

    period: int = 1
    first_step: int = 0
    steps: int = 1

    @classmethod
    def of_tick(cls, tick: Any) -> "Timetable":
        return cls(tick.period, (tick.first - 1) % tick.period, 1)

    def includes(self, step: Tensor) -> Tensor:
        phase = step % self.period - self.first_step
        return (phase >= 0) & (phase < self.steps)


def timetable_of(clock: Clock | None, dt: float) -> Timetable:
    if clock is None:
        return Timetable()
    times = [clock.period, *clock.during] if isinstance(clock.during, tuple | list) else []
    if len(times) != 3 or not all(isinstance(time, int | float) for time in times):
        raise InputError(
            "a Clock with during needs a period and two times, as in Clock(20, during=(1, 5)). "
            "They shape the simulation, so they cannot be parameters; annotate such a field as int"
        )
    period, first, last = (steps_in(time, dt, "a Clock's time", least=1) for time in times)
    if not first <= last <= period < 2**29:
        raise InputError(
            f"during={clock.during} must name a first and a last time within the period of "
            f"{clock.period:g} ms, which must be shorter than 2^29 steps"
        )
    return Timetable(period, first - 1, last - first + 1)


def set_period(clock: Scope, name: str, period: Array, dt: float) -> None:
    """Sets a clock's period from [agents, 1] values in ms, where 0 stands for none."""
    if period.shape[1] > 1:
        raise InputError(f"the Clock {name} needs one period for all its neurons or synapses")
    if not ((period == 0) | ((period >= dt * (1 - 1e-6)) & np.isfinite(period))).all():
        raise InputError(f"the Clock {name} needs a finite period of one step, {dt:g} ms, or more")
    steps = period / dt
    on_the_grid = np.isclose(steps, steps.round(), rtol=1e-7, atol=0)
    clock.fill({"period": np.where(on_the_grid, steps.round(), steps), "dt": dt})
    set_time(clock, clock.arena["control.step"])


def set_time(clock: Scope, steps: Tensor) -> None:
    """Sets a clock to its time after this many steps."""
    phase = torch.where(clock.period > 0, steps.double().fmod(clock.period), steps.double())
    clock.time.copy_(phase.where((phase > 0) | (steps == 0), clock.period) * clock.dt)
