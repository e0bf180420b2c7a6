"""The actor-critic in Brian2's C++ standalone mode. It runs in an environment of its own.

    python brian_model.py COPIES DECISIONS NOISE FOLDER

answers each line on standard input. For "rates" it prints the rates with learning off. For "time"
it runs once with learning on, and prints the seconds that Brian2 measures for the run.
"""

import json
import sys

import brian2 as b2
import brian_standalone
import numpy as np
from brian2 import ms

STATES, WINDOW = 16, 200

ALPHA = """
dv/dt = -v / (10*ms) + y / (250*ms) : 1 (unless refractory)
dy/dt = (e * x - y) / (2*ms) : 1
dx/dt = -x / (2*ms) : 1
"""
EXPONENTIAL = """
dv/dt = -v / (10*ms) + x / (250*ms) : 1 (unless refractory)
dx/dt = -x / (2*ms) : 1
"""
# Brian2 delays spikes as we do: each pathway has its own delay.
PLASTIC = """
w : 1
c : 1
dbefore/dt = -before / (20*ms) : 1 (event-driven)
dafter/dt = -after / (20*ms) : 1 (event-driven)
pool : integer (constant)
n : 1 (linked)
"""


def build(
    copies: int, decisions: int, noise: str, learning: bool
) -> tuple[b2.Network, dict[str, b2.Group]]:
    def neurons(size: int, model: str, threshold: int, t_ref: float) -> b2.NeuronGroup:
        spiking = {"threshold": f"v >= {threshold}", "reset": "v = 0"}
        # Brian2 counts the step of the spike into the refractory time, and NEST does not.
        refractory = (t_ref + 0.1) * ms
        return b2.NeuronGroup(
            copies * size, model, refractory=refractory, method="exact", **spiking
        )

    shown = np.random.default_rng(1000).integers(STATES, size=decisions)
    state = b2.TimedArray(shown.astype(float), dt=WINDOW * ms)
    active = f"i % {STATES} == state(t) and rand() < 0.1"
    groups = {
        "cortex": b2.NeuronGroup(copies * STATES, "", threshold=active, namespace={"state": state}),
        "relay": neurons(STATES, ALPHA, 15, 2.0),
        "motor": neurons(4, EXPONENTIAL, 20, 0.1),
    }
    for name in ("striatum", "pallidum", "dopamine"):
        groups[name] = neurons(8, ALPHA, 20, 0.5)
    network = b2.Network(*groups.values())
    noises = {
        "relay": (100, 50),
        "motor": (1000, 100),
        "pallidum": (5200, 50),
        "dopamine": (4000, 50),
    }
    for name, (rate, weight) in noises.items():
        if noise == "PoissonInput":
            network.add(b2.PoissonInput(groups[name], "x", 1000, rate / 1000 * b2.Hz, weight))
        else:
            groups[name].run_regularly(f"x += {weight} * poisson({rate / 10_000})", when="synapses")

    def connect(pre: b2.Group, post: b2.Group, model: str = "", **options: object) -> b2.Synapses:
        synapses = b2.Synapses(pre, post, model, **options)
        copy, row, column = np.indices((copies, len(pre) // copies, len(post) // copies))
        i, j = copy * (len(pre) // copies) + row, copy * (len(post) // copies) + column
        synapses.connect(i=i.ravel(), j=j.ravel())
        network.add(synapses)
        return synapses

    sensory = b2.Synapses(groups["cortex"], groups["relay"], on_pre="x_post += 120", delay=1 * ms)
    sensory.connect(j="i")
    network.add(sensory)
    for pre, post, weight, delay in (
        ("striatum", "pallidum", -50, 1),
        ("pallidum", "dopamine", -65, 1),
        ("striatum", "dopamine", -55, WINDOW),
    ):
        connect(groups[pre], groups[post], on_pre=f"x_post += {weight}", delay=delay * ms)

    pools = b2.NeuronGroup(copies, "dn/dt = -n / (10*ms) : 1", method="exact")
    network.add(pools)
    connect(groups["dopamine"], pools, on_pre="n_post += 0.1", delay=1 * ms)
    for pre, post, start, low, high in (
        ("relay", "motor", "1300 + randn()", 500, 4000),
        ("cortex", "striatum", "clip(150 + 8 * randn(), 150, 1000)", 150, 1000),
    ):
        synapses = connect(
            groups[pre],
            groups[post],
            PLASTIC,
            on_pre={"arrive": "x_post += w", "pair": "c -= after; before += 1"},
            on_post={"follow": "c += 1.5 * before; after += 1"},
            delay={"arrive": 1 * ms, "pair": WINDOW * ms, "follow": (WINDOW + 1) * ms},
        )
        synapses.w = start
        per_copy = len(groups[pre]) * len(groups[post]) // copies**2
        synapses.pool = np.arange(copies).repeat(per_copy)
        synapses.n = b2.linked_var(pools, "n", index="pool")
        if learning:
            update = f"w = clip(w + 0.1 * c * (n - 0.1), {low}, {high}); c *= {np.exp(-0.02)}"
            synapses.run_regularly(update)
    return network, groups


def compiled(
    copies: int, decisions: int, noise: str, folder: str, learning: bool
) -> dict[str, b2.SpikeMonitor]:
    b2.device.reinit()
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.defaultclock.dt = 0.1 * ms
    network, groups = build(copies, decisions, noise, learning)
    monitors = {} if learning else {n: b2.SpikeMonitor(g, record=False) for n, g in groups.items()}
    network.add(*monitors.values())
    network.run(decisions * WINDOW * ms, namespace={})
    b2.device.build(f"{folder}/{'timed' if learning else 'rates'}", with_output=False)
    return monitors


def main() -> None:
    copies, decisions, noise, folder = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3], sys.argv[4]
    brian_standalone.prepare()
    built = False
    for line in sys.stdin:
        if line == "rates\n":
            monitors = compiled(copies, decisions, noise, folder, learning=False)
            seconds, built = decisions * WINDOW / 1000, False
            rates = {name: float(np.mean(m.count[:])) / seconds for name, m in monitors.items()}
            print(json.dumps(rates), flush=True)
            continue
        if not built:
            compiled(copies, decisions, noise, folder, learning=True)
            built = True
        b2.device.run(with_output=False)
        print(b2.device._last_run_time, flush=True)


if __name__ == "__main__":
    main()
