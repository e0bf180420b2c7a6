"""Grids drawn as text: `.` floor, `#` wall, `x` hazard, `G` goal, and `S` for fixed starts."""

import re
import textwrap
from typing import Literal, TypeAlias

import numpy as np

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Array

FLOOR, WALL, HAZARD, GOAL, START = CELLS = ".#XGS"

Blanks: TypeAlias = Literal["auto", "floor", "ignore"]


def parse_map(text: str, blanks: Blanks = "auto") -> Array:
    """[rows, columns] of single letters. Case and empty lines do not matter."""
    lines = dict(enumerate(text.upper().split("\n"), 1))
    for number, line in enumerate(text.split("\n"), 1):
        for column, letter in enumerate(line, 1):
            if not letter.isspace() and letter.upper() not in tuple(CELLS):
                raise InputError(
                    f"line {number}, column {column}: {letter!r} is not a cell; "
                    "use . for floor, # for a wall, x for a hazard, G for a goal, S for a start"
                )
    if GOAL not in text.upper():
        raise InputError("there is no goal; mark one with G")
    drawn = [number for number, line in lines.items() if line.strip()]
    lines = {number: lines[number] for number in range(drawn[0], drawn[-1] + 1) if lines[number]}
    packed = {number: "".join(lines[number].split()) for number in drawn}
    if blanks == "auto":
        blanks = _meaning_of_blanks(lines, packed)
    if blanks == "floor":
        rows = _with_floor(lines)
        return np.array([list(row.ljust(max(map(len, rows)), FLOOR)) for row in rows])
    for number, row in packed.items():
        if len(row) != (width := len(packed[drawn[0]])):
            advice = "; if spaces are floor, add env.blanks=floor" * (packed != lines)
            raise InputError(
                f"line {number} has {len(row)} cells, but the first row has {width}{advice}"
            )
    return np.array([list(row) for row in packed.values()])


def _with_floor(lines: dict[int, str]) -> list[str]:
    """Without the margin on the left that all lines share."""
    spaced = [re.sub(r"\s", " ", line) for line in lines.values()]
    margin = len(spaced[0]) - len(textwrap.dedent("\n".join(spaced)).split("\n")[0])
    return [line[margin:].replace(" ", FLOOR) for line in spaced]


def _meaning_of_blanks(lines: dict[int, str], packed: dict[int, str]) -> Blanks:
    """Blanks that only set the cells apart, alike in every row, are no cells."""
    whole_as_floor = len(set(map(len, _with_floor(lines)))) == 1
    if len(set(map(len, packed.values()))) > 1:
        return "floor" if whole_as_floor else "ignore"
    layouts = {n: re.sub(r"\S", FLOOR, line.rstrip()) for n, line in lines.items()}
    first = next(iter(layouts.values()))
    for number, layout in layouts.items():
        partly_spaced = FLOOR * 2 in layout and len(layout.split()) > 1
        if partly_spaced or (
            layout != first and (whole_as_floor or layout.strip() == first.strip())
        ):
            raise InputError(
                f"line {number} has spaces that may be floor; draw floor as . or say what they "
                "are, with env.blanks=floor or env.blanks=ignore"
            )
    return "ignore"
