"""Brunel's network in Brian2's C++ standalone mode. It runs in an environment of its own.

    python brian_brunel.py SECONDS NOISE TRACES FOLDER

answers each line on standard input with the seconds that Brian2 measures, and the rate in Hz.
NOISE is "poisson" or "PoissonInput". TRACES says who keeps the traces of STDP on the excitatory
synapses: "neurons", "synapses", or "none" for fixed weights.
"""

import sys

import brian2 as b2
import brian_standalone
import numpy as np
from brian2 import ms

NEURONS, EXCITATORY = 12_500, 10_000
CHANGE = "w = clip(w + 1e-4 * {}, 0, 0.2)"
DECAYING = "d{0}/dt = -{0} / (20 * ms) : 1"


def excitation(cells: b2.NeuronGroup, traces: str) -> b2.Synapses:
    ends, options = (cells[:EXCITATORY], cells), {"delay": 1.5 * ms}
    if traces == "none":
        return b2.Synapses(*ends, on_pre="v_post += 0.1", **options)
    if traces == "neurons":
        model, before, after = "w : 1", "delayed_pre", "recent_post"
        on_pre, on_post = "", ""
    else:
        model = "\n".join(["w : 1", *(DECAYING.format(x) + " (event-driven)" for x in "xy")])
        before, after, on_pre, on_post = "x", "y", "x += 1", "y += 1"
    on_pre = f"{CHANGE.format(f'-{after}')}\nv_post += w\n{on_pre}"
    on_post = f"{CHANGE.format(before)}\n{on_post}"
    return b2.Synapses(*ends, model, on_pre=on_pre, on_post=on_post, **options)


def main() -> None:
    seconds, (noise, traces, folder) = float(sys.argv[1]), sys.argv[2:]
    brian_standalone.prepare()

    model, reset = DECAYING.format("v") + " (unless refractory)", "v = 10"
    if traces == "neurons":
        model = "\n".join([model, *map(DECAYING.format, ("recent", "delayed"))])
        reset += "; recent += 1"
    options = {"threshold": "v >= 20", "reset": reset, "refractory": 2 * ms, "method": "exact"}
    cells = b2.NeuronGroup(NEURONS, model, **options)
    network = b2.Network(cells, monitor := b2.SpikeMonitor(cells, record=False))
    if noise == "poisson":
        cells.run_regularly("v += 0.1 * poisson(2)", when="synapses")
    else:
        network.add(b2.PoissonInput(cells, "v", 1000, 20 * b2.Hz, 0.1))
    if traces == "neurons":
        echo = b2.Synapses(cells, cells, on_pre="delayed_post += 1", delay=1.5 * ms)
        echo.connect(j="i")
        network.add(echo)

    excitatory = excitation(cells, traces)
    inhibitory = b2.Synapses(cells[EXCITATORY:], cells, on_pre="v_post -= 0.5", delay=1.5 * ms)
    random = np.random.default_rng(1000)
    for synapses, size, degree in ((excitatory, EXCITATORY, 1000), (inhibitory, 2500, 250)):
        pre = np.concatenate([random.choice(size, degree, replace=False) for _ in range(NEURONS)])
        # Its synapses are quickest where those of one pre neuron lie side by side.
        pairs = np.sort(pre * NEURONS + np.arange(NEURONS).repeat(degree))
        synapses.connect(i=pairs // NEURONS, j=pairs % NEURONS)
    if traces != "none":
        excitatory.w = 0.1
    network.add(excitatory, inhibitory)
    brian_standalone.serve(network, monitor, seconds, folder)


if __name__ == "__main__":
    main()
