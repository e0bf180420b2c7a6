"""What the program of a neuron and that of a rule have in common."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

from torchsnn_rl.checking.values import Drawn
from torchsnn_rl.engine.compiler import compensation, program_cache
from torchsnn_rl.engine.compiler.graph import Node
from torchsnn_rl.engine.compiler.sums import Pass
from torchsnn_rl.engine.compiler.surroundings import numbers_around
from torchsnn_rl.engine.compiler.tracing import Tracing
from torchsnn_rl.engine.fields import Source
from torchsnn_rl.network.models import parameters


def residual_of(variable: str) -> str:
    return f"residual.{variable}"


class ModelProgram:
    """A traced model. It keeps its graph, from which its code can be made again."""

    def __init__(self, model: Any, tracing: Tracing, dt: float) -> None:
        self.model, self.parameters, self.dt = model, parameters(model), dt
        self.surroundings = numbers_around(model)
        self._take(tracing)
        self.assembled: dict[Hashable, Any] = {}
        self.is_slow: dict[str, Node] = {}
        """For each variable that has a residual and is not learnt: whether it needs that."""

    @property
    def compensated(self) -> list[str]:
        """The variables that have a residual."""
        return [*self.learnt, *self.is_slow]

    @property
    def always_compensated(self) -> list[str]:
        """Those that use their residual whatever the parameters."""
        plain = ["w"] if self.declared.uncompensated_weight else []
        return [name for name in self.learnt if name not in plain]

    def variable(self, name: str) -> Node:
        return self.graph.input((Source.VARIABLE, name))

    def _take(self, tracing: Tracing) -> None:
        self.graph, self.declared, self.sums = tracing.graph, tracing.declared, tracing.sums
        self.learnt = tracing.learnt

    def _takes_over(self, key: Hashable) -> bool:
        """Takes all but its model from the program that is kept under this key, if there is one."""
        if known := program_cache.recall(key):
            vars(self).update(known)
        return bool(known)

    def _keep(self, key: Hashable) -> None:
        own = "model", "parameters", "surroundings", "_terms"
        program_cache.keep(key, {name: x for name, x in vars(self).items() if name not in own})

    def _find_slow(self, name: str, updates: Iterable[Node]) -> None:
        """Records when a variable needs a residual, from the new values that it can get."""
        declared, x = self.declared.variables[name], self.variable(name)
        if declared.learnt or declared.boolean or declared.uncompensated:
            return
        is_slow = self.graph.literal(0)
        if declared.tau is not None:
            is_slow = self.dt / declared.tau < compensation.SLOW_TRACE
        else:
            for new in updates:
                if leak := compensation.leak(new, x, self._at_start):
                    is_slow = is_slow.at_least((leak >= compensation.SLOW_VARIABLE).equal(0))
        if is_slow.literal != 0:
            self.is_slow[name] = is_slow

    def _assignments(self, values: Mapping[str, Node], slow: Collection[str]) -> dict[Node, Node]:
        """From each variable's input to its new value, with the residuals that go with them."""
        assigned = {}
        for name, new in values.items():
            x, residual = self.variable(name), self.variable(residual_of(name))
            if new is not x and name in self.always_compensated:
                new, assigned[residual] = compensation.weight(new, x, residual)
            elif new is not x and name in slow:
                kept = compensation.slow_variable(new, x, residual, self.is_slow[name])
                new, assigned[residual] = kept
            assigned[x] = new
        return assigned

    def _passes_for(self, roots: Iterable[Node]) -> list[Pass]:
        return [Pass(each.code(), each) for each in self.sums.needed_by(roots)]

    def _at_start(self, node: Node) -> Node:
        source, name = node.value
        declared = self.declared.variables.get(name) if source == Source.VARIABLE else None
        if declared is None:
            return self.graph.literal(0)
        return self.graph.literal(0.5) if isinstance(declared.first, Drawn) else declared.first


def constants_of(passes: Iterable[Pass]) -> list[Node]:
    """The values that the programs need and that depend on parameters alone."""
    nodes = (binding.node for each in passes for binding in each.code.bindings)
    return list(dict.fromkeys(node for node in nodes if node.fixed))
