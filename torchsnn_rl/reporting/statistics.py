"""Summaries over seeds. A metric that is undefined for a seed (NaN, or null) ranks worst."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torchsnn_rl.checking.values import Array

_RESAMPLES = 2000
_LOWER_IS_BETTER = {
    "relative_steps",
    "hazard_visits",
    "episodes_to_solve",
    "episodes_to_perfect",
    "delay_mean",
    "delay_sd",
}


def direction(metric: str) -> int:
    """1 if more is better, else -1."""
    return -1 if metric in _LOWER_IS_BETTER else 1


def ranked(metric: str, values: ArrayLike) -> Array:
    array = np.array(values, dtype=float)
    return np.where(np.isnan(array), -direction(metric) * np.inf, array)


def median(values: Array) -> Array:
    return np.median(values, axis=-1)


def iqm(values: Array) -> Array:
    """The mean of the middle half."""
    cut = values.shape[-1] // 4
    return np.sort(values, axis=-1)[..., cut : values.shape[-1] - cut].mean(-1)


def interval(statistic: Callable[[Array], Array], values: Array) -> list[float | None]:
    """The 95% percentile bootstrap."""
    random = np.random.default_rng(0)
    batches = max(1, len(values) * _RESAMPLES // 10**6)
    shape = -(-_RESAMPLES // batches), len(values)
    estimates = np.sort([statistic(random.choice(values, shape)) for _ in range(batches)], None)
    cut = len(estimates) // 40
    return [_plain(estimates[cut]), _plain(estimates[-1 - cut])]


def summarise(metric: str, per_seed: Array) -> dict[str, Any]:
    values = ranked(metric, per_seed)
    return {
        "per_seed": [_plain(value) for value in values],
        "median": _plain(median(values)),
        "iqm": _plain(iqm(values)),
        "ci95": interval(median, values),
        "iqm_ci95": interval(iqm, values),
    }


def probability_of_improvement(metric: str, first: ArrayLike, second: ArrayLike) -> float:
    """That a random seed of the first beats one of the second. A tie counts half."""
    a, b = (direction(metric) * ranked(metric, values) for values in (first, second))
    b.sort()
    beaten = np.searchsorted(b, a, "left") + np.searchsorted(b, a, "right")
    return float(beaten.mean() / (2 * len(b)))


def _plain(value: ArrayLike) -> float | None:
    number = float(np.asarray(value))
    return number if math.isfinite(number) else None
