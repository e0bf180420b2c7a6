"""The benchmark's circuits in NEST, written from the papers' numbers and not from our networks.

They are arranged for NEST's speed: many copies share one kernel and their noise generators, and
inputs are scheduled ahead, so that one call of Simulate runs it all.
"""

import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

os.environ["PYNEST_QUIET"] = "1"
import nest

WINDOW = 200.0
_FIXED: dict[str, Any] = {"synapse_model": "fixed"}


class Outcome(NamedTuple):
    seconds: float
    """Inside Simulate."""
    rates: dict[str, float]
    """In Hz, the mean of each population. Empty unless spikes were recorded."""


class Settings(NamedTuple):
    """What changes NEST's speed and not the model. The defaults are NEST's."""

    deliver_interval: int = 1
    """The shortest delays between two updates of all dopamine synapses."""
    rng_type: str = "mt19937_64"
    use_compressed_spikes: bool = True
    suffix: str = ""
    """Of the synapse models; "_hpc" chooses the smaller ones."""


CHOICES: dict[str, tuple[Any, ...]] = {
    "rng_type": ("mt19937_64", "mt19937", "Philox_64", "Threefry_64"),
    "use_compressed_spikes": (True, False),
    "suffix": ("", "_hpc"),
}
DOPAMINE_CHOICES = {
    "deliver_interval": (1, 10, 50, 200, 1000),
    "copies": (4, 1, 2, 8, 16),
} | CHOICES
DEFAULTS = Settings()


def _begin(settings: Settings) -> None:
    nest.ResetKernel()
    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.set(resolution=0.1, local_num_threads=1, rng_type=settings.rng_type, rng_seed=1000)
    nest.use_compressed_spikes = settings.use_compressed_spikes
    nest.CopyModel("static_synapse" + settings.suffix, "fixed")


def _noise(targets: Any, rate: float, weight: float) -> None:
    generator = nest.Create("poisson_generator", params={"rate": rate})
    nest.Connect(generator, targets, syn_spec={"weight": weight})


def _states(count: int, decisions: int, rate: float) -> Any:
    """One generator for each state, of which a random one is on in each window."""
    shown = np.random.default_rng(1000).integers(count, size=decisions)
    times = np.arange(decisions) * WINDOW + 0.1
    schedules = [{"rate_times": times, "rate_values": rate * (shown == s)} for s in range(count)]
    generators = nest.Create("inhomogeneous_poisson_generator", count)
    generators.set(schedules)
    return generators


def _plastic(name: str, dopamine: Any, settings: Settings, learning: bool, **rule: float) -> str:
    if not learning:
        return "fixed"
    interval = {"deliver_interval": settings.deliver_interval}
    transmitter = nest.Create("volume_transmitter", params=interval)
    nest.Connect(dopamine, transmitter)
    common = {"volume_transmitter": transmitter, "tau_c": 5.0, "tau_n": 10.0, "b": 0.1}
    nest.CopyModel("stdp_dopamine_synapse" + settings.suffix, name, common | rule)
    return name


def _copy_of(populations: dict[str, Any], copies: int) -> Callable[[str, int], Any]:
    def part(name: str, copy: int) -> Any:
        size = len(populations[name]) // copies
        return populations[name][copy * size : (copy + 1) * size]

    return part


def _simulate(duration: float, recorded: dict[str, Any]) -> Outcome:
    recorders = {name: nest.Create("spike_recorder") for name in recorded}
    for name, recorder in recorders.items():
        nest.Connect(recorded[name], recorder)
    nest.Prepare()
    start = time.perf_counter()
    nest.Run(duration)
    seconds = time.perf_counter() - start
    nest.Cleanup()
    rates = {n: r.n_events / len(recorded[n]) / duration * 1000 for n, r in recorders.items()}
    return Outcome(seconds, rates)


