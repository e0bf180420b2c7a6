"""Built-in models, written again as a user would, give the built-in ones' results and so NEST's."""

import numpy as np
import pytest
import torch

import torchsnn_rl as snn
from benchmarks.own_models import Dopamine, OwnDopamineStdp, OwnStdp, with_own_lifs

PAIRS = {"a_plus": 0.3, "a_minus": 0.2, "tau_plus": 15.0, "w_min": 0.0, "w_max": 12.0}
DELAYS = np.random.default_rng(0).integers(1, 12, (6, 5)) * 0.5


def sources():
    """Many spikes share a step, within a train and between them."""
    random = np.random.default_rng(1)
    sizes = {"pre": 6, "post": 5, "dopamine": 2}
    return {k: snn.SpikeSource(random.integers(1, 160, (n, 25)) * 0.5) for k, n in sizes.items()}


def weights(backend, rule, delay):
    populations = sources() | {"level": Dopamine(1)}
    projections = {
        "w": snn.Projection("pre", "post", 10.0, delay, plasticity=rule),
        "release": snn.Projection("dopamine", "level", 1.0, 1.0),
    }
    sim = snn.Simulation(snn.Network(populations, projections, dt=0.5), backend=backend)
    return sim.run(100.0, record=["w.weights"]).recorded["w.weights"].cpu()


@pytest.mark.parametrize("synapse", [snn.Exponential(2.0, 5.0), snn.Alpha(1.0, 3.0)])
def test_a_lif(backend, synapse):
    cells = snn.Lif(70, synapse=synapse, i_e=300.0, noise=snn.PoissonNoise(2000.0, 30.0))
    drive = snn.Projection("pre", "cells", snn.Normal(0.0, 200.0), snn.Uniform(0.5, 4.0))
    loop = snn.Projection("cells", "cells", -20.0, 0.5)
    network = snn.Network(sources() | {"cells": cells}, {"drive": drive, "loop": loop}, dt=0.5)
    record = ["cells.v", "cells.i_in", "cells.spikes"]
    built_in, own = (
        snn.Simulation(n, [0], backend).run(60.0, currents={"cells": 40.0}, record=record).recorded
        for n in (network, with_own_lifs(network))
    )
    assert built_in["cells.spikes"].sum() > 20
    torch.testing.assert_close(own, built_in, rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("axonal", [False, True])
@pytest.mark.parametrize("delay", [1.5, DELAYS], ids=["common delay", "own delays"])
def test_stdp(backend, axonal, delay):
    built_in = weights("cpu", snn.Stdp(axonal=axonal, **PAIRS), delay)
    assert built_in.max() == 12 and built_in.min() < 9
    own = weights(backend, OwnStdp(axonal=axonal, **PAIRS), delay)
    torch.testing.assert_close(own, built_in, rtol=0, atol=1e-4)


@pytest.mark.parametrize(("axonal", "lag"), [(False, 0.0), (False, 10.0), (True, 10.0)])
@pytest.mark.parametrize("delay", [1.5, DELAYS], ids=["common delay", "own delays"])
def test_dopamine_stdp(backend, axonal, lag, delay):
    shared = {"axonal": axonal, "tau_c": 8.0, "baseline": 0.5, **PAIRS}
    built_in = weights(
        backend, snn.DopamineStdp("dopamine", eligibility_delay=lag, **shared), delay
    )
    assert built_in.max() == 12 and built_in.min() < 9
    own = weights(backend, OwnDopamineStdp(signal="level.n", lag=lag, **shared), delay)
    torch.testing.assert_close(own, built_in, rtol=0, atol=2e-4)


@pytest.mark.parametrize(
    "kind", [lambda **k: snn.DopamineStdp("dopamine", **k), snn.PairEligibility]
)
def test_each_synapse_with_its_own_delay_equals_a_projection_with_that_delay(backend, kind):
    def marks(delay, backend):
        projection = snn.Projection("pre", "post", 10.0, delay, plasticity=kind(**PAIRS))
        sim = snn.Simulation(snn.Network(sources(), {"w": projection}, dt=0.5), backend=backend)
        sim.run(80.0)
        return torch.cat([sim.read("w.eligibility"), sim.weights("w")]).cpu()

    staggered = marks(DELAYS, backend)
    for delay in np.unique(DELAYS):
        own = torch.from_numpy(delay == DELAYS)
        torch.testing.assert_close(
            staggered[:, own], marks(delay, "cpu")[:, own], rtol=1e-4, atol=1e-4
        )
