"""The progress bar."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done, and is cheap enough to call every decision."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, auto_refresh=False, redirect_stderr=False) as bar:
        task, due = bar.add_task(title, total=1), 0.0

        def show(share: float) -> None:
            nonlocal due
            if (now := time.monotonic()) > due:
                due = now + 0.25
                bar.update(task, completed=share, refresh=True)

        yield show
        bar.update(task, completed=1)
