"""Finds the variables of neurons that need not be stored while their next step is yet to come.

Such a variable, an input or a rate for instance, is set anew in each step and read by nothing in
between. Only its last value before a pause, a recording or the window's end can be seen.
"""

from collections.abc import Iterator
from typing import Any

from torchsnn_rl.engine.clocks import Timetable
from torchsnn_rl.engine.fields import Handler, Source
from torchsnn_rl.engine.table import Table

_OF_NEURONS = Source.PRE, Source.POST, Source.SHARED


def transients(table: Table, group: Any) -> frozenset[int]:
    """The offsets of those in one group."""
    passes = range(group.first_program, group.first_program + group.sums + 1)
    ports = [x for index in passes for x in table.ports_in(index) if x.source == Source.VARIABLE]
    stored = {x.offset for x in table.ports_in(passes[-1]) if x in ports and x.stores}
    read = [offset for offset, when in _reads(table) if not _waits_for(group, when)]
    read += [x.offset for x in ports if x.loads]
    return frozenset(x for x in stored if not any(x <= y < x + group.lanes for y in read))


def _reads(table: Table) -> Iterator[tuple[int, Timetable]]:
    """The offset of each variable that others read, and the steps whose results they see."""
    signals = iter(table.sections["signals"])
    for group in table.sections["groups"]:
        before = Timetable(group.period, group.first_step - 1, group.steps)
        yield from ((next(signals).offset, before) for _ in range(group.signals))
    programs = [(x.program, Timetable.of_tick(x)) for x in table.sections["ticks"]]
    for model in table.sections["models"]:
        programs += [
            (model.first_program + handler, Timetable())
            for handler in (Handler.ON_PRE, Handler.ON_POST)
        ]
    for index, when in programs:
        yield from ((x.offset, when) for x in table.ports_in(index) if x.source in _OF_NEURONS)


def _waits_for(group: Any, reader: Timetable) -> bool:
    """Whether a reader sees none of the group's steps but the last before its pause."""
    first, last = group.first_step, group.first_step + group.steps - 1
    is_apart = reader.first_step >= last or reader.first_step + reader.steps <= first
    return bool(group.steps < group.period == reader.period and is_apart)
