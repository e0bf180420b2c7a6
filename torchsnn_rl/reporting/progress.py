"""The progress bar, in a terminal or in Jupyter."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_HIDDEN = ContextVar("hidden", default=False)
_CELLS = 30


@contextmanager
def hidden(hide: bool) -> Iterator[None]:
    token = _HIDDEN.set(hide)
    try:
        yield
    finally:
        _HIDDEN.reset(token)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done, and is cheap enough to call every decision."""
    if _HIDDEN.get():
        yield lambda _: None
        return
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    with (_in_jupyter if hasattr(shell, "kernel") else _in_a_terminal)(title) as update:
        due = 0.0

        def show(share: float) -> None:
            nonlocal due
            if (now := time.monotonic()) > due:
                due = now + 0.25
                update(share)

        yield show
        update(1.0)


@contextmanager
def _in_a_terminal(title: str) -> Iterator[Callable[[float], None]]:
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, auto_refresh=False, redirect_stderr=False) as bar:
        task = bar.add_task(title, total=1)
        yield lambda share: bar.update(task, completed=share, refresh=True)


@contextmanager
def _in_jupyter(title: str) -> Iterator[Callable[[float], None]]:
    """Plain text that is updated in place, which needs no widgets."""
    from IPython.display import display

    def line(share: float) -> Any:
        bar = ("█" * round(share * _CELLS)).ljust(_CELLS, "░")
        return {"text/plain": f"{title} {bar} {share:.0%}, {time.monotonic() - start:.0f} s"}

    start = time.monotonic()
    handle = display(line(0.0), raw=True, display_id=True)
    yield lambda share: handle.update(line(share), raw=True)
