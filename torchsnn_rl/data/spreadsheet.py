"""Reads a CSV file into named columns. Where its meaning is in doubt, it stops and asks."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torchsnn_rl.errors import InputError, unknown
from torchsnn_rl.text import read_text
from torchsnn_rl.values import Array

_DELIMITERS = "\t;|,"  # of two that fit equally well, the comma is the decimal mark


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    rows: list[Row]
    delimiter: str

    def column(self, name: str) -> int:
        """Case and spacing do not matter."""
        names = [folded(title) for title in self.header]
        if folded(name) not in names:
            raise unknown("column", name, self.header)
        return names.index(folded(name))

    def texts(self, column: int) -> list[str]:
        for row in self.rows:
            if not row.cells[column]:
                raise InputError(f"{self._place(row, column)} is empty")
        return [row.cells[column] for row in self.rows]

    def numbers(self, columns: Sequence[int], decimal: str | None) -> Array:
        """[rows, columns]"""
        decimal = decimal or self._decimal_mark(columns)
        table = np.empty((len(self.rows), len(columns)))
        for i, row in enumerate(self.rows):
            for j, column in enumerate(columns):
                if (value := number(cell := row.cells[column], decimal)) is None:
                    problem = f'holds "{cell[:40]}", which is not a number' if cell else "is empty"
                    if number(cell, ".,".replace(decimal, "")) is not None:
                        problem += f' with "{decimal}" as the decimal mark'
                    elif cell and not any(_is_number(r.cells[column]) for r in self.rows):
                        problem += "; name a column of text with data.label or data.ignore"
                    raise InputError(f"{self._place(row, column)} {problem}")
                table[i, j] = value
        return table

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        votes: Counter[str] = Counter()
        doubtful = None
        for row in self.rows:
            for column in columns:
                cell = row.cells[column]
                point, comma = number(cell, "."), number(cell, ",")
                if (point is None) != (comma is None):
                    votes["." if comma is None else ","] += 1
                elif point != comma and ("," in cell or self.delimiter == ";"):
                    doubtful = doubtful or f'{self._place(row, column)} holds "{cell}"'
        if doubtful and not votes:
            raise InputError(
                f"{doubtful}, where the mark may be for decimals or for thousands; "
                "say which is the decimal mark with data.decimal=point or data.decimal=comma"
            )
        return "," if votes[","] > votes["."] else "."

    def _place(self, row: Row, column: int) -> str:
        return f'row {row.line}, column "{self.header[column]}"'


def read_sheet(path: str, encoding: str | None = None) -> Sheet:
    text = read_text(path, encoding, advice=", or name its encoding, such as data.encoding=cp1252")
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    body = "\n" + text[declared.end() :] if declared else text
    parsed = {mark: _rows(body, mark) for mark in (declared[1] if declared else _DELIMITERS)}
    delimiter = max(parsed, key=lambda mark: _usual_width(parsed[mark])[1])
    rows = parsed[delimiter]
    width = _usual_width(rows)[0]
    # A title is narrower than the table, or is one cell with nothing beside it.
    fits = (
        i
        for i, row in enumerate(rows)
        if len(row.cells) >= width and any(row.cells[1:]) + (width == 1)
    )
    if (start := next(fits, len(rows))) >= len(rows) - 1:
        raise InputError("there must be a header with the columns' names, and rows below it")
    while start + 2 < len(rows) and _is_words(rows[start]) and _is_words(rows[start + 1]):
        if len(_trimmed(rows[start].cells)) >= len(_trimmed(rows[start + 1].cells)):
            break
        start += 1
    for row in rows[:start]:
        if any(row.cells[1:]) and sum(map(_is_number, row.cells)) > 1:
            raise InputError(f"row {row.line} has {len(row.cells)} cells, but most have {width}")
    return _named(rows[start], rows[start + 1 :], delimiter)


def number(cell: str, decimal: str) -> float | None:
    group, mark = ("," if decimal == "." else r"\."), re.escape(decimal)
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|\d+)"
    cell = cell.replace("\u2212", "-")
    if not re.fullmatch(rf"[+-]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?", cell):
        return None
    value = float(re.sub(rf"[{group} '\u2019]", "", cell).replace(decimal, "."))
    return value if abs(value) < 1e300 else None


def folded(text: str) -> str:
    return " ".join(text.split()).casefold()


def _rows(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [_tidy(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}; is a quote left open?") from None
    return [row for row in rows if any(row.cells)]


def _tidy(cell: str) -> str:
    return re.sub(r"[^\S\n]+", " ", re.sub("[\u200b\ufeff]", "", cell)).strip()


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _usual_width(rows: list[Row]) -> tuple[int, int]:
    """The commonest number of cells, and how well the delimiter fits: the rows that have it."""
    widths = Counter(len(_trimmed(row.cells)) for row in rows)
    width = max(widths, key=lambda width: (widths[width], width), default=1)
    return width, sum(len(row.cells) > 1 for row in rows) if width > 1 else 0


def _is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def _is_words(row: Row) -> bool:
    return not any(map(_is_number, row.cells))


def _named(header: Row, rows: list[Row], delimiter: str) -> Sheet:
    titles = _trimmed(header.cells)
    numeric = [title for title in titles if _is_number(title)]
    if 2 * len(numeric) >= len(titles) and numeric != [str(i) for i in range(max(len(numeric), 2))]:
        raise InputError(f"row {header.line} holds numbers; the columns need a row of names above")
    for row in rows:
        if len(_trimmed(row.cells)) > len(titles):
            count = len(_trimmed(row.cells))
            raise InputError(f"row {row.line} has {count} cells, but the header has {len(titles)}")
        if any("\n" in cell for cell in row.cells):
            raise InputError(f"row {row.line} ends a cell of several lines; is a quote left open?")
        row.cells.extend([""] * (len(titles) - len(row.cells)))

    kept = []
    for column, title in enumerate(titles):
        cells = [row.cells[column] for row in rows]
        index = column == 0 and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)
        if title:
            kept.append(column)
        elif any(cells) and not index:  # pandas and R write their row numbers without a name
            raise InputError(f"column {column + 1} has no name in row {header.line}")
    names = Counter(folded(titles[column]) for column in kept)
    if twice := [name for name, count in names.items() if count > 1]:
        raise InputError(f'two columns are named "{twice[0]}"')
    body = [Row(row.line, [row.cells[column] for column in kept]) for row in rows]
    return Sheet([titles[column] for column in kept], body, delimiter)
