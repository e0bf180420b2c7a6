"""A model's `state()`, sorted by the kinds of its entries."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import torch

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Drawn
from torchsnn_rl.engine.compiler.graph import Node
from torchsnn_rl.network.declarations import (
    Clock,
    Input,
    Learnt,
    Signal,
    Total,
    Trace,
    Uncompensated,
)

_KINDS = Trace, Learnt, Uncompensated, Input, Clock, Signal, Total


class Declared(NamedTuple):
    """A variable that each neuron or synapse has."""

    first: Node | Drawn
    tau: Node | None = None
    boolean: bool = False
    learnt: bool = False
    uncompensated: bool = False


class Declarations:
    def __init__(self, state: Any, node_of: Callable[[Any], Node], taken: Collection[str]) -> None:
        self.variables: dict[str, Declared] = {}
        self.inputs: list[str] = []
        self.clocks: dict[str, Node] = {}
        """Each with its period, or 0."""
        self.timetable: Clock | None = None
        """The clock that has `during`."""
        self.signals: dict[str, str] = {}
        self.totals: list[str] = []
        self.uncompensated_weight = False
        if not isinstance(state, Mapping):
            raise InputError(f"state() must return a dict of variables, not {state!r:.60}")
        for name, entry in state.items():
            if not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
                raise InputError(f"{name!r} cannot name a variable")
            if isinstance(entry, type) and entry in _KINDS:
                raise InputError(f"{name} needs {entry.__name__}(...), with its brackets")
            if name not in taken:
                self._add(name, entry, node_of)
            elif name == "w" and isinstance(entry, Uncompensated):
                if entry != Uncompensated():
                    raise InputError("w starts from the projection's weight; write Uncompensated()")
                self.uncompensated_weight = True
            else:
                raise InputError(f'the name "{name}" is taken; give the variable another')

    @property
    def learnt(self) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.learnt]

    def _add(self, name: str, entry: Any, node_of: Callable[[Any], Node]) -> None:
        if isinstance(entry, Input):
            self.inputs.append(name)
        elif isinstance(entry, Total):
            self.totals.append(name)
        elif isinstance(entry, Clock):
            self.clocks[name] = node_of(0.0 if entry.period is None else entry.period)
            if entry.during is not None:
                if self.timetable:
                    raise InputError(f"{name} is a second Clock with during; a model may have one")
                self.timetable = entry
        elif isinstance(entry, Signal):
            if not isinstance(entry.source, str) or "." not in entry.source:
                raise InputError(
                    f'the Signal {name} needs a name such as "critic.error", not {entry.source!r}'
                )
            self.signals[name] = entry.source
        elif isinstance(entry, Trace):
            self.variables[name] = Declared(node_of(0.0), tau=node_of(entry.tau))
        else:
            kinds = isinstance(entry, Learnt), isinstance(entry, Uncompensated)
            first = entry.first if any(kinds) else entry
            start = first if isinstance(first, Drawn) else node_of(first)
            self.variables[name] = Declared(start, None, is_truth(first), *kinds)


def is_truth(value: Any) -> bool:
    return isinstance(value, bool) or getattr(value, "dtype", None) == torch.bool
