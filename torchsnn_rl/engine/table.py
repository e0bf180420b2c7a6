"""Writes a plan as the flat table of words that the native code reads."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from torchsnn_rl.checking.errors import about
from torchsnn_rl.checking.values import Array
from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.compiler.assembler import Code
from torchsnn_rl.engine.compiler.sums import TERMS, Pass
from torchsnn_rl.engine.fields import (
    CELL_LANES,
    Axis,
    ClockPlaceEntry,
    GroupEntry,
    ProgramEntry,
    Reduction,
    SignalEntry,
    TapEntry,
    TickEntry,
)
from torchsnn_rl.engine.groups import Group
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.rules.model import HANDLERS, ModelRule
from torchsnn_rl.engine.ticks import fused, ordered_ticks

_SECTIONS = (
    *("projections", "taps", "groups", "models", "ticks", "signals", "clocks", "copies"),
    *("programs", "ports", "instructions"),
)


class Variant(NamedTuple):
    """The switches that decide which programs run, such as lesions and learning."""

    cut: frozenset[str] = frozenset()
    """The projections that neither deliver nor learn."""
    learning: bool = True
    frozen: frozenset[str] = frozenset()
    """The projections that do not learn, even while the rest does."""
    slow: frozenset[tuple[str, frozenset[str]]] = frozenset()
    """By the prefix of a group or projection, the variables that need residuals or own stamps."""
    partitioned: bool = False
    """Whether several threads share each agent, if its rules allow that."""
    muted: frozenset[str] = frozenset()
    """The signals that are 0, since their source has a lesion."""
    copied: frozenset[tuple[str, Any]] = frozenset()
    """The projections and axes whose variables machine code keeps once for each neuron."""
    row_lengths: frozenset[tuple[str, int]] = frozenset()
    """Of the rules whose rows are all equally long, so that a slot's row needs no looking up."""

    def learns(self, projection: str) -> bool:
        return self.learning and projection not in self.frozen and projection not in self.cut

    def slow_in(self, prefix: str) -> frozenset[str]:
        return dict(self.slow).get(prefix, frozenset())


def slow_variables(plan: Plan, arena: Arena) -> frozenset[tuple[str, frozenset[str]]]:
    """The variables of each model that need a rounding residual at the present parameters."""
    found = {group.prefix: group.slow_variables(arena) for group in plan.groups}
    for rule in plan.model_rules:
        found[rule.layout.prefix] = rule.slow_variables(arena.scope(rule.layout.prefix))
    return frozenset(found.items())


def neuron_copies(plan: Plan, arena: Arena) -> frozenset[tuple[str, Any]]:
    """Brings the rules' copies for each neuron up to date, and returns those that can be used."""
    found = set()
    for rule in plan.model_rules:
        s = arena.scope(rule.layout.prefix)
        rule.copies.refresh(s)
        found |= {(rule.layout.name, axis) for axis in rule.copies.valid_axes(s)}
    return frozenset(found)


def row_lengths(plan: Plan, arena: Arena) -> frozenset[tuple[str, int]]:
    found = set()
    for layout in (rule.layout for rule in plan.model_rules):
        lengths = arena.scope(layout.prefix).row_start.diff()
        if (length := int(lengths[0, 0])) and (lengths == length).all():
            found.add((layout.name, length))
    return frozenset(found)


def table_of(plan: Plan, variant: Variant) -> "Table":
    """The native table for a variant of the plan, cached in the plan."""
    if variant not in plan.tables:
        plan.tables[variant] = Table(plan, variant)
    table: Table = plan.tables[variant]
    return table


