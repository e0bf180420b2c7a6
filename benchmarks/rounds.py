"""Timing beside a peer: the search for its best settings, and rounds in which all take turns."""

import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from torchsnn_rl.reporting.tables import show

Timer = Callable[[], float]
"""Runs once, and returns the seconds for one unit of work."""


def compare(
    title: str, unit: str, timers: Mapping[str, Timer], peers: list[str], turns: int = 7
) -> dict[str, float]:
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(turns)]
    medians = {name: statistics.median(r[name] for r in rounds) for name in timers}
    rows = []
    for name in timers:
        ratios = [sorted(r[peer] / r[name] for r in rounds) for peer in peers]
        spreads = [f"{statistics.median(x):.3g} ({x[0]:.3g} to {x[-1]:.3g})" for x in ratios]
        rows.append([name, 1000 * medians[name], *spreads])
    show(title, ["", f"ms for each {unit}", *(f"times {peer}" for peer in peers)], rows)
    return medians


def tuned(
    peer: str, timer_for: Callable[..., Timer], choices: Mapping[str, Sequence[Any]], tries: int = 3
) -> tuple[dict[str, Any], Timer]:
    """The quickest settings. Each is varied in turn, until a whole pass finds nothing better."""
    best = {name: values[0] for name, values in choices.items()}
    tried: dict[tuple[Any, ...], tuple[float, Timer]] = {}

    def seconds(settings: dict[str, Any]) -> float:
        if (key := tuple(settings.values())) not in tried:
            timer = timer_for(**settings)
            tried[key] = min(timer() for _ in range(tries)), timer
        return tried[key][0]

    start, previous = seconds(best), None
    while best != previous:
        previous = best
        for name, values in choices.items():
            best = min((best | {name: value} for value in values), key=seconds)
    print(f"{peer} is quickest with {best}: {start / seconds(best):.2f} times its first settings")
    return best, tried[tuple(best.values())][1]
