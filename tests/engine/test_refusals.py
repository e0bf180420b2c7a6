import math
import re
import tracemalloc

import psutil
import pytest
import snntorch
import torch

import torchsnn_rl as snn


def network(**projection):
    populations = {"in": snn.PoissonSource(2), "out": snn.Lif(3), "given": snn.SpikeSource(size=1)}
    return snn.Network(
        populations, {"p": snn.Projection(**{"pre": "in", "post": "out", **projection})}
    )


def sim():
    return snn.Simulation(network(), [0, 1], "cpu")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: snn.Lif(1, tau_m=-1.0), "tau_m must be a positive, finite number, not -1.0"),
        (lambda: snn.Lif(1, i_e=snn.PerAgent([0, math.nan])), "i_e must be a finite number"),
        (lambda: snn.Lif(0), "size must be a whole number"),
        (lambda: snn.Lif(1, v_reset=0.0), "v_reset (0) must be below v_th (-55)"),
        (
            lambda: network(post="ot"),
            'projection "p": unknown population "ot"; did you mean "out"?',
        ),
        (lambda: network(post="in"), "takes no input"),
        (
            lambda: network(delay=0.25),
            "delay 0.25 ms is not a multiple of dt 0.1 ms; use 0.2 or 0.3",
        ),
        (lambda: network(delay=0.0), "delay must be at least 0.1 ms"),
        (lambda: network(delay=snn.PerAgent([1, 2])), "cannot be a PerAgent"),
        (lambda: network(weight=torch.ones(3, 2)), "weight has shape [3, 2]; it must be [2, 3]"),
        (lambda: network(weight=math.inf), "weight must be a finite number"),
        (lambda: network(weight=-1.0, plasticity=snn.Stdp()), "outside w_min"),
        (lambda: network(plasticity=snn.DopamineStdp("da")), 'unknown population "da"'),
        (lambda: network(connectivity=snn.OneToOne()), "not 2 and 3"),
        (lambda: snn.Simulation(network(weight=snn.PerAgent([1, 2]))), "2 values, but there are 1"),
        (lambda: snn.Simulation(network(), 4), "such as range(4)"),
        (lambda: snn.Simulation(network(), range(10**9)), "of memory"),
        (lambda: snn.Simulation(snn.Network({"n": snn.Lif(10**10)})), "of memory"),
        (lambda: sim().run(0.25), "duration 0.25 ms is not a multiple"),
        (lambda: sim().run(1.0, rates={"in": -1.0}), 'rates["in"] must be from 0'),
        (lambda: sim().run(1.0, currents={"out": math.nan}), 'currents["out"] must be finite'),
        (
            lambda: sim().run(1.0, currents={"out": [1.0, 2.0]}),
            "one value for each has shape [2, 1]",
        ),
        (lambda: sim().run(1.0, currents={"in": 1.0}), '"in" cannot take currents'),
        (lambda: sim().run(1.0, spikes={"given": 0.5}), "whole numbers"),
        (lambda: sim().run(1.0, record=["out.V"]), 'did you mean "out.v"?'),
        (lambda: sim().run(1e11, record=["out.v"]), "recording out.v for 1,000,000,000,000 steps"),
        (lambda: sim().reset(agents=[2]), "indices below it"),
        (lambda: sim().weights("q"), 'unknown projection "q"'),
        (
            lambda: snn.Simulation(
                snn.Network({"n": snn.SnnTorchNeurons(2, snntorch.Leaky(0.9, inhibition=True))})
            ),
            "needs backend=torch",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(snn.InputError, match=re.escape(message)):
        make()


def test_memory_is_flat_over_a_long_run():
    running = sim()
    for _ in range(100):
        running.run(1.0, rates={"in": 100.0}, record=["out.v"])
    resident = psutil.Process().memory_info().rss
    tracemalloc.start()
    for _ in range(3000):
        recorded = running.run(1.0, rates={"in": 100.0}, record=["out.v"]).recorded
    growth = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert growth < 100_000
    assert psutil.Process().memory_info().rss - resident < 4e6
    assert {name: x.shape for name, x in recorded.items()} == {"out.v": (2, 10, 3)}
