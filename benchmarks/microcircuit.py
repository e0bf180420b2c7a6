"""The cortical microcircuit: its memory, its statistics and speed beside NEST's, and two threads.

python -m benchmarks.microcircuit {memory,statistics,speed,threads} [--scale 0.1]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import stats

import torchsnn_rl as snn
from benchmarks.models import on_two_threads
from benchmarks.nest_papers import kernel
from benchmarks.rounds import Timer, compare, tuned
from benchmarks.sparse_access import measure, peak
from examples.gallery.microcircuit import NAMES, SETTLING, SIZES, network
from torchsnn_rl.reporting.tables import show
from torchsnn_rl.runs import checkpoint

NEST_CHOICES: dict[str, tuple[str, ...]] = {
    "synapse": ("static_synapse", "static_synapse_hpc"),
    "rng_type": ("mt19937_64", "Threefry_64"),
}
MOST_HPC_NEURONS = 65_000
"""The `_hpc` synapses have 16 bits for their target."""
SECOND = "simulated second"
TUNING_SCALE = 0.15
"""The largest at which NEST's settings are searched, since each takes a build."""


def build_in_nest(nest: Any, circuit: Any, synapse: str = "static_synapse") -> dict[str, Any]:
    """The same network, from NEST's neurons, connection rule and distributions."""

    def drawn(x: Any) -> Any:
        bounds = -np.inf if x.low is None else x.low, np.inf if x.high is None else x.high
        return nest.math.redraw(nest.random.normal(x.mean, x.sd), *bounds)

    pools = {}
    for name, cell in circuit.populations.items():
        numbers = {"E_L": cell.e_l, "V_reset": cell.v_reset, "V_th": cell.v_th, "I_e": cell.i_e}
        numbers |= {"tau_syn_ex": cell.synapse.tau_ex, "tau_syn_in": cell.synapse.tau_in}
        pools[name] = nest.Create("iaf_psc_exp", cell.size, numbers)
        pools[name].V_m = drawn(cell.initial["v"])
        outside = nest.Create("poisson_generator", params={"rate": cell.noise.rate})
        nest.Connect(outside, pools[name], syn_spec={"weight": cell.noise.weight, "delay": 1.5})
        nest.CopyModel(synapse, f"from {name}")  # a thread holds 134 million synapses of each model
    for p in circuit.projections.values():
        rule = {"rule": "fixed_total_number", "N": p.connectivity.n}
        values = {"weight": drawn(p.weight), "delay": drawn(p.delay)}
        nest.Connect(pools[p.pre], pools[p.post], rule, values | {"synapse_model": f"from {p.pre}"})
    return pools


def spikes_in_nest(scale: float, seed: int, duration: float) -> dict[str, Any]:
    """For each population, the times of its spikes and their neurons."""
    nest = kernel(seed)
    pools = build_in_nest(nest, network(scale))
    recorders = {name: nest.Create("spike_recorder", params={"start": SETTLING}) for name in NAMES}
    for name in NAMES:
        nest.Connect(pools[name], recorders[name])
    nest.Simulate(SETTLING + duration)
    events = {name: recorder.events for name, recorder in recorders.items()}
    return {n: (x["times"], x["senders"] - pools[n][0].global_id) for n, x in events.items()}


def our_spikes(scale: float, seed: int, duration: float) -> dict[str, Any]:
    sim = snn.Simulation(network(scale), [seed], "cpu", threads=1)
    sim.run(SETTLING)
    window = sim.run(duration, record=[f"{name}.spike_times" for name in NAMES])
    return {name: [x.numpy() for x in window.spike_times(name)] for name in NAMES}


def of_neurons(spikes: Any, size: int, duration: float) -> dict[str, Any]:
    """Each neuron's rate, and the variation of the intervals of those with five spikes or more."""
    times, neurons = spikes
    intervals = pd.Series(times).groupby(neurons).diff().groupby(neurons)
    variation = (intervals.std() / intervals.mean())[intervals.count() >= 4]
    return {"rate": np.bincount(neurons, minlength=size) * 1000 / duration, "CV": variation.values}


