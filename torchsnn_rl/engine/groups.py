"""Populations of neuron models. Small ones with the same equations share their programs."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import float32

from torchsnn_rl.checking.errors import InputError, about
from torchsnn_rl.checking.values import Array
from torchsnn_rl.engine import clocks
from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.compiler.graph import Node, behind, evaluate
from torchsnn_rl.engine.compiler.neurons import NeuronProgram
from torchsnn_rl.engine.compiler.program import constants_of, residual_of
from torchsnn_rl.engine.compiler.sums import TERMS, Pass
from torchsnn_rl.engine.fields import (
    CELL_LANES,
    Allocator,
    Field,
    PortEntry,
    Source,
    whole_cells,
)
from torchsnn_rl.engine.parameters import is_array

_LARGEST_SHARER = 2 * CELL_LANES


class Group:
    def __init__(self, members: Mapping[str, NeuronProgram], first_lane: int) -> None:
        self.members, self.program = members, next(iter(members.values()))
        self.places: dict[str, range] = {}
        """Each population's neurons, counted from the group's first lane."""
        self.neurons = 0
        for name, program in members.items():
            self.places[name] = range(self.neurons, self.neurons + program.model.size)
            self.neurons += program.model.size
        self.lanes = range(first_lane, first_lane + whole_cells(self.neurons))
        self.prefix = f"groups.{first_lane}."
        self._constants = {name: constants_of(_all_passes(x)) for name, x in members.items()}
        self._numbers = {node: i for i, node in enumerate(next(iter(self._constants.values())))}
        self._fields: Mapping[str, Field] = {}

    def place(self, space: Allocator) -> None:
        program, passes = self.program, _all_passes(self.program)
        length = len(self.lanes)
        inputs = [b.node.value for each in passes for b in each.code.bindings if not b.node.fixed]
        names = [*program.variables, *map(residual_of, program.compensated)]
        names += [name for source, name in inputs if source == Source.VARIABLE]
        space.place(self.prefix, dict.fromkeys(names, float32), length)
        for width, wide in ((1, False), (length, True)):
            names = [
                f"fixed.{i}" for i in self._numbers.values() if self._differs_by_lane(i) == wide
            ]
            space.place(self.prefix, dict.fromkeys(names, float32), width)
        sums = [each.sum.name for each in passes if each.sum]
        space.place(self.prefix, dict.fromkeys(sums, float32), 2 * CELL_LANES)
        for name in program.declared.clocks:
            space.place(f"{self.prefix}clock.{name}.", clocks.RECORD)
        self._fields = space.fields

    def field(self, name: str, population: str | None = None) -> Field:
        """One of the group's fields, or a population's part of it."""
        whole = self._fields[self.prefix + name]
        return whole.part(self.places[population]) if population is not None else whole

    def ports(self, each: Pass, gets_input: bool) -> Iterator[Any]:
        """A channel that is neither read nor `gets_input` needs no emptying, and so no port."""
        channels = {Source.EXCITATION: "input_ex", Source.INHIBITION: "input_in"}
        for node, register, loads, stores in each.code.bindings:
            source, detail = (
                (Source.PARAMETER, f"fixed.{self._numbers[node]}") if node.fixed else node.value
            )
            if source in (Source.PARAMETER, Source.VARIABLE, Source.SHARED):
                field = self.field(detail)
                source = Source.CONSTANT if node.fixed and field.length == 1 else source
                detail = field.offset
            takes = source in channels and not each.sum
            if gets_input or channels.get(source) not in self.program.ignores:
                yield PortEntry(source, register, detail or 0, loads, stores or takes)

    def sum_places(self, each: Pass) -> dict[str, int]:
        if not each.sum:
            return {}
        return {"terms": self.field(TERMS).offset, "totals": self.field(each.sum.name).offset}

    def derive(self, arena: Arena, dt: float) -> None:
        """Works out the programs' constants from the parameters that the arena holds."""
        for name, program in self.members.items():
            place, declared = self.places[name], program.declared
            taus = {label: x.tau for label, x in declared.variables.items() if x.tau is not None}
            nodes = [*self._constants[name], *taus.values(), *declared.clocks.values()]
            values = evaluate(nodes, stored_parameters(arena, name, program))
            with about(f'population "{name}"'):
                for label in (label for label, tau in taus.items() if not (values[tau] > 0).all()):
                    raise InputError(f"the trace {label} needs a time constant above 0")
                for label, period in declared.clocks.items():
                    clock = arena.scope(f"{self.prefix}clock.{label}.")
                    clocks.set_period(clock, label, values[period], dt)
            for i, node in enumerate(self._constants[name]):
                view = arena[f"{self.prefix}fixed.{i}"]
                view = view[:, place.start : place.stop] if view.shape[1] > 1 else view
                view.copy_(torch.tensor(values[node]))

    def slow_variables(self, arena: Arena) -> frozenset[str]:
        """The variables that need their rounding residual in some neuron of some agent."""
        slow = set()
        for name, program in self.members.items():
            values = evaluate(program.is_slow.values(), stored_parameters(arena, name, program))
            slow |= {label for label, node in program.is_slow.items() if values[node].any()}
        return frozenset(slow)

    def _differs_by_lane(self, index: int) -> bool:
        nodes = [constants[index] for constants in self._constants.values()]
        if len(nodes) > 1:
            return any(node.literal is None or node.literal != nodes[0].literal for node in nodes)
        return any(self._is_per_neuron(node) for node in behind(nodes))

    def _is_per_neuron(self, node: Node) -> bool:
        if node.op == "parameter":
            return is_array(self.program.parameters[node.value])
        return node.op == "table"


def grouped(programs: Mapping[str, NeuronProgram], first_lane: int) -> list[Group]:
    """Groups the populations that share programs. Those that can spike twice a step go last."""
    sharers: dict[Hashable, dict[str, NeuronProgram]] = {}
    for name, program in sorted(programs.items(), key=lambda item: item[1].counts):
        sharers.setdefault(_shape(program) or name, {})[name] = program
    groups: list[Group] = []
    for members in sharers.values():
        groups.append(Group(members, groups[-1].lanes.stop if groups else first_lane))
    return groups


def stored_parameters(arena: Arena, name: str, program: NeuronProgram) -> dict[str, Array]:
    prefix = f"populations.{name}.parameters."
    return {key: np.array(arena[prefix + key].cpu().numpy()) for key in program.parameters}


def _all_passes(program: NeuronProgram) -> list[Pass]:
    return [each for variant in program.variants for each in variant]


def _shape(program: NeuronProgram) -> Hashable:
    """A key that is equal for populations that can share a group; None if this one cannot."""
    passes = _all_passes(program)
    if (
        program.model.size > _LARGEST_SHARER
        or program.declared.clocks
        or any(x.sum for x in passes)
    ):
        return None
    constants = {node: i for i, node in enumerate(constants_of(passes))}
    codes = tuple(
        (
            code.instructions,
            code.result,
            *((constants.get(b.node, b.node.value), *b[1:]) for b in code.bindings),
        )
        for code, *_ in passes
    )
    return codes, tuple(program.variables), tuple(program.compensated), program.counts
