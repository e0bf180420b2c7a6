"""Chooses, for each program of a table, the loop that its machine code runs it in."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from torch import int32

from torchsnn_rl.checking.values import Array
from torchsnn_rl.engine.compiler.assembler import assemble
from torchsnn_rl.engine.compiler.machine_code.jit import Jit, Routine
from torchsnn_rl.engine.compiler.machine_code.neurons import NeuronRoutine
from torchsnn_rl.engine.compiler.machine_code.steps import StepLoop
from torchsnn_rl.engine.compiler.machine_code.synapses import SynapseRoutine
from torchsnn_rl.engine.compiler.machine_code.transients import transients
from torchsnn_rl.engine.fields import (
    NOWHERE,
    Axis,
    Event,
    Extent,
    Field,
    Handler,
    ProgramEntry,
    RuleCode,
    Source,
    Walk,
)
from torchsnn_rl.engine.synapse_layout import LONG_ROW
from torchsnn_rl.engine.table import Table
from torchsnn_rl.engine.ticks import Tick
from torchsnn_rl.network.neurons import PoissonNoise


def compiled(table: Table, jit: Jit) -> Array:
    """A `Routine` of cuda_kernels/plan.h for each program, and then the loop over the steps.

    One that is never called is null.
    """
    routines = dict([*_of_groups(table), *_of_handlers(table), *_of_ticks(table)])
    routines[len(table.sections["programs"])] = _step_loop(table, routines)
    addresses = jit.addresses(routines.values())
    entries = np.zeros((len(table.sections["programs"]) + 1, 2), dtype=np.int64)
    for index, routine in routines.items():
        entries[index] = addresses[routine], getattr(routine, "walk", 0)
    return entries


def _step_loop(table: Table, routines: Mapping[int, Any]) -> StepLoop:
    def handler(tap: Any) -> tuple[int, Any] | None:
        routine = routines.get(index := _handler_of(table, tap))
        if routine and routine.walk in (Walk.LISTED_ROWS, Walk.COLUMN):
            return index, routine.walk
        return None

    sections = {name: tuple(table.sections[name]) for name in StepLoop._fields[1:-2]}
    # Where their instructions lie differs with learning, and makes no difference here.
    kept = "reduction", "terms", "totals"
    programs = [
        ProgramEntry(**{x: getattr(each, x) for x in kept}) for each in sections["programs"]
    ]
    once = [
        _program(table, x.program)[:2] if x.extent == Extent.ONCE else None
        for x in sections["ticks"]
    ]
    return StepLoop(
        table.header._replace(ports=0, instructions=0, copies=0),
        **sections | {"programs": tuple(programs)},
        handlers=tuple(map(handler, sections["taps"])),
        once=tuple(once),
    )


def _of_groups(table: Table) -> Iterator[tuple[int, Routine]]:
    plan = table.plan
    for group, entry in zip(plan.groups, table.sections["groups"], strict=True):
        noisy = any(isinstance(x.model.noise, PoissonNoise) for x in group.members.values())
        around = entry._replace(first_program=0), plan.header, plan.fields["control.key"].offset
        last = entry.first_program + entry.sums
        for index in range(entry.first_program, last):
            yield index, NeuronRoutine(*_program(table, index), *around, noisy)
        skipped = transients(table, entry) if entry.steps > 1 or entry.period == 1 else frozenset()
        yield last, NeuronRoutine(*_program(table, last), *around, noisy, skipped)


def _handler_of(table: Table, tap: Any) -> int:
    """The program that a tap calls, or -1."""
    projection = table.sections["projections"][tap.projection]
    if tap.event == Event.ARRIVAL or projection.rule != RuleCode.MODEL:
        return -1
    handler = Handler.ON_PRE if tap.event == Event.PRE_SEEN else Handler.ON_POST
    return int(table.sections["models"][projection.model].first_program + handler)


def _of_handlers(table: Table) -> Iterator[tuple[int, Routine]]:
    for tap in table.sections["taps"]:
        if (index := _handler_of(table, tap)) < 0:
            continue
        projection = table.sections["projections"][tap.projection]
        on_pre = tap.event == Event.PRE_SEEN
        by_rows = on_pre and not tap.longest_delay and 2 * _row(projection) >= LONG_ROW
        walk = Walk.ROWS if by_rows else Walk.LISTED
        if on_pre and _is_divided(table, projection):
            walk = Walk.EXACT_SLOTS
        if not on_pre and projection.full and projection.rows >= LONG_ROW:
            walk = Walk.COLUMN
        instructions, ports, result = _program(table, index)
        copies = {copy.slots: copy for copy in table.sections["copies"]}
        ports = tuple(_to_copy(port, copies, projection) for port in ports)
        routine = SynapseRoutine.of(instructions, ports, result, walk, projection)
        routine = routine._replace(row_length=_row_length(table, tap.projection))
        if walk == Walk.ROWS and result == NOWHERE and not routine.draws:
            routine = routine._replace(walk=Walk.LISTED_ROWS)  # a step's rows then share some work
        yield index, routine


def _to_copy(port: Any, copies: Mapping[int, Any], projection: Any) -> Any:
    """The port, led to its neuron's copy if the variable has one."""
    if port.source != Source.VARIABLE or not (copy := copies.get(port.offset)):
        return port
    if copy.axis == Axis.PER_PRE:
        return port._replace(
            source=Source.PRE, **Field(copy.values, projection.rows, int32).port(0)
        )
    place = Field(copy.values, projection.width, int32).port(projection.skipped)
    return port._replace(source=Source.POST, **place)