def actor_critic(
    copies: int,
    decisions: int,
    settings: Settings = DEFAULTS,
    learning: bool = True,
    record: bool = False,
) -> Outcome:
    """The repaired thesis circuit, with NEST's stock synapse, which has no eligibility delay."""
    _begin(settings)
    states = 16
    cell = {"E_L": 0.0, "V_m": 0.0, "V_reset": 0.0, "V_th": 20.0}
    populations = {
        "cortex": nest.Create("parrot_neuron", copies * states),
        "relay": nest.Create("iaf_psc_alpha", copies * states),
        "motor": nest.Create("iaf_psc_exp", copies * 4, params=cell | {"t_ref": 0.1}),
    }
    for name in ("striatum", "pallidum", "dopamine"):
        populations[name] = nest.Create("iaf_psc_alpha", copies * 8, params=cell | {"t_ref": 0.5})
    _noise(populations["relay"], 100.0, 50.0)
    _noise(populations["motor"], 1000.0, 100.0)
    _noise(populations["pallidum"], 5200.0, 50.0)
    _noise(populations["dopamine"], 4000.0, 50.0)
    nest.Connect(
        populations["cortex"], populations["relay"], "one_to_one", _FIXED | {"weight": 120.0}
    )

    generators, part = _states(states, decisions, 1000.0), _copy_of(populations, copies)
    for copy in range(copies):
        nest.Connect(generators, part("cortex", copy), "one_to_one")
        pairs: dict[str, Any] = {"A_plus": 1.5, "A_minus": 1.0}
        taught = part("dopamine", copy), settings, learning
        actor = _plastic(f"actor{copy}", *taught, Wmin=500.0, Wmax=4000.0, **pairs)
        critic = _plastic(f"critic{copy}", *taught, Wmin=150.0, Wmax=1000.0, **pairs)
        clipped = nest.math.max(nest.random.normal(150.0, 8.0), 150.0)
        for pre, post, synapse in (
            ("relay", "motor", {"synapse_model": actor, "weight": nest.random.normal(1300.0, 1.0)}),
            ("cortex", "striatum", {"synapse_model": critic, "weight": clipped}),
            ("striatum", "pallidum", {"weight": -50.0}),
            ("pallidum", "dopamine", {"weight": -65.0}),
            ("striatum", "dopamine", {"weight": -55.0, "delay": WINDOW}),
        ):
            nest.Connect(part(pre, copy), part(post, copy), syn_spec=_FIXED | synapse)
    return _simulate(decisions * WINDOW, populations if record else {})


def pong(copies: int, decisions: int, settings: Settings) -> Outcome:
    """The thesis's R-STDP circuit on 20 random columns, without the game or its reward."""
    _begin(settings)
    populations = {
        "input": nest.Create("parrot_neuron", copies * 20),
        "motor": nest.Create("iaf_psc_exp", copies * 20),
        "dopamine": nest.Create("iaf_psc_exp", copies * 3),
    }
    _noise(populations["motor"], 1000.0, 100.0)
    generators, part = _states(20, decisions, 100.0), _copy_of(populations, copies)
    for copy in range(copies):
        nest.Connect(generators, part("input", copy), "one_to_one")
        rule = {"A_plus": 0.7, "A_minus": 0.3, "Wmin": 500.0, "Wmax": 2000.0}
        model = _plastic(f"policy{copy}", part("dopamine", copy), settings, True, **rule)
        synapse = {"synapse_model": model, "weight": 1300.0, "delay": 0.5}
        nest.Connect(part("input", copy), part("motor", copy), syn_spec=synapse)
    return _simulate(decisions * WINDOW, {})


def delay_selection(
    duration: float, settings: Settings = DEFAULTS, learning: bool = True, record: bool = False
) -> Outcome:
    """Four layers without packets. NEST's STDP has its delay on the dendritic side."""
    _begin(settings)
    cell = {"g_L": 16.67, "V_reset": -70.0, "V_m": -70.0, "V_th": -54.0, "E_in": -80.0}
    cell |= {"tau_syn_ex": 1.0, "tau_syn_in": 1.0, "tau_minus": 19.3}
    sparse = {"rule": "pairwise_bernoulli", "p": 0.2}
    # NEST exchanges spikes once for each shortest delay, so the rare short ones are cut to 1 ms.
    forward = {"weight": 0.7, "delay": nest.math.max(nest.random.normal(10.0, 3.0), 1.0)}
    if learning:
        rule = {"lambda": 0.05, "alpha": 1.0, "mu_plus": 0.0, "mu_minus": 0.0, "Wmax": 2.1}
        forward |= {"synapse_model": "stdp_synapse" + settings.suffix, "tau_plus": 15.9, **rule}
    populations = {}
    for layer in range(1, 5):
        e = populations[f"e{layer}"] = nest.Create("iaf_cond_exp", 200, params=cell)
        i = populations[f"i{layer}"] = nest.Create("iaf_cond_exp", 50, params=cell)
        _noise(e, 6700.0, 0.68)
        _noise(i, 4000.0, 1.5)
        for pre, post, weight in ((e, e, 0.7), (e, i, 2.0), (i, e, -8.0), (i, i, -8.0)):
            nest.Connect(pre, post, sparse, _FIXED | {"weight": weight, "delay": 1.5})
        if layer > 1:
            nest.Connect(populations[f"e{layer - 1}"], e, sparse, forward)
    return _simulate(duration, populations if record else {})
