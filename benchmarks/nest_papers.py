"""The networks of examples/papers in NEST."""

import os
from typing import Any

import numpy as np

from examples.papers import brunel, vogels


def kernel(seed: int, threads: int = 1, **settings: Any) -> Any:
    os.environ["PYNEST_QUIET"] = "1"
    import nest

    nest.ResetKernel()
    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.set(rng_seed=seed, local_num_threads=threads, resolution=0.1, **settings)
    return nest


def build_brunel(nest: Any, neurons: int, synapse: str = "static_synapse") -> Any:
    cell = {"tau_m": 20.0, "E_L": 0.0, "V_m": 0.0, "V_th": 20.0, "V_reset": 10.0}
    cells = nest.Create("iaf_psc_delta", neurons, cell)
    noise = nest.Create("poisson_generator", params={"rate": 20_000.0})
    nest.Connect(noise, cells, syn_spec={"weight": 0.1, "delay": 1.5})
    split = neurons * 4 // 5
    for pre, degree, weight in ((cells[:split], 1000, 0.1), (cells[split:], 250, -0.5)):
        rule = {"rule": "fixed_indegree", "indegree": degree, "allow_multapses": False}
        nest.Connect(pre, cells, rule, {"synapse_model": synapse, "weight": weight, "delay": 1.5})
    return cells


def brunel_statistics(
    seed: int, seconds: float, neurons: int, threads: int = 1
) -> tuple[float, float]:
    nest = kernel(seed, threads)
    cells = build_brunel(nest, neurons)
    recorder = nest.Create("spike_recorder", params={"start": brunel.SETTLING})
    nest.Connect(cells[: brunel.WATCHED], recorder)
    nest.Simulate(brunel.SETTLING + seconds * 1000)
    times, senders = (np.array(recorder.events[key]) for key in ("times", "senders"))
    order = times.argsort()
    return brunel.rate_and_irregularity(times[order], senders[order] - 1, seconds)


def vogels_rates(seed: int, seconds: float, neurons: int, threads: int = 1) -> Any:
    """The excitatory rate in each bin."""
    nest = kernel(seed, threads)
    cell = {"C_m": 200.0, "g_L": 10.0, "E_L": -60.0, "V_reset": -60.0, "V_th": -50.0, "I_e": 200.0}
    cell |= {"E_in": -80.0, "t_ref": 5.0, "tau_syn_ex": 5.0, "tau_syn_in": 10.0, "tau_minus": 20.0}
    cells = nest.Create("iaf_cond_exp", neurons, {"V_m": nest.random.uniform(-60, -50), **cell})
    e, i = cells[: neurons * 4 // 5], cells[neurons * 4 // 5 :]
    plastic = {"synapse_model": "vogels_sprekeler_synapse", "eta": 0.03, "Wmax": -300.0}
    wiring = {"rule": "pairwise_bernoulli", "p": 200 / neurons}
    for pre, post, weight, rule in ((e, cells, 0.3, {}), (i, i, -3.0, {}), (i, e, -1e-6, plastic)):
        nest.Connect(pre, post, wiring, {"weight": weight, "delay": 0.1, **rule})
    recorder = nest.Create("spike_recorder")
    nest.Connect(e, recorder)
    nest.Simulate(seconds * 1000)
    bins = np.arange(0, seconds * 1000 + 1, vogels.BIN)
    return np.histogram(recorder.events["times"], bins)[0] / len(e) * 1000 / vogels.BIN
