"""The wider results of the agent `streaming`: python -m benchmarks.streaming PART [WORD ...]

PART is `tasks`, `ablations`, `cost` or `sparse`. Words choose among the rows of the first two. The
tasks need `pip install minigrid popgym gymnasium[mujoco] MinAtar`; a missing one is skipped.
"""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

import torchsnn_rl as snn
from benchmarks.results_page import DOCS
from torchsnn_rl.agents import Streaming
from torchsnn_rl.agents.streaming.rules import Sends

SEEDS = {"seed": 1000, "seeds": 5}
MEMORY = {"agent.memory": True}
TASKS: dict[str, tuple[str, int, dict[str, Any]]] = {
    "popgym-RepeatPreviousEasy-v0": ("popgym", 100_000, MEMORY),
    "popgym-PositionOnlyCartPoleEasy-v0": ("popgym", 100_000, MEMORY),
    "MinAtar/Breakout-v1": ("minatar", 1_000_000, {}),
    "MinAtar/SpaceInvaders-v1": ("minatar", 200_000, {}),
    "MinAtar/Freeway-v1": ("minatar", 250_000, {"env.max_episode_steps": 2501}),
    "MiniGrid-DoorKey-5x5-v0": ("minigrid", 60_000, {}),
    "MiniGrid-Empty-8x8-v0": ("minigrid", 60_000, {}),
    "Hopper-v5": ("mujoco", 1_000_000, {}),
    "Taxi-v4": ("gymnasium", 250_000, {}),
    "CliffWalking-v1": ("gymnasium", 150_000, {}),
}
"""Each with its package, its decisions and its other keys."""
CONTROL_DECISIONS = 2600
COSTS = 0.0, 0.5, 0.7
SPARSE = {"agent.activity_cost": 0.5, "agent.steps": 11}
COST_TASKS = {"Acrobot-v1": 50_000, "CartPole-v1": 120_000}


@dataclass(frozen=True, kw_only=True)
class RateNeuron(snn.NeuronModel):
    """Gives the rate that the integrate-and-fire neuron approximates, with no rounding."""

    steps: int = Streaming.steps

    def state(self) -> Mapping[str, Any]:
        return {"total": 0.0}

    def step(self, s: Any) -> Tensor:
        s.total = s.total * (s.clock > 1) + s.input_ex + s.input_in
        return torch.where(s.clock == self.steps, s.total.clamp(0, self.steps - 1), 0.0)


@dataclass(frozen=True, kw_only=True)
class RandomFeedback(Streaming):
    kind: ClassVar = "random_feedback"

    def network(self, *arguments: Any, **options: Any) -> snn.Network:
        network = super().network(*arguments, **options)
        fixed = Sends(variable="gradient", **self.timing.ticks(self.timing.marked))
        projections = {
            name: replace(x, weight=snn.Normal(0.0, 0.2), plasticity=fixed)
            for name, x in network.projections.items()
            if name.endswith("_feedback")
        }
        return replace(network, projections={**network.projections, **projections})


VARIANTS: dict[str, dict[str, Any]] = {
    "whole": {},
    "no hidden plasticity": {"agent.hidden_plasticity": 0},
    "no inhibition": {"agent.inhibition": False},
    "no boost for rare inputs": {"agent.rare_inputs": 0},
    "fixed random feedback": {"agent": RandomFeedback()},
    "rate neurons": {"agent.neuron": RateNeuron(1)},
}
ABLATIONS: list[tuple[str, int, dict[str, dict[str, Any]]]] = [
    ("Acrobot-v1", 25_000, VARIANTS),
    ("MinAtar/Breakout-v1", 100_000, VARIANTS),
    ("Acrobot-v1", 40_000, {"two layers": {"agent.hidden": [64, 64]}, "memory": MEMORY}),
    ("popgym-RepeatPreviousEasy-v0", 20_000, {"no memory": {}}),
    ("popgym-PositionOnlyCartPoleEasy-v0", 50_000, {"no memory": {}}),
]


