"""The distal-reward network in Brian2's C++ standalone mode. It runs in an environment of its own.

    python brian_distal.py SECONDS DOPAMINE FOLDER

answers each line on standard input with the seconds that Brian2 measures, and the rate in Hz.
DOPAMINE is "linked" or "shared": how the synapses read it. No reward is delivered, which spares
Brian2 that work.
"""

import sys

import brian2 as b2
import brian_standalone
import numpy as np
from brian2 import ms

STEP = """
drive = 13 * rand() + 133.5 - u + arriving
v += 0.5 * ((0.04 * v + 5) * v + drive)
v += 0.5 * ((0.04 * v + 5) * v + drive)
u += a * (0.2 * v - u)
arriving = 0
trace *= 0.95
"""


def main() -> None:
    seconds, dopamine, folder = float(sys.argv[1]), sys.argv[2], sys.argv[3]
    brian_standalone.prepare()
    b2.defaultclock.dt = 1 * ms

    model = "v : 1\nu : 1\narriving : 1\ntrace : 1\na : 1 (constant)\nd : 1 (constant)"
    cortex = b2.NeuronGroup(1000, model, threshold="v >= 30", reset="v = -65; u += d; trace = 0.1")
    cortex.v, cortex.u = -65, -13
    cortex.a, cortex.d = np.repeat([0.02, 0.1], [800, 200]), np.repeat([8, 2], [800, 200])
    cortex.run_regularly(STEP, when="groups")
    excitation = b2.Synapses(
        cortex[:800],
        cortex,
        f"w : 1\nc : 1\nlevel : 1 ({dopamine})",
        on_pre="arriving_post += w; c -= 1.5 * trace_post",
        on_post="c += trace_pre",
    )
    inhibition = b2.Synapses(cortex[800:], cortex[:800], on_pre="arriving_post -= 1")
    for synapses in (excitation, inhibition):
        synapses.connect(j="k for k in sample(N_post, size=100)")
    excitation.w = 1
    pool = b2.NeuronGroup(1, "level : 1")
    pool.level = 0.002
    excitation.level = b2.linked_var(pool, "level") if dopamine == "linked" else 0.002
    excitation.run_regularly("w = clip(w + level * c, 0, 4); c *= 0.99", dt=10 * ms, when="end")
    monitor = b2.SpikeMonitor(cortex, record=False)
    network = b2.Network(cortex, excitation, inhibition, pool, monitor)
    brian_standalone.serve(network, monitor, seconds, folder)


if __name__ == "__main__":
    main()
