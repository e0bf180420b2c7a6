"""Keeps recent programs, so that a model which traces as an earlier one did needs no more work.

A model is always traced, since what its methods read from around them may have changed.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from functools import wraps
from typing import Any, TypeVar

from torchsnn_rl.engine.compiler.graph import Node
from torchsnn_rl.engine.compiler.tracing import Outcome, Tracing

Result = TypeVar("Result")

_MOST_PROGRAMS = 256
_KEPT = OrderedDict[Hashable, Any]()
_LOCK = threading.RLock()


def fingerprint(tracing: Tracing, outcomes: Iterable[Outcome], *more: Any) -> Hashable:
    """A key that is equal for models that declared and did the same, whatever their parameters."""
    did = [(x.values, x.returned, sorted(x.touched)) for x in outcomes]
    return tuple(tracing.graph.signature()), _hashable([vars(tracing.declared), did, *more])


def recall(key: Hashable) -> Any:
    """The program that was kept under this key, or None."""
    with _LOCK:
        if key in _KEPT:
            _KEPT.move_to_end(key)
        return _KEPT.get(key)


def keep(key: Hashable, program: Any) -> None:
    with _LOCK:
        _KEPT[key] = program
        if len(_KEPT) > _MOST_PROGRAMS:
            _KEPT.popitem(last=False)


def assembled_once(method: Callable[..., Result]) -> Callable[..., Result]:
    """For a program's method that adds to the graph, which other threads may share."""

    @wraps(method)
    def once(program: Any, *arguments: Any) -> Result:
        key = method.__name__, *arguments
        with _LOCK:
            if key not in program.assembled:
                program.assembled[key] = method(program, *arguments)
            result: Result = program.assembled[key]
            return result

    return once


def _hashable(value: Any) -> Hashable:
    if isinstance(value, Node):
        return Node, value.index
    if isinstance(value, dict):
        return tuple((key, _hashable(x)) for key, x in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    # A distribution or a clock may hold anything, so it counts only as itself, or by its fields.
    if hasattr(value, "__dataclass_fields__"):
        return _Same(type(value)), _hashable(vars(value))
    return value if isinstance(value, str | int | float | None) else _Same(value)


class _Same:
    """Equal only for the very same object, which it keeps alive."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __hash__(self) -> int:
        return id(self._value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other._value is self._value
