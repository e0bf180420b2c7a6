"""What a model's `state()` can declare, beside a variable's first value."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Trace:
    """A variable that starts at 0 and decays exactly, with a time constant in ms."""

    tau: Any


@dataclass(frozen=True)
class Learnt:
    """A variable that is treated as a weight is.

    `reset` leaves it, `init=` takes it over, small changes to it add up, and it stands still while
    learning is off.
    """

    first: Any


@dataclass(frozen=True)
class Uncompensated:
    """A variable in plain float32, which does not keep what rounding takes from its changes.

    That is quicker for an integrator whose changes are never tiny beside its value. A rule
    can say the same of its weight, as `"w": Uncompensated()`.
    """

    first: Any = 0.0


@dataclass(frozen=True)
class Input:
    """A named input of a neuron, such as a receptor or a dendrite.

    It is the signed sum of what arrives in this step through projections with `onto="NAME"`, and
    of `run(currents={"cells.NAME": ...})`. None of it enters `input_ex` or `input_in`.
    """


@dataclass(frozen=True)
class Clock:
    """The agent's time in ms at the end of this step. With a period, it wraps into (0, period].

    With `during=(first, last)`, a population takes only the steps at which the clock shows those
    times or one between them. In the others it stands still, and what arrives adds up.
    """

    period: Any = None
    during: tuple[float, float] | None = None


@dataclass(frozen=True)
class Signal:
    """A variable of another part of the network, such as `Signal("critic.error")`.

    It belongs to a population with one neuron or with one for each (post) neuron, or it is a
    projection's `Total`. A rule reads it as this step left it, and a neuron as the last step did.
    """

    source: str


@dataclass(frozen=True)
class Total:
    """One number for a whole projection, which `on_tick` sets from a sum. It starts at 0.

    Any model can read it as `Signal("projection.NAME")`.
    """
