"""The cache lines that a window will touch, which the CPU fetches while the last agent still runs.

In short windows a large batch would otherwise wait for memory at each agent's first use of a line.
"""

from collections.abc import Iterator

import numpy as np

from torchsnn_rl.checking.values import Array
from torchsnn_rl.engine.fields import CELL_LANES, CELL_WORDS, CHANNELS, Source, place_in_cell
from torchsnn_rl.engine.table import Table

_MOST_LINES = 4000
"""Those of two agents must fit the second cache."""
_CHANNELS = {source: f"{name}.first" for source, name in CHANNELS.items()}
_IN_CELLS = {source: (field,) for source, field in _CHANNELS.items()}
_IN_CELLS |= dict.fromkeys((Source.UNIFORM, Source.NORMAL), ("noise_key", "noise_multiplier"))
_ARRAYS = Source.VARIABLE, Source.PARAMETER


def working_set(table: Table) -> Array:
    """The offset of each line, in rising order. Long arrays are left out if they do not fit."""
    lines: set[int] = set()
    for offset, words in sorted(set(_regions(table)), key=lambda region: region[::-1]):
        if len(lines) + words // CELL_LANES > _MOST_LINES:
            break
        lines.update(range(offset // CELL_LANES, -(-(offset + words) // CELL_LANES)))
    return CELL_LANES * np.array(sorted(lines), dtype=np.int32)


def _regions(table: Table) -> Iterator[tuple[int, int]]:
    """Each is an offset and a number of words."""
    header, sections = table.header, table.sections
    yield from ((header.rate, header.random_lanes), (header.current, header.driven_lanes))
    yield from ((header.control, 1), (header.counts, header.lanes))
    yield header.history, header.history_rows * header.history_words
    yield from _of_cells(table, 0, header.lanes, "count", "v_th")
    yield from _of_cells(table, 0, header.first_model, *_CHANNELS.values())
    yield from _of_cells(table, 0, header.random_lanes, "rate_gain", "mean")
    yield from _of_cells(table, 0, header.driven_lanes, "drive", "i_e", "current_gain")
    yield from ((clock.state, 1) for clock in sections["clocks"])
    for group in sections["groups"]:
        for index in range(group.first_program, group.first_program + group.sums + 1):
            yield from _of_program(table, index, group.lanes)
            sources = {port.source for port in table.ports_in(index)}
            fields = (field for source in sources for field in _IN_CELLS.get(source, ()))
            yield from _of_cells(table, group.first_lane, group.lanes, *fields)
    for model in sections["models"]:
        p = sections["projections"][model.projection]
        yield from ((x, 1) for x in (p.row_start + p.rows, p.delay, p.constants))
        if not p.full:
            yield from ((p.row_start, p.rows), (p.pre, p.slots), (p.post, p.slots))
        yield model.ring, 2 * model.ring_rows * p.targets
    for tick in sections["ticks"]:
        p = sections["projections"][tick.projection]
        yield p.weight, p.slots
        yield from _of_program(table, tick.program, p.slots, p.width)


def _of_cells(table: Table, first: int, lanes: int, *fields: str) -> Iterator[tuple[int, int]]:
    for cell in range(first // CELL_LANES, min((first + lanes) // CELL_LANES, _MOST_LINES)):
        yield from ((table.header.cells + cell * CELL_WORDS + place_in_cell(x), 1) for x in fields)


def _of_program(table: Table, index: int, length: int, width: int = 0) -> Iterator[tuple[int, int]]:
    program = table.sections["programs"][index]
    if program.reduction:
        yield program.totals, 2 * CELL_LANES
    for port in table.ports_in(index):
        if port.source in _ARRAYS:
            yield (
                port.offset,
                width if program.by_column and port.offset == program.terms else length,
            )
        elif port.source in (Source.CONSTANT, Source.SHARED):
            yield port.offset, 1
