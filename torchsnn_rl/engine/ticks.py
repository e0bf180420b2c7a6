"""The programs that rules run at the end of a step, each after those whose results it reads."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.engine.compiler.sums import Pass
from torchsnn_rl.engine.compiler.synapses import Method, Read
from torchsnn_rl.engine.fields import Extent
from torchsnn_rl.engine.rules.model import ModelRule


@dataclass(frozen=True, eq=False)
class Tick:
    rule: ModelRule
    work: Pass
    extent: Any = Extent.EACH_SYNAPSE
    method: Method | None = None
    """None where it carries a variable."""
    total: str = ""
    """The Total that it sets."""

    @property
    def period(self) -> int:
        return self.rule.program.period if self.method else 1

    @property
    def first(self) -> int:
        return self.rule.program.first_ticks[self.method.tick] if self.method else 1

    @property
    def reads(self) -> list[Any]:
        return [b.node.value[1] for b in self.work.code.bindings if b.loads and not b.node.fixed]

    @property
    def totals_read(self) -> list[Any]:
        """For each of its signals the projection and the name of that Total, or else None."""
        signals = [x.name for x in self.reads if isinstance(x, Read) and x.side == "signal"]
        return [self.rule.sources.total(name) for name in signals]

    def can_meet(self, other: "Tick") -> bool:
        return (self.first - other.first) % math.gcd(self.period, other.period) == 0


def ordered_ticks(rules: Mapping[ModelRule, tuple[bool, frozenset[str]]]) -> list[Tick]:
    """Sorts the rules' ticks by dependency. Each rule maps to (learning, slow variables)."""
    needs: dict[Tick, list[Tick]] = {}
    for rule, (learning, slow) in rules.items():
        for method in rule.program.ticks:
            needs |= dict(_of_method(rule, method, learning, slow))
    setters = [tick for tick in needs if tick.total]
    for tick, earlier in needs.items():
        totals = tick.totals_read
        earlier += [
            x for x in setters if (x.rule.layout.name, x.total) in totals and x.can_meet(tick)
        ]
    try:
        ticks = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        names = {f'"{tick.rule.layout.name}.{tick.total}"' for tick in error.args[1] if tick.total}
        raise InputError(
            f"the Totals {', '.join(sorted(names))} are worked out from one another in the same "
            "step; read a rule's own as s.NAME, or set them at different times with tick_offset"
        ) from None
    ticks += [_carrying(rule) for rule in rules if rule.layout.projection.carries]
    return ticks


def fused(ticks: Sequence[Tick]) -> list[Tick]:
    """The same work in fewer passes: a body moves into its sum, unless it waits for a Total."""
    moved = {(x.rule, x.method): x for x in ticks if x.work.with_sum and not any(x.totals_read)}
    return [
        replace(x, work=body.work.with_sum) if body and body.work.with_sum and x.work.sum else x
        for x in ticks
        if (body := moved.get((x.rule, x.method))) is not x
    ]


def _of_method(
    rule: ModelRule, method: Method, learning: bool, slow: frozenset[str]
) -> Iterator[tuple[Tick, list[Tick]]]:
    """Each program of one `on_tick`, with those of the same call that must come before it."""
    program = rule.program
    *sums, main = program.passes(method, learning, slow)
    copies = [Tick(rule, Pass(program.copy_totals()), Extent.ONCE, method)] * bool(
        program.declared.totals
    )
    by_name = {each.sum.name: Tick(rule, each, method=method) for each in sums if each.sum}
    codes = program.total_codes(method, learning).items()
    totals = [Tick(rule, Pass(code), Extent.ONCE, method, name) for name, code in codes]
    for tick in copies:
        yield tick, []
    for tick in [*by_name.values(), *totals]:
        yield tick, [*copies, *(by_name[name] for name in tick.reads if name in by_name)]
    if main.code.instructions:
        yield Tick(rule, main, method=method), [*copies, *by_name.values(), *totals]


def _carrying(rule: ModelRule) -> Tick:
    broadcast = Extent.BROADCAST if rule.layout.full else Extent.BROADCAST_TO_OTHERS
    return Tick(
        rule, Pass(rule.program.carry()), broadcast if rule.broadcasts else Extent.EACH_SYNAPSE
    )