def _of_ticks(table: Table) -> Iterator[tuple[int, Routine]]:
    for tick, planned in zip(table.sections["ticks"], table.fused_ticks, strict=True):
        if tick.extent != Extent.ONCE:
            projection = table.sections["projections"][tick.projection]
            instructions, ports, result = _program(table, tick.program)
            reads_neurons = any(port.source in (Source.PRE, Source.POST) for port in ports)
            by_rows = (reads_neurons or result != NOWHERE) and _row(projection) >= LONG_ROW
            walk = Walk.ROWS if by_rows else Walk.SLOTS
            walk = Walk.EXACT_SLOTS if _is_divided(table, projection) else walk
            routine = SynapseRoutine.of(instructions, ports, result, walk, projection)
            if (program := table.sections["programs"][tick.program]).by_column:
                terms = program.terms - projection.weight
                routine = routine._replace(walk=Walk.COLUMN_SUMS, terms=terms)
            if program.by_column or (walk == Walk.ROWS and not planned.work.sum):
                routine = routine._replace(guard=_guard_of_rows(table, planned, projection))
            yield tick.program, routine


def _guard_of_rows(table: Table, tick: Tick, projection: Any) -> SynapseRoutine | None:
    """The tick's guard, if that is the same along each row."""
    if tick.work.guard is None:
        return None
    code = assemble({}, tick.work.guard)
    ports = table.ports_of(tick.rule, code)
    if any(port.source not in (Source.PRE, Source.SHARED, Source.CONSTANT) for port in ports):
        return None
    return SynapseRoutine.of(code.instructions, ports, code.result, Walk.ROWS, projection)


def _is_divided(table: Table, projection: Any) -> bool:
    """Whether another thread may be working on the neighbouring slots."""
    return bool(table.sections["models"][projection.model].divisible)


def _row_length(table: Table, projection: int) -> int:
    return dict(table.variant.row_lengths).get(list(table.plan.rules)[projection], 0)


def _row(projection: Any) -> float:
    """The mean number of slots in a row."""
    return float(projection.width if projection.full else projection.slots / projection.rows)


def _program(table: Table, index: int) -> tuple[bytes, tuple[Any, ...], int]:
    program = table.sections["programs"][index]
    instructions = table.sections["instructions"][program.first_instruction :]
    code = np.array(instructions[: program.instructions], dtype=np.int32).tobytes()
    return code, tuple(table.ports_in(index)), program.result
