"""What a model of one's own costs, beside the built-in model that it rewrites."""

import argparse
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

from benchmarks import ours
from benchmarks.own_models import OwnLif, OwnStdp, with_own_lifs
from benchmarks.rounds import Timer, compare
from torchsnn_rl import Lif, Network, PoissonNoise, PoissonSource, Projection, Simulation, Stdp
from torchsnn_rl.agents.actor_critic import ActorCritic


def running(network: Network, duration: float, threads: int = 1) -> Timer:
    """The seconds for each simulated second."""
    sim = Simulation(network, [1000], "cpu", threads)
    sim.run(200.0)

    def timer() -> float:
        start = time.perf_counter()
        sim.run(duration)
        return (time.perf_counter() - start) * 1000 / duration

    return timer


def neurons(kind: Callable[..., Any]) -> Network:
    return Network({"cells": kind(1000, noise=PoissonNoise(8000.0, 25.0))})


def synapses(kind: Callable[..., Any]) -> Network:
    """The neurons fire at about 10 Hz too."""
    rule = kind(a_plus=0.01, a_minus=0.0105, w_max=30.0)
    populations: Any = {"inputs": PoissonSource(1000, 10.0), "cells": Lif(100)}
    return Network(populations, {"plastic": Projection("inputs", "cells", 17.7, plasticity=rule)})


def building(neuron: Callable[..., Any], rule: Callable[..., Any]) -> Timer:
    def timer() -> float:
        start = time.perf_counter()
        projection = Projection("cells", "cells", plasticity=rule())
        Simulation(Network({"cells": neuron(100)}, {"plastic": projection}), [1000], "cpu")
        return time.perf_counter() - start

    return timer


def own_models(options: argparse.Namespace) -> None:
    def show(title: str, unit: str, built_in: Timer, own: Timer) -> dict[str, float]:
        return compare(title, unit, {"built in": built_in, "own": own}, ["own"], turns=11)

    second = "simulated second"
    show("1,000 LIFs", second, *(running(neurons(kind), 3000.0) for kind in (Lif, OwnLif)))
    show("Pair STDP", second, *(running(synapses(kind), 2000.0) for kind in (Stdp, OwnStdp)))

    gridworld, network = ours.timer("gridworld_thesis", 64, 30), ActorCritic.network

    def rewritten() -> float:
        with mock.patch.object(ActorCritic, "network", lambda *a: with_own_lifs(network(*a))):
            return gridworld()

    show("The 4x4 actor-critic, 64 agents", "agent-decision", gridworld, rewritten)
    show("Building a simulation", "build", building(Lif, Stdp), building(OwnLif, OwnStdp))
