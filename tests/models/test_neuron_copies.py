"""Variables of a rule that follow from one neuron's spikes, which machine code keeps only once."""

import math
from dataclasses import dataclass

import pytest
import torch

import torchsnn_rl as snn
from tests.models.sketches import assert_close, put, rule, simulate
from tests.models.test_machine_code import assert_the_interpreters_bits
from torchsnn_rl.models import Izhikevich


@dataclass(frozen=True, kw_only=True)
class Mixed(snn.SynapseModel):
    """x, slow and count follow the pre neuron, and y and last the post neuron. No other does."""

    tau: snn.Number = 20.0
    own: snn.Number
    period: float = 3.0

    def state(self):
        traces = {name: snn.Trace(self.tau) for name in ("x", "y", "z", "scaled", "paired")}
        plain = {"count": 0.0, "last": -1.0, "drawn": 0.0}
        return traces | plain | {"slow": snn.Trace(1e7), "time": snn.Clock()}

    def on_pre(self, s):
        s.z = s.z - 0.1 * s.y + 1e-3 * (s.time - s.last)
        s.x, s.slow, s.count = 0.5 * s.x + 1, s.slow + s.x, s.count + 1
        s.scaled, s.paired = s.scaled + self.own, s.paired + s.y

    def on_post(self, s):
        s.z = s.z + 0.1 * s.x + 1e-3 * (s.slow + s.count + s.scaled + s.paired)
        s.y, s.last, s.drawn = s.y + 1, s.time, s.uniform()

    def on_tick(self, s):
        s.w = s.w + 0.01 * torch.tanh(s.z)


def circuit(rows=21, columns=19, cells=30, **options):
    populations = {
        "input": snn.PoissonSource(rows + 3, 400.0),
        "cells": Izhikevich(cells, i_e=snn.Uniform(10.0, 60.0)),
    }
    plastic = snn.Projection(
        "input[3:]",
        f"cells[5:{5 + columns}]",
        0.1,
        2.0,
        plasticity=Mixed(own=snn.Uniform(0.5, 1.0), **options),
    )
    return snn.Network(populations, {"p": plastic}, dt=1.0)


def copied(sim):
    return {axis.name for _, axis in sim._table.variant.copied}


def life(sim):
    seen = [sim.run(12.0, record=["p.x", "p.y", "p.last"], record_every=3.0).recorded["p.y"]]
    sim.run(7.0, agents=[0])
    sim.set_parameters({"p.tau": 9.0})
    sim.run(5.0)
    sim.reset([1])
    sim.run(6.0)
    sim.set_weights("p", 0.2)
    sim.write("p.y", sim.read("p.y") * 2)
    seen.append(sim.run(4.0, record=["p.x"]).recorded["p.x"])
    assert sim.backend != "cpu" or copied(sim) == {"PER_PRE", "PER_POST"}
    sim.write("p.x", torch.linspace(0, 1, sim.read("p.x").shape[2]))
    assert sim.backend != "cpu" or copied(sim) == {"PER_POST"}
    sim.run(5.0)
    return seen + [sim.read(f"p.{name}") for name in ("weights", "x", "slow", "count", "last")]


@pytest.mark.parametrize(
    ("seed", "rows", "columns", "options"),
    [(0, 21, 19, {}), (1, 8, 4, {"axonal": True}), (2, 300, 16, {"lag": 4.0})],
)
def test_the_copies_give_the_bits_of_a_variable_in_each_synapse(
    seed, rows, columns, options, monkeypatch
):
    assert_the_interpreters_bits(circuit(rows, columns, **options), life, seed, monkeypatch)


@pytest.mark.parametrize("axonal", [False, True])
def test_they_agree_with_the_torch_backend(axonal):
    network = circuit(axonal=axonal)
    ours, reference = (life(snn.Simulation(network, [0, 1], name)) for name in ("cpu", "torch"))
    torch.testing.assert_close(ours, reference, rtol=1e-4, atol=1e-5)


def test_threads_that_share_an_agent_give_the_bits_of_one():
    def outcome(threads):
        sim = snn.Simulation(network, [0], "cpu", threads)
        assert sim._table.sections["models"][0].divisible == (threads > 1)
        recorded = sim.run(12.0, record=["p.y1"], record_every=4.0).recorded["p.y1"]
        sim.run(9.0)
        return recorded, sim.state_dict()

    plastic = snn.Projection(
        "cells[:40]", "cells[7:]", 0.1, 2.0, plasticity=snn.models.TripletStdp(w_max=1.0)
    )
    cells = Izhikevich(1100, i_e=snn.Uniform(10.0, 60.0))
    network = snn.Network({"cells": cells}, {"p": plastic}, dt=1.0)
    torch.testing.assert_close(outcome(2), outcome(1), rtol=0, atol=0)


@pytest.mark.parametrize("start", [2**29 - 4, 2**32 - 4])
def test_a_copied_trace_goes_on_past_the_end_of_its_stamp(start):
    model = rule({"x": snn.Trace(5.0)}, on_pre=lambda s: put(s, x=s.x + 1))
    populations = {"pre": snn.SpikeSource([[start + 2.0, start + 7.0]] * 8), "post": snn.Lif(4)}
    sim = simulate("cpu", populations, {"p": snn.Projection("pre", "post", plasticity=model)})
    sim.load_state_dict(sim.state_dict() | {"control.step": torch.tensor([[start]])})
    sim.run(12.0)
    assert copied(sim) == {"PER_PRE"}
    assert_close(sim.read("p.x"), math.exp(-2) + math.exp(-1))