class Table:
    def __init__(self, plan: Plan, variant: Variant) -> None:
        self.plan, self.variant = plan, variant
        self.sections: dict[str, list[Any]] = {name: [] for name in _SECTIONS}
        rules = [rule for rule in plan.model_rules if rule.layout.name not in variant.cut]
        self.ticks = ordered_ticks({rule: self._state_of(rule) for rule in rules})
        self.fused_ticks = fused(self.ticks)
        """As the kernels run them."""
        self._divided = variant.partitioned and all(rule.is_divisible for rule in plan.model_rules)
        projections = plan.network.projections.values()
        targets = {plan.network.part(x.post).population for x in projections if not x.onto}
        for group in plan.groups:
            self._add_group(group, gets_input=not targets.isdisjoint(group.members))
        early_taps = self._add_projections()
        self._add_ticks()
        counts = {name: len(entries) for name, entries in self.sections.items()}
        self.header = plan.header._replace(early_taps=early_taps, **counts)
        entries = [self.header, *(entry for section in self.sections.values() for entry in section)]
        self.words: Array = np.array([word for entry in entries for word in entry], dtype=np.int32)

    def ports_of(self, rule: ModelRule, code: Code) -> list[Any]:
        slow = self.variant.slow_in(rule.layout.prefix)
        return list(rule.ports.of(code, rule.program, slow, self.variant.muted))

    def ports_in(self, program: int) -> list[Any]:
        """The ports of the program that has this index."""
        entry = self.sections["programs"][program]
        return self.sections["ports"][entry.first_port : entry.first_port + entry.ports]

    def _state_of(self, rule: ModelRule) -> tuple[bool, frozenset[str]]:
        return self.variant.learns(rule.layout.name), self.variant.slow_in(rule.layout.prefix)

    def _add_group(self, group: Group, gets_input: bool) -> None:
        passes = group.program.passes(self.variant.learning, self.variant.slow_in(group.prefix))
        first, *_ = [
            self._add_program(x, group.ports(x, gets_input), **group.sum_places(x)) for x in passes
        ]
        clocks = [
            ClockPlaceEntry(group.field(f"clock.{name}.period").offset)
            for name in group.program.declared.clocks
        ]
        signals = [
            SignalEntry(**term.port(0), copy=copy.offset, length=copy.length)
            for population in group.members
            for term, copy in self.plan.signals_of(population, self.variant.muted)
        ]
        place = group.lanes.start, len(group.lanes), group.neurons
        counts = len(passes) - 1, len(signals), len(clocks)
        self.sections["groups"].append(GroupEntry(*place, first, *counts, *group.program.timetable))
        self.sections["clocks"] += clocks
        self.sections["signals"] += signals

    def _add_projections(self) -> int:
        """Adds the projections and their taps, and returns the number of early taps."""
        taps = []
        for index, (name, rule) in enumerate(self.plan.rules.items()):
            entry, active = (
                self.plan.entries[name],
                [] if name in self.variant.cut else rule.taps,
            )
            if isinstance(rule, ModelRule):
                with about(f'projection "{name}"'):
                    entry = entry._replace(model=len(self.sections["models"]))
                    idle = self._add_model(rule, index)
                active = [tap for tap in active if tap.event not in idle]
            self.sections["projections"].append(entry)
            taps += [(index, tap) for tap in active]
        self.sections["taps"] = [
            TapEntry(index, tap.event, tap.lanes.start, len(tap.lanes), tap.lag, tap.longest_delay)
            for index, tap in sorted(taps, key=lambda pair: not pair[1].early)
        ]
        return sum(tap.early for _, tap in taps)

    def _add_model(self, rule: ModelRule, index: int) -> list[Any]:
        """Adds a rule's programs, and returns the events whose handlers have nothing to do."""
        handlers = {
            e: rule.program.passes(m, *self._state_of(rule))[0] for e, m in HANDLERS.items()
        }
        first, _ = [self._add_program(x, self.ports_of(rule, x.code)) for x in handlers.values()]
        model = self.plan.model_entries[rule.layout.name]
        self.sections["models"].append(
            model._replace(projection=index, first_program=first, divisible=self._divided)
        )
        axes = {axis for name, axis in self.variant.copied if name == rule.layout.name}
        if self._divided:  # all threads would write a pre neuron's copy, each in its own time
            axes -= {Axis.PER_PRE}
        self.sections["copies"] += rule.copies.entries(
            index, axes, self.plan.fields, self._state_of(rule)[1]
        )
        for name in rule.program.declared.clocks:
            self.sections["clocks"].append(
                ClockPlaceEntry(rule.ports.field(f"clock.{name}.period").offset)
            )
        return [event for event, each in handlers.items() if not each.code.instructions]

    def _add_ticks(self) -> None:
        indices = {name: index for index, name in enumerate(self.plan.rules)}
        for tick in self.fused_ticks:
            rule, work, places = tick.rule, tick.work, {}
            if work.sum:
                is_total = (work.sum.reduction, work.sum.axis) == (Reduction.SUM, Axis.OVER_ALL)
                is_wide = rule.layout.full and len(rule.layout.post) >= CELL_LANES
                places = {
                    "by_column": int(is_total and is_wide),
                    "terms": rule.ports.field(TERMS).offset,
                    "totals": rule.ports.field(work.sum.name).offset,
                }
            program = self._add_program(work, self.ports_of(rule, work.code), **places)
            scratch = self.plan.fields[rule.layout.prefix + "scratch"].offset
            self.sections["ticks"].append(
                TickEntry(
                    indices[rule.layout.name],
                    program,
                    tick.extent,
                    tick.first,
                    tick.period,
                    scratch,
                )
            )

    def _add_program(self, work: Pass, ports: Iterable[Any], **places: int) -> int:
        programs, all_ports, instructions = (self.sections[name] for name in _SECTIONS[-3:])
        code, ports = work.code, list(ports)
        words = np.frombuffer(code.instructions, dtype=np.int32).reshape(-1, 2).tolist()
        spans = len(instructions), len(words), len(all_ports), len(ports)
        reduction = (work.sum.reduction, work.sum.axis) if work.sum else ()
        programs.append(ProgramEntry(*spans, code.registers, code.result, *reduction, **places))
        all_ports += ports
        instructions += words
        return len(programs) - 1
