"""Numbers as users give them: units, per-agent values, and the checks on both."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray

from torchsnn_rl.errors import InputError

Array: TypeAlias = NDArray[Any]
_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True, init=False)
class PerAgent:
    """One value for each agent, in the order of the seeds. It takes part in arithmetic."""

    values: tuple[float, ...]

    def __init__(self, values: Iterable[float]) -> None:
        array = as_array(values, "PerAgent")
        if array.ndim != 1 or array.size == 0:
            raise InputError(f"PerAgent needs one number for each agent, not {values!r}")
        object.__setattr__(self, "values", tuple(array.tolist()))

    def _with(self, other: Number, combine: Callable[[Array, Array], Array]) -> PerAgent:
        return PerAgent(combine(np.array(self.values), per_agent(other, len(self.values))))

    def __add__(self, other: Number) -> PerAgent:
        return self._with(other, operator.add)

    def __sub__(self, other: Number) -> PerAgent:
        return self._with(other, operator.sub)

    def __mul__(self, other: Number) -> PerAgent:
        return self._with(other, operator.mul)

    def __truediv__(self, other: Number) -> PerAgent:
        return self._with(other, operator.truediv)

    def __rsub__(self, other: float) -> PerAgent:
        return self._with(other, lambda own, theirs: theirs - own)

    def __rtruediv__(self, other: float) -> PerAgent:
        return self._with(other, lambda own, theirs: theirs / own)

    def __neg__(self) -> PerAgent:
        return self * -1.0

    __radd__ = __add__
    __rmul__ = __mul__


Number: TypeAlias = float | PerAgent
Milliseconds: TypeAlias = Number
Millivolts: TypeAlias = Number
Picoamperes: TypeAlias = Number
Picofarads: TypeAlias = Number
Nanosiemens: TypeAlias = Number
Hertz: TypeAlias = Number
Duration: TypeAlias = float
"""Milliseconds that shape the simulation: a whole number of steps, the same for all agents."""


def as_array(value: object, name: str) -> Array:
    if isinstance(value, torch.Tensor):
        value = value.detach().to("cpu", torch.float64).numpy()
    try:
        array = np.array(value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold numbers in rows of one length, not {value!r:.80}")
    return array.astype(np.float64)


def listed(value: Number) -> tuple[float, ...]:
    return value.values if isinstance(value, PerAgent) else (value,)


def per_agent(value: Number, agents: int) -> Array:
    """[agents], in double precision."""
    if not isinstance(value, PerAgent):
        return np.full(agents, float(value))
    if len(value.values) != agents:
        raise InputError(f"a PerAgent has {len(value.values)} values for {agents} agents")
    return np.array(value.values)


def check(
    owner: object,
    *,
    finite: str = "",
    positive: str = "",
    not_negative: str = "",
    share: str = "",
    bound: str = "",
    count: str = "",
) -> None:
    """Checks the fields of `owner` that each argument lists, separated by spaces.

    NumPy's numbers become Python's, so that a number's type changes no later check or sum.
    """
    for name in f"{finite} {positive} {not_negative} {share} {bound} {count}".split():
        if _is_number(value := getattr(owner, name)) and type(value) not in (int, float):
            plain = int(value) if isinstance(value, numbers.Integral) else float(value)
            object.__setattr__(owner, name, plain)
    rules: list[tuple[str, str, Callable[[float], bool]]] = [
        (finite, "a finite number", lambda x: abs(x) <= _LARGEST),
        (positive, "a positive, finite number", lambda x: 1 / _LARGEST < x <= _LARGEST),
        (not_negative, "a finite number, zero or more", lambda x: 0 <= x <= _LARGEST),
        (share, "a number from 0 to 1", lambda x: 0 <= x <= 1),
        (bound, "a number or an infinity", lambda x: math.isinf(x) or abs(x) <= _LARGEST),
    ]
    for names, wanted, holds in rules:
        for name in names.split():
            for value in listed(getattr(owner, name)):
                if not _is_number(value) or not holds(value):
                    raise InputError(f"{name} must be {wanted}, not {value!r}")
    for name in count.split():
        check_count(getattr(owner, name), name)


def check_count(value: object, name: str) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}")


def check_order(owner: object, lower: str, upper: str, *, strict: bool = False) -> None:
    low, high = getattr(owner, lower), getattr(owner, upper)
    agents = max(len(listed(low)), len(listed(high)))
    for a, b in zip(per_agent(low, agents), per_agent(high, agents), strict=True):
        if a > b or (strict and a == b):
            relation = "be below" if strict else "not exceed"
            raise InputError(f"{lower} ({a:g}) must {relation} {upper} ({b:g})")


def steps_in(duration: object, dt: float, name: str, least: int = 0) -> int:
    """The steps in a duration, which must lie on the grid."""
    if isinstance(duration, PerAgent):
        raise InputError(f"{name} shapes the simulation, so it cannot be a PerAgent")
    if not _is_number(duration) or not abs(value := float(duration)) / dt < 2**62:  # type: ignore[arg-type]
        raise InputError(f"{name} must be a finite number of ms, not {duration!r}")
    steps = round(value / dt)
    if value / dt < least - 1e-6:
        raise InputError(f"{name} must be at least {least * dt:g} ms, not {value:g}")
    # The second term lets through a duration that was once a float32.
    if abs(value / dt - steps) > 1e-6 + min(1e-7 * steps, 0.01):
        below = math.floor(value / dt) * dt
        raise InputError(
            f"{name} {value:.10g} ms is not a multiple of dt {dt:g} ms; "
            f"use {below:.10g} or {below + dt:.10g}"
        )
    return steps


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