def statistics(options: argparse.Namespace) -> None:
    """Compares our spike statistics with NEST's, beside the distance between NEST's seeds."""
    sizes = {name: x.size for name, x in network(options.scale).populations.items()}
    duration, seeds = 1000 * options.seconds, range(1000, 1000 + options.seeds)
    theirs, ours = (
        [
            {n: of_neurons(x, sizes[n], duration) for n, x in spikes.items()}
            for spikes in (run(options.scale, seed, duration) for seed in seeds)
        ]
        for run in (spikes_in_nest, our_spikes)
    )
    for quantity in ("rate", "CV"):
        rows = []
        for name in NAMES:
            a, b = ([run[name][quantity] for run in runs] for runs in (theirs, ours))
            means = [np.array([x.mean() for x in runs]) for runs in (a, b)]
            across = [stats.ks_2samp(x, y).statistic for x in a for y in b]
            within = [stats.ks_2samp(x, y).statistic for i, x in enumerate(a) for y in a[:i]]
            texts = [f"{x.mean():.3f} ± {x.std(ddof=1):.3f}" for x in means]
            gap = f"{means[1].mean() / means[0].mean() - 1:+.1%}"
            rows.append([name, *texts, gap, f"{np.mean(across):.3f}", f"{np.mean(within):.3f}"])
        head = ["", "NEST", "ours", "ours - NEST", "KS, ours to NEST", "KS, NEST to NEST"]
        show(f"{quantity}, with the deviation over {options.seeds} seeds", head, rows)


def timer_of(run: Callable[[float], Any]) -> Timer:
    def timer() -> float:
        start = time.process_time()
        run(50.0)
        return (time.process_time() - start) * 20

    run(100.0)
    return timer


def nest_timer(scale: float, synapse: str, rng_type: str) -> Timer:
    """It lasts until the next is made, since there is only one kernel."""
    build_in_nest(nest := kernel(1000, rng_type=rng_type), network(scale), synapse)
    return timer_of(nest.Simulate)


def speed(options: argparse.Namespace) -> None:
    choices = dict(NEST_CHOICES)
    if SIZES.sum() * options.scale > MOST_HPC_NEURONS:
        choices["synapse"] = ("static_synapse",)
    best = tuned("NEST", partial(nest_timer, min(options.scale, TUNING_SCALE)), choices)[0]
    start, timers = time.process_time(), {"NEST": nest_timer(options.scale, **best)}
    seconds, gigabytes = time.process_time() - start, peak() / 1e9
    print(f"NEST took {seconds:.0f} s and {gigabytes:.1f} GB to build it and run for 100 ms")
    timers["cpu"] = timer_of(snn.Simulation(network(options.scale), [1000], "cpu", threads=1).run)
    compare(f"At a scale of {options.scale:g}, in CPU time", SECOND, timers, ["NEST"], turns=5)


def threads(options: argparse.Namespace) -> None:
    title = f"At a scale of {options.scale:g}"
    compare(title, SECOND, on_two_threads(network(options.scale), 100.0), ["one thread"], turns=15)


def memory(options: argparse.Namespace) -> None:
    """Measures how far the resident size rises while it is built, run, saved and loaded."""
    circuit, rows = network(options.scale), []
    synapses = sum(getattr(p.connectivity, "n", 0) for p in circuit.projections.values())
    size = snn.Simulation.bytes_per_agent(circuit)

    def stage(name: str, work: Callable[[], Any]) -> Any:
        results = []
        extra, seconds = measure(lambda: results.append(work()))
        rows.append([name, seconds, peak() / 1e9, extra / synapses, extra / size])
        return results[0]

    def save_and_load(compact: bool | None) -> None:
        state = stage(f"state_dict({compact=})", partial(sim.state_dict, compact=compact))
        with tempfile.TemporaryDirectory() as folder:
            saved = checkpoint.Checkpoint(state, 0.0)
            stage("write it to a checkpoint", partial(checkpoint.save, Path(folder, "a"), saved))
        stage("load_state_dict", partial(sim.load_state_dict, state))

    sim = stage("build", lambda: snn.Simulation(circuit, [1000], "cpu", threads=1))
    sim.run(SETTLING)
    stage("run for a second", partial(sim.run, 1000.0))
    save_and_load(compact=None)
    save_and_load(compact=False)
    head = ["", "CPU seconds", "peak GB", "extra bytes a synapse", "extra, over the network's"]
    show(f"{synapses:,} synapses, in a network of {size:,} bytes", head, rows)


def main() -> None:
    measures = {f.__name__: f for f in (memory, statistics, speed, threads)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--scale", type=float, default=0.1)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=2.0)
    options = parser.parse_args()
    torch.set_num_threads(1)
    measures[options.measure](options)


if __name__ == "__main__":
    main()
