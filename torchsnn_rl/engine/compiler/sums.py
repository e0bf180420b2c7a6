"""`s.sum`, `s.mean` and `s.max`. Each becomes a program that runs before the one that needs it."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from torchsnn_rl.engine.compiler.assembler import Code, assemble
from torchsnn_rl.engine.compiler.graph import Node, behind
from torchsnn_rl.engine.fields import Axis, Reduction, Source

REDUCTIONS = {"sum": Reduction.SUM, "mean": Reduction.MEAN, "max": Reduction.MAX}
TERMS = "sum.terms"
"""The variable in which a sum's program leaves what is to be reduced."""
_AXES = {None: Axis.OVER_ALL, "post": Axis.PER_POST, "pre": Axis.PER_PRE}
_SOURCES = {None: Source.SHARED, "post": Source.POST, "pre": Source.PRE}


class Sum(NamedTuple):
    name: str
    """That of the field with its result."""
    reduction: Any
    axis: Any
    term: Node

    def code(self, beside: Mapping[Node, Node] = {}) -> Code:
        """Stores the terms, and makes the assignments `beside`."""
        return assemble({**beside, self.term.graph.input((Source.VARIABLE, TERMS)): self.term})


class Sums:
    """The reductions of one graph. To the graph, the result of each is an input."""

    def __init__(self) -> None:
        self._by_result: dict[Node, Sum] = {}

    def add(self, reduction: str, per: str | None, term: Node) -> Node:
        name = f"{reduction}.{per or 'all'}.{term.index}"
        result = term.graph.input((_SOURCES[per], name))
        self._by_result[result] = Sum(name, REDUCTIONS[reduction], _AXES[per], term)
        return result

    def needed_by(self, roots: Iterable[Node]) -> list[Sum]:
        """The reductions that the roots depend on, in topological order."""
        found: dict[Node, None] = {}
        waiting = list(roots)
        while new := [x for x in behind(waiting) if x in self._by_result and x not in found]:
            found |= dict.fromkeys(new)
            waiting = [self._by_result[result].term for result in new]
        return [self._by_result[result] for result in sorted(found, key=lambda node: node.index)]


class Pass(NamedTuple):
    """One program over all neurons or synapses: a reduction, or the method's body."""

    code: Code
    sum: Sum | None = None
    guard: Node | None = None
    """A condition without which it changes nothing, or has a term of 0."""
    with_sum: "Pass | None" = None
    """Of a body that does not read its method's one sum: both in one pass."""
