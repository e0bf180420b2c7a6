"""All speeds beside their peers, in one run: python -m benchmarks.run [--brian PYTHON] [PART ...]

Peers take turns with us over several rounds, so that a busy machine slows both. A ratio is the
median over the rounds. Our times are those of the whole training loop.
"""

import argparse
import json
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import torch

from benchmarks import nest_models, ours
from torchsnn_rl.engine import backends
from torchsnn_rl.errors import counted
from torchsnn_rl.reporting.tables import show

Timer = Callable[[], float]
"""Runs once, and returns the seconds for one unit of work."""

BRIAN_COPIES, BRIAN_DECISIONS = 64, 10
ARITHMETIC = 44 * 12 + 52 * 8 + 16
"""Operations in one step of the 4x4 circuit: 12 for each neuron, 8 for each random draw, and 16
for the two plastic projections' clocks. Spikes are left out."""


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


def best_nest(model: Callable[[int, int], nest_models.Outcome], work: int) -> tuple[int, Timer]:
    """NEST with the number of copies in one kernel that suits it best."""

    def timer(copies: int) -> Timer:
        return lambda: model(copies, work // copies).seconds / work

    copies = min((1, 2, 4, 8, 16), key=lambda copies: min(timer(copies)() for _ in range(2)))
    return copies, timer(copies)


@contextmanager
def brian(python: str) -> Iterator[tuple[dict[str, float], Timer]]:
    script = Path(__file__).with_name("brian_model.py")
    with tempfile.TemporaryDirectory() as folder:
        command = [python, str(script), str(BRIAN_COPIES), str(BRIAN_DECISIONS), folder]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, text=True, bufsize=1, **pipes) as process:  # type: ignore[call-overload]

            def timer() -> float:
                process.stdin.write("\n")
                return float(process.stdout.readline()) / (BRIAN_COPIES * BRIAN_DECISIONS)

            yield json.loads(process.stdout.readline()), timer


def actor_critic(options: argparse.Namespace) -> None:
    copies, nest = best_nest(nest_models.actor_critic, 48)
    rates = {
        "ours": ours.rates(BRIAN_DECISIONS),
        "NEST": nest_models.actor_critic(16, BRIAN_DECISIONS, learning=False, record=True).rates,
    }
    timers: dict[str, Timer] = {"NEST": nest}
    with ExitStack() as stack:
        if options.brian:
            rates["Brian2"], timers["Brian2"] = stack.enter_context(brian(options.brian))
        peers = list(timers)
        names = list(rates["ours"])
        table = [[who, *(own[name] for name in names)] for who, own in rates.items()]
        show("Rates in Hz with learning off", ["", *names], table)
        for who, own in rates.items():
            if any(abs(own[name] / rates["ours"][name] - 1) > 0.08 for name in names):
                sys.exit(f"the rates of {who} differ from ours, so its speed would not compare")

        for agents, decisions in ((1, 1000), (16, 200), (64, 100), (1024, 8)):
            name = f"cpu, {counted(agents, 'agent')}"
            timers[name] = ours.timer("gridworld_thesis", agents, decisions)
        timers["torch, 64 agents"] = ours.timer("gridworld_thesis", 64, 1, backend="torch")
        if not backends.cuda_obstacle():
            for agents in (1024, 16384):
                timers[f"cuda, {agents} agents"] = ours.timer(
                    "gridworld_thesis", agents, 100, backend="cuda"
                )
        title = f"The 4x4 actor-critic; NEST is quickest with {copies} copies in a kernel"
        compare(title, "agent-decision", timers, peers)


def costs(options: argparse.Namespace) -> None:
    """Small ratios take many short rounds to stand out from a shared machine's noise."""
    timers = {
        "20x20": ours.timer("gridworld_thesis", 64, 10, "env.size=20"),
        "4x4": ours.timer("gridworld_thesis", 64, 100),
        "4x4, two threads": ours.timer("gridworld_thesis", 64, 100, threads=2),
    }
    seconds = compare("64 agents", "agent-decision", timers, ["4x4", "20x20"], turns=21)
    cycles = seconds["4x4"] / 2000 * psutil.cpu_freq().current * 1e6
    lanes = {"avx512": 16, "avx2": 8, "baseline": 4}[backends.instruction_set()]
    rows = [
        ["share of the loop outside the kernel", ours.share_outside_the_kernel(64, 200)],
        ["cycles for each neuron-step (60 neurons)", cycles / 60],
        ["operations for each neuron-step", ARITHMETIC / 60],
        ["cycles at two full vectors a cycle", ARITHMETIC / 60 / (2 * lanes)],
    ]
    show("4x4, one thread", ["", ""], rows)


def pong(options: argparse.Namespace) -> None:
    copies, nest = best_nest(nest_models.pong, 48)
    timers = {"NEST": nest, "cpu, 64 agents": ours.timer("pong_thesis", 64, 100)}
    compare(f"Pong; NEST is quickest with {copies} copies", "agent-decision", timers, ["NEST"])


def delay_selection(options: argparse.Namespace) -> None:
    timers = {"NEST": lambda: nest_models.delay_selection(500.0).seconds * 2, "cpu": ours.layers}
    compare("The delay-selection network, one agent", "simulated second", timers, ["NEST"])


def sweep(options: argparse.Namespace) -> None:
    def command(*arguments: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            folders = [f"hydra.run.dir={folder}", f"hydra.sweep.dir={folder}"]
            start = time.perf_counter()
            train = [sys.executable, "train.py", *arguments, "backend=cpu", *folders]
            subprocess.run(train, check=True, stdout=subprocess.DEVNULL)
            return time.perf_counter() - start

    jobs = "-m", "seeds=1", "agent.reward_current=range(600,1240,10)"
    timers = {"one job": lambda: command("seeds=64"), "64 jobs": lambda: command(*jobs)}
    title = "Whole commands of 64 agents and 3,000 decisions, on all cores"
    seconds = compare(title, "command", timers, ["64 jobs"], turns=3)
    basic = command(*jobs, "hydra/launcher=basic")
    rows = [["seconds", basic], ["over the lockstep launcher's", basic / seconds["64 jobs"]]]
    show("The 64 jobs under Hydra's basic launcher, once", ["", ""], rows)


def scaling(options: argparse.Namespace) -> None:
    sizes = [(16, 500), (16, 5000), (100, 100), (1000, 100)]
    runs = [ours.seconds_and_peak_memory(*size) for size in sizes]
    rows = [
        [f"{sizes[i]} to {sizes[i + 1]}", *(b / a for a, b in zip(*runs[i : i + 2], strict=True))]
        for i in (0, 2)
    ]
    show("Growth with (agents, decisions)", ["", "loop time", "peak memory"], rows)


def main() -> None:
    parts = {f.__name__: f for f in (actor_critic, costs, pong, delay_selection, sweep, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--brian", help="the Python of an environment that has Brian2")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    options = parser.parse_args()
    torch.set_num_threads(1)
    gpu = backends.cuda_obstacle() or torch.cuda.get_device_name()
    print(
        f"{platform.machine()}, {psutil.cpu_freq().current:.0f} MHz, {backends.instruction_set()}"
    )
    print(f"GPU: {gpu}")
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
