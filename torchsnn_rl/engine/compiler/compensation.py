"""Keeps what float32 rounds off a variable, so that small changes to a large value add up.

Such a variable has a residual, which holds the part of its value that lies below its last bit.
Weights and `Learnt` variables use theirs by default. Any other uses it only if it is *slow*: if it
forgets its own value so slowly that rounding would matter. That depends on the parameters.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from torchsnn_rl.engine.compiler.graph import Node, substituted, whole_range

SLOW_VARIABLE, SLOW_TRACE = 2.0**-13, 2.0**-16
"""The most that a slow one loses in a step, as a share. A trace has no fixed point to miss."""
SMALL_CHANGE = 2.0**-12
"""As a share of the value. Rounding takes at most 0.03% of a larger one."""
_NEAR_ONE = 2.0**-6
_BOUNDS = "at_least", "at_most"


class Compensated(NamedTuple):
    value: Node
    residual: Node


def weight(new: Node, w: Node, residual: Node) -> Compensated:
    """The new value of a weight or a `Learnt` variable."""
    total, limits = new, []
    for op, unbounded in (("at_most", math.inf), ("at_least", -math.inf)):
        bounded = total.op == op and total.operands[1].fixed
        total, limit = total.operands if bounded else (total, w.graph.literal(unbounded))
        limits.append(limit)
    if total.op in ("add", "sub") and total.operands[0] is w:
        change = total.operands[1] if total.op == "add" else -total.operands[1]
        # The common case is one instruction, which sets the residual itself.
        added = w.graph.apply("compensated_add", change, w, residual, *limits[::-1])
        return Compensated(added, residual)
    return _followed(new, w, residual) or Compensated(new, new.graph.literal(0))


def slow_variable(new: Node, x: Node, residual: Node, is_slow: Node) -> Compensated:
    """The new value of another variable. A change that is not small rounds as in PyTorch."""
    if not (precise := _followed(new, x, residual)):
        return Compensated(new, new.graph.literal(0))
    keeps = is_slow * ((new - x).then("abs") < x.then("abs") * SMALL_CHANGE)
    return Compensated(keeps.choose(precise.value, new), keeps.choose(precise.residual, 0))


def leak(new: Node, x: Node, at_start: Callable[[Node], Node]) -> Node | None:
    """The share of itself that `x` loses in becoming `new`, with each input at its start.

    None if rounding does no harm: `new` does not grow out of `x`, or is a count with a bound.
    """
    start, path = at_start(x), _Path(x)
    shift = (start.then("abs") + 1) * 1e-6
    plain: dict[Node, Node] = {}
    moved = {x: start + shift}

    def value(node: Node) -> Node:
        return substituted(node, at_start, plain)

    def difference(node: Node) -> Node:
        return (substituted(node, at_start, moved) - value(node)) / shift

    @cache
    def slope(node: Node) -> Node:
        if node is x:
            return x.graph.literal(1)
        sides = path.sides(node)
        inner, other = node.operands[sides[0]], node.operands[1 - sides[0]]
        if node.op == "where":
            # A branch that only holds the value says nothing about its changes.
            branches = [node.operands[side] for side in sides]
            moving = [b for b in branches if not any(path.leads(b, c) for c in branches)]
            first, last = slope(moving[0]), slope(moving[-1])
            return ((first - 1).then("abs") < (last - 1).then("abs")).choose(first, last)
        if node.op in ("add", "sub"):
            return node.graph.apply(node.op, slope(inner), difference(other))
        if node.op == "mul":
            return slope(inner) * value(other) + value(inner) * difference(other)
        return slope(inner) / value(other) if node.op == "div" else slope(inner)

    if new is x or path.factors(new) is None or path.is_bounded_count(new):
        return None
    return (1 - slope(new)).then("abs")


class _Path:
    """How a value depends on a variable: through sums, factors, bounds and choices."""

    def __init__(self, variable: Node) -> None:
        self._variable = variable
        self.factors = cache(self._factors)

    def sides(self, node: Node) -> list[int]:
        """The operands that lead to the variable; of a sum, the one that is scaled least."""
        candidates = {"add": [0, 1], "mul": [0, 1], "where": [1, 2]}.get(node.op, [])
        candidates = [0] if node.op in ("sub", "div", *_BOUNDS) else candidates
        found = {i: n for i in candidates if (n := self.factors(node.operands[i])) is not None}
        return list(found) if node.op == "where" else sorted(found, key=found.__getitem__)[:1]

    def nodes(self, end: Node) -> set[Node]:
        found, waiting = set(), [end]
        while waiting:
            if (node := waiting.pop()) not in found:
                found.add(node)
                waiting += [node.operands[side] for side in self.sides(node)]
        return found

    def leads(self, start: Node, end: Node) -> bool:
        return start is not end and start in self.nodes(end)

    def is_bounded_count(self, end: Node) -> bool:
        nodes = self.nodes(end) - {self._variable}
        sums = [node for node in nodes if node.op in ("add", "sub", "mul", "div")]
        whole = all(
            node.op != "div" and whole_range(node.operands[1 - self.sides(node)[0]])
            for node in sums
        )
        return whole and any(node.op not in ("add", "sub") for node in nodes)

    def _factors(self, node: Node) -> int | None:
        """How often the variable is scaled on its way to the node. None if there is no way."""
        if node is self._variable:
            return 0
        counts = [self.factors(node.operands[side]) or 0 for side in self.sides(node)]
        return min(counts) + (node.op in ("mul", "div")) if counts else None


def _followed(new: Node, x: Node, residual: Node) -> Compensated | None:
    """Works `new` out again as the sum of two floats. None if it does not grow out of `x`."""
    path, zero = _Path(x), x.graph.literal(0)
    # A decay towards a target takes the target off and adds it again, which can be large beside x.
    decays = any(node.op in ("mul", "div") for node in path.nodes(new))
    plus = _two_sum if decays else _kahan_sum

    @cache
    def follow(node: Node) -> Compensated:
        if node is x or not (sides := path.sides(node)):
            return Compensated(node, residual if node is x else zero)
        if node.op == "where":
            yes, no = map(follow, node.operands[1:])
            return Compensated(*map(node.operands[0].choose, yes, no))
        inner, other = follow(node.operands[sides[0]]), node.operands[1 - sides[0]]
        if node.op in ("add", "sub"):
            return plus(inner, other if node.op == "add" else -other)
        plain = node.graph.apply(node.op, inner.value, other)
        if node.op in _BOUNDS:
            return Compensated(plain, plain.equal(inner.value).choose(inner.residual, 0))
        if (excess := _less_one(other)) is None:
            return Compensated(plain, zero)
        excess = excess if node.op == "mul" else -excess / other
        near_one = excess.then("abs") < _NEAR_ONE
        return Compensated(
            *map(near_one.choose, _kahan_sum(inner, inner.value * excess), (plain, zero))
        )

    return None if path.factors(new) is None else follow(new)


def _kahan_sum(pair: Compensated, term: Node) -> Compensated:
    """Adds a term by Kahan's method, which is exact if the term is smaller than the value."""
    owed = term + pair.residual
    value = pair.value + owed
    return Compensated(value, owed - (value - pair.value))


def _two_sum(pair: Compensated, term: Node) -> Compensated:
    """Knuth's sum of two floats without error, and then the residual moved up as far as it goes."""
    total = pair.value + term
    taken = total - pair.value
    owed = (pair.value - (total - taken)) + (term - taken) + pair.residual
    owed = owed.equal(owed).choose(owed, 0)  # an infinite total has none
    value = total + owed
    return Compensated(value, owed - (value - total))


def _less_one(factor: Node) -> Node | None:
    """factor - 1, where that can be had without the rounding of the factor itself."""
    if factor.fixed or whole_range(factor) == 1:
        return factor - 1
    if factor.op == "exp":
        return factor.operands[0].then("expm1")
    if factor.op in ("add", "sub"):
        a, b = factor.operands
        if a.fixed:
            return factor.graph.apply(factor.op, a - 1, b)
        if b.fixed:
            return a + (b - 1 if factor.op == "add" else -b - 1)
    if factor.op == "where":
        yes, no = map(_less_one, factor.operands[1:])
        return yes and no and factor.operands[0].choose(yes, no)
    return None