def train(task: str, decisions: int, settings: Sequence[Mapping[str, Any]]) -> list[snn.Run]:
    keys = {"env.id": task, "decisions": decisions, "checkpoint_every": 10**7, "log_every": 1000}
    return snn.train("control", [SEEDS | keys | dict(each) for each in settings], progress=False)


def returns(run: snn.Run, decisions: float = np.inf) -> list[float]:
    """Each seed's mean of the last 100 episodes that had ended by then."""
    episodes = run.episodes[run.episodes.decisions <= decisions]
    return list(episodes.groupby("seed").tail(100).groupby("seed")["return"].mean())


def spread(values: Sequence[float]) -> str:
    low, middle, high = (f"{float(f'{x:.3g}'):g}" for x in np.quantile(values, [0, 0.5, 1]))
    return f"{middle} ({low} to {high})"


def is_chosen(row: str) -> bool:
    return len(sys.argv) < 3 or any(word in row for word in sys.argv[2:])


def tasks() -> None:
    for task, (package, decisions, keys) in TASKS.items():
        if is_chosen(task) and find_spec(package):
            (run,) = train(task, decisions, [keys])
            (control,) = train(task, CONTROL_DECISIONS, [keys | {"learning": False}])
            for made in (decisions // 5, decisions // 2, decisions):
                print(f"{task} after {made:,}: {spread(returns(run, made))}")
            print(f"{task} without learning: {spread(returns(control))}", flush=True)


def ablations() -> None:
    for task, decisions, variants in ABLATIONS:
        names = [name for name in variants if is_chosen(f"{task} {name}")]
        if names and (task not in TASKS or find_spec(TASKS[task][0])):
            runs = train(task, decisions, [variants[name] for name in names])
            for name, run in zip(names, runs, strict=True):
                print(f"{task} after {decisions:,}, {name}: {spread(returns(run))}", flush=True)


def operations(run: snn.Run, label: str) -> list[float]:
    """Prints a run's cost. Returns its operations, over those of one pass through all weights."""
    counts = [run.policy(seed).cost(episodes=1) for seed in run.summary["seeds"]]
    dense = counts[0]["dense_operations"] / run.config["agent"]["steps"]
    shares = [count["synaptic_operations"] / dense for count in counts]
    solved = sum(x is not None for x in run.summary["metrics"]["episodes_to_solve"]["per_seed"])
    spikes = spread([count["spikes"] for count in counts])
    print(
        f"{label}: return {spread(returns(run))}, solved in {solved}, spikes {spikes}, "
        f"operations {spread(shares)} of {dense:,.0f}",
        flush=True,
    )
    return shares


def cost() -> None:
    figure = Figure(figsize=(8, 3), layout="constrained")
    for axes, (task, decisions) in zip(figure.subplots(1, 2), COST_TASKS.items(), strict=True):
        points = []
        runs = train(task, decisions, [{"agent.activity_cost": x} for x in COSTS])
        for price, run in zip(COSTS, runs, strict=True):
            share = float(np.median(operations(run, f"{task}, cost {price}")))
            points.append([share, *np.quantile(returns(run), [0, 0.5, 1])])
            axes.annotate(f" {price:g}", (share, points[-1][2]), size=8, va="top")
        x, low, middle, high = np.transpose(points)
        axes.errorbar(x, middle, [middle - low, high - middle], marker="o")
        axes.axvline(1, color="0.5", linestyle="--")
        axes.set(title=task, xlabel="operations, over the dense network's", ylabel="return")
        axes.set_xlim(left=0)
    figure.savefig(DOCS / "images/activity_cost.png", dpi=100)


def sparse() -> None:
    for task, decisions in COST_TASKS.items():
        operations(train(task, decisions, [SPARSE])[0], task)


def main() -> None:
    torch.set_num_threads(1)
    if find_spec("minatar"):
        with warnings.catch_warnings(action="ignore"):
            __import__("minatar.gym").gym.register_envs()
    {"tasks": tasks, "ablations": ablations, "cost": cost, "sparse": sparse}[sys.argv[1]]()


if __name__ == "__main__":
    main()
