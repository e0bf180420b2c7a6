"""Grids drawn as text: `.` floor, `#` wall, `x` hazard, `G` goal, and `S` for fixed starts."""

import numpy as np

from torchsnn_rl.errors import InputError
from torchsnn_rl.values import Array

FLOOR, WALL, HAZARD, GOAL, START = ".#XGS"


def parse_map(text: str) -> Array:
    """[rows, columns] of single letters. Case, spaces and empty lines do not matter."""
    rows: list[list[str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        for column, letter in enumerate(line, 1):
            if not letter.isspace() and letter.upper() not in (FLOOR, WALL, HAZARD, GOAL, START):
                raise InputError(
                    f"line {number}, column {column}: {letter!r} is not a cell; "
                    "use . for floor, # for a wall, x for a hazard, G for a goal, S for a start"
                )
        if cells := list("".join(line.upper().split())):
            if rows and len(cells) != len(rows[0]):
                raise InputError(
                    f"line {number} has {len(cells)} cells, but the first row has {len(rows[0])}"
                )
            rows.append(cells)
    if not any(GOAL in row for row in rows):
        raise InputError("there is no goal; mark one with G")
    return np.array(rows)
