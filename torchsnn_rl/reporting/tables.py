"""Tables for the terminal and for spreadsheets. In both, text stays text."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from torchsnn_rl.reporting.statistics import FEWEST_SEEDS


def as_csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    from rich import box  # a command that is refused need not wait for these
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD)
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*(Text(in_short(value)) for value in row))
    console = Console()
    if not console.is_terminal:
        console.width = 250
    console.print(Text(title, style="bold"), table, soft_wrap=False)


def show_metrics(
    title: str, metrics: Mapping[str, Mapping[str, Any]], what: str = "metric"
) -> None:
    header = [what, "median", "95% interval", "IQM", "95% interval", "range over seeds"]
    rows = []
    for name, m in metrics.items():
        defined = [value for value in m["per_seed"] if value is not None]
        spread = in_short([min(defined), max(defined)] if defined else None)
        if undefined := len(m["per_seed"]) - len(defined):
            spread += f", none in {undefined}"
        few = len(m["per_seed"]) < FEWEST_SEEDS
        intervals = ["too few seeds"] * 2 if few else [m["ci95"], m["iqm_ci95"]]
        rows.append([name, m["median"], intervals[0], m["iqm"], intervals[1], spread])
    show(title, header, rows)


def in_short(value: Any) -> str:
    if isinstance(value, list):
        return " to ".join(map(in_short, value))
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return "none" if value is None else str(value)


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")):
        try:
            float(value)
        except ValueError:
            return "'" + value  # or a spreadsheet would run it as a formula
    return value
