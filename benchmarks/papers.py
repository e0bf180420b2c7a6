"""The full runs of examples/papers, for `benchmarks.results`."""

import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import torch

from benchmarks import nest_papers
from examples.papers import vogels

_EXAMPLES = Path(vogels.__file__).parent


def _example(name: str, arguments: str) -> None:
    print(f"{name} {arguments}:", end=" ", flush=True)
    with mock.patch.object(sys, "argv", [name, *arguments.split()]):
        runpy.run_path(str(_EXAMPLES / f"{name}.py"), run_name="__main__")


def _florian() -> None:
    _example("florian", "--control --epochs 5")
    _example("florian", "--seeds 100")


def _eprop() -> None:
    _example("eprop", "--seeds 4 --control")
    _example("eprop", "--seeds 4")


def _vogels() -> None:
    _example("vogels", "--seeds 1 --seconds 1 --control")
    _example("vogels", "--seeds 4")
    rates = torch.tensor(nest_papers.vogels_rates(1000, 10.0, 10_000))
    print(f"vogels in NEST: {vogels.settled(rates):.2f} Hz")


def _brunel() -> None:
    _example("brunel", "--control")
    _example("brunel", "--seeds 3")
    rate, irregularity = nest_papers.brunel_statistics(1000, 1.0, 12_500)
    print(f"brunel in NEST: rate {rate:.2f} Hz, irregularity {irregularity:.3f}")


PAPERS: dict[str, Callable[[], None]] = {
    "florian": _florian,
    "eprop": _eprop,
    "vogels": _vogels,
    "brunel": _brunel,
}
