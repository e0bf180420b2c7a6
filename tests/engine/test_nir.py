"""Networks to and from NIR. snnTorch, or the equations of NIR's nodes, give the expected values."""

import sys
from dataclasses import replace
from itertools import pairwise, product

import nir
import numpy as np
import pytest
import snntorch
import torch
from snntorch.export_nir import export_to_nir
from snntorch.import_nir import import_from_nir
from torch import nn

import torchsnn_rl as snn

STEPS = 80
ZERO = {"reset_mechanism": "zero", "reset_delay": False}


def random_spikes(*shape):
    return (torch.rand(STEPS, *shape, generator=torch.Generator().manual_seed(0)) < 0.4).float()


def ours(sim, spikes, variable, late=0, source="input"):
    """A variable in each step of the input, read `late` steps later."""
    sim = snn.Simulation(sim) if isinstance(sim, snn.Network) else sim
    padded = nn.functional.pad(spikes.flatten(1), (0, 0, 0, late))[None]
    window = sim.run(len(padded[0]) * sim.network.dt, spikes={source: padded}, record=[variable])
    return window.recorded[variable][0, late:]


def in_snntorch(graph, spikes):
    module, state, outputs = import_from_nir(graph), None, []
    with torch.no_grad():
        for row in spikes:
            output, state = module(row[None], state)
            outputs.append(output[0].float())
    return torch.stack(outputs)


def assert_same_spikes(first, second):
    assert 0.02 < first.mean() < 0.9
    assert torch.equal(first, second)


def each(size, value):
    return torch.full((size,), value)


def graph_of(edges, **nodes):
    return nir.NIRGraph(nodes, [tuple(edge.split(">")) for edge in edges.split()], type_check=False)


def lif(size, **changes):
    values = {"tau": 1e-3, "r": 10.0, "v_leak": 0.0, "v_threshold": 1.0} | changes
    return nir.LIF(**{name: np.full(size, x) for name, x in values.items()})


LAYERS = {
    "Leaky": lambda: snntorch.Leaky(
        torch.rand(8), each(8, 0.6), init_hidden=True, reset_mechanism="zero"
    ),
    "no leak": lambda: snntorch.Leaky(each(8, 1.0), each(8, 0.6), init_hidden=True, **ZERO),
    "Synaptic": lambda: snntorch.Synaptic(
        each(8, 0.6), each(8, 0.8), each(8, 1.0), init_hidden=True, **ZERO
    ),
    "RLeaky": lambda: snntorch.RLeaky(0.8, linear_features=8, init_hidden=True, **ZERO),
}


@pytest.mark.filterwarnings("ignore:divide by zero", "ignore:nirtorch.extract_nir_graph")
@pytest.mark.parametrize("layer", LAYERS)
def test_a_network_from_snntorch_spikes_as_it_did_there(layer, tmp_path):
    torch.manual_seed(1)
    last = snntorch.Leaky(each(4, 0.9), each(4, 0.4), init_hidden=True, **ZERO)
    model = nn.Sequential(nn.Flatten(), nn.Linear(6, 8), LAYERS[layer](), nn.Linear(8, 4), last)
    spikes = random_spikes(2, 3)
    with torch.no_grad():
        model[1].weight.add_(0.15)
        expected = torch.cat([model(row[None]) for row in spikes])
    nir.write(tmp_path / "a.nir", export_to_nir(model, spikes[:1], ignore_dims=[0]))
    network = snn.from_nir(tmp_path / "a.nir")
    assert_same_spikes(expected, ours(network, spikes, "4.spikes", late=2))
    again = snn.from_nir(snn.to_nir(snn.Simulation(network), dt=2.0), dt=2.0)
    assert_same_spikes(expected, ours(again, spikes, "4.spikes", late=2))


@pytest.mark.filterwarnings("ignore:nirtorch.extract_nir_graph")
def test_convolutions_and_pools_from_snntorch_spike_as_they_did_there():
    def leaky(*shape):
        return snntorch.Leaky(
            torch.full(shape, 0.9), torch.full(shape, 0.3), init_hidden=True, **ZERO
        )

    torch.manual_seed(0)
    first = nn.Conv2d(2, 3, 3, stride=(1, 2), padding=1), leaky(3, 4, 4)
    second = nn.Conv2d(3, 2, 3, padding=1), nn.AvgPool2d(2), leaky(2, 2, 2)
    model, spikes = nn.Sequential(*first, *second), random_spikes(2, 4, 8)
    with torch.no_grad():
        model[2].weight.add_(0.02)
        expected = torch.cat([model(row[None]) for row in spikes]).flatten(1)
    network = snn.from_nir(export_to_nir(model, spikes[:1], ignore_dims=[0]))
    assert isinstance(network.projections["0"].connectivity, snn.Convolution)
    assert_same_spikes(expected, ours(network, spikes, "4.spikes", late=2))


def test_a_convolution_along_one_axis_is_pytorchs():
    conv, spikes = nn.Conv1d(2, 3, 3, padding="same").requires_grad_(False), random_spikes(2, 5)
    node = nir.Conv1d(5, conv.weight.numpy(), 1, "same", 1, 1, conv.bias.numpy())
    found = ours(snn.from_nir(nir.NIRGraph.from_list(node)), spikes, "output.v", late=1)
    torch.testing.assert_close(found, conv(spikes).flatten(1))


def test_scales_delays_integrators_and_a_shortcut_follow_nirs_equations():
    random = np.random.default_rng(0)
    w, u, out = random.normal(0.2, 0.5, (3, 3, 3))
    bias, scale, early, late = (
        *random.normal(0.3, 0.2, (2, 3)),
        np.array([0, 2, 1]),
        np.array([3, 0, 1]),
    )
    graph = graph_of(
        "input>early early>w w>late late>cells cells>scale scale>li input>u u>li li>out out>output",
        input=nir.Input(np.array([3])),
        early=nir.Delay(early * 5e-4),
        w=nir.Affine(w, bias),
        late=nir.Delay(late * 5e-4),
        cells=nir.IF(np.full(3, 1000.0), np.ones(3), np.full(3, -0.2)),
        scale=nir.Scale(scale),
        u=nir.Linear(u),
        li=nir.LI(np.full(3, 4e-3), np.full(3, 2.0), np.full(3, -1.0)),
        out=nir.Affine(out, bias),
        output=nir.Output(np.array([3])),
    )

    def delayed(x, steps):
        return np.stack([np.pad(x[:, i], (n, 0))[:STEPS] for i, n in enumerate(steps)], 1)

    x, v, level, expected = random_spikes(3), np.zeros(3), np.full(3, -1.0), []
    for row, current in zip(
        x.numpy(), delayed(delayed(x.numpy(), early) @ w.T + bias, late), strict=True
    ):
        v = v + 5e-4 * 1000 * current
        spike, v = v > 1, np.where(v > 1, -0.2, v)
        level = level + 5e-4 / 4e-3 * (-1 - level + 2 * (scale * spike + u @ row))
        expected.append(out @ level + bias)
    network = snn.from_nir(graph, dt=0.5)
    assert list(network.populations) == ["input", "cells", "li", "output"]
    np.testing.assert_allclose(ours(network, x, "output.v", late=3), expected, atol=1e-5)


def random_graph(random):
    """Three layers with shortcuts, loops, delays and biases, and the spikes that NIR gives."""
    names = "input", "a", "b", "c"
    nodes = {name: lif(3, tau=5e-4, r=5.0) for name in names[1:]}
    nodes |= {"input": nir.Input(np.array([3])), "shown": nir.Output(np.array([3]))}
    edges, links = [f"{random.choice(names[1:])}>shown"], []
    for post in (1, 2, 3):
        biased = random.integers(4)
        for pre in (pre for pre in range(4) if pre == post - 1 or random.random() < 0.5):
            early, late = random.integers(3, size=(2, 3)) * random.integers(2, size=(2, 1))
            early += max(pre - post, 0)  # a loop takes a step for each of its projections
            weight = random.normal(0.3 * (pre < post), 0.3, (3, 3))
            bias = random.uniform(0, 0.3, 3) * (pre == biased)
            way = [f"{part}{pre}{post}" for part in ("early", "w", "late")]
            parts = nir.Delay(early * 1e-4), nir.Affine(weight, bias), nir.Delay(late * 1e-4)
            nodes |= dict(zip(way, parts, strict=True))
            edges += map(">".join, pairwise([names[pre], *way, names[post]]))
            links.append((pre, post, early + (pre >= post), weight, bias, late))

    spikes, v, each = np.zeros((4, STEPS + 9, 3)), np.zeros((4, 3)), np.arange(3)
    spikes[0, :STEPS] = random_spikes(3)  # the zeros at the end stand for the time before
    for step, layer in product(range(STEPS), (1, 2, 3)):
        v[layer] *= 0.8
        for pre, _, early, weight, bias, late in (x for x in links if x[1] == layer):
            sent = spikes[pre, step - late[:, None] - early, each]
            v[layer] += (weight * sent).sum(1) + bias * (step >= late)
        spikes[layer, step] = v[layer] > 1
        v[layer] *= v[layer] <= 1
    return graph_of(" ".join(edges), **nodes), torch.tensor(spikes[:, :STEPS]).float()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("seed", range(8))
def test_a_graph_stays_the_same_model_through_round_trips(seed, tmp_path):
    graph, expected = random_graph(np.random.default_rng(seed))
    assert expected[3].any()
    shown, sizes = next(edge for edge in graph.edges if edge[1] == "shown"), []
    for _ in range(3):
        sim = snn.Simulation(snn.from_nir(graph))
        nir.write(tmp_path / "a.nir", snn.to_nir(sim))
        graph = nir.read(tmp_path / "a.nir")
        for late, name in enumerate("abc", 1):
            sim.reset()
            assert repr(sim.network.populations[name].latency) == str(late)
            assert torch.equal(ours(sim, expected[0], f"{name}.spikes", late), expected[late])
        assert shown in graph.edges
        sizes.append(len(graph.nodes))
    assert sizes[0] == sizes[2]


def test_a_latency_that_would_ignore_input_is_not_exported():
    graph = graph_of("input>a", input=nir.Input(np.array([1])), a=lif(1))
    network = snn.from_nir(graph)
    late = {**network.populations, "a": replace(network.populations["a"], latency=3)}
    with pytest.raises(snn.InputError, match=r'"a".*set latency=1'):
        snn.to_nir(snn.Simulation(replace(network, populations=late)))


def test_a_subgraph_is_wired_in_under_its_name():
    ports = {"input": nir.Input(np.array([2])), "output": nir.Output(np.array([2]))}
    swap = nir.Linear(np.array([[0, 2.0], [2.0, 0]]))
    inner = graph_of(
        "input>lif lif>swap swap>lif lif>output", lif=lif(2, v_threshold=0.5), swap=swap, **ports
    )
    network = snn.from_nir(graph_of("input>ring ring>output", ring=inner, **ports))
    kick = torch.tensor([[1.0, 0], [0, 0], [0, 0], [0, 0]])
    assert ours(network, kick, "ring.lif.spikes", late=1).tolist() == [[1, 0], [0, 1]] * 2


def test_a_loop_through_two_populations_is_said_to_take_longer():
    graph = graph_of("input>a a>b b>a", input=nir.Input(np.array([1])), a=lif(1), b=lif(1))
    with pytest.warns(UserWarning, match='from "b" back to "a" takes 1 step longer'):
        snn.from_nir(graph)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (nir.Threshold(np.ones(4)), '"x" is a Threshold'),
        (nir.Conv2d((2, 2), np.ones((1, 1, 1, 1)), 1, 0, 2, 1, np.zeros(1)), '"x".*dilation'),
        (nir.Delay(np.full(4, 2.5e-4)), "0.25 ms is no multiple of dt 0.1"),
        (nir.Linear(np.ones((4, 3))), "takes 3 values, but gets 4"),
        (lif(4, tau=1e-5), "tau is 0.01 ms, below dt"),
    ],
)
def test_a_node_that_cannot_run_here_is_named(node, message):
    graph = graph_of("input>x x>cells", input=nir.Input(np.array([4])), x=node, cells=lif(4))
    with pytest.raises(snn.InputError, match=message):
        snn.from_nir(graph)


def layered(hidden, weight, dt=0.1, **more):
    populations = {
        "input": snn.SpikeSource(size=6),
        "hidden": hidden,
        "out": snn.Lif(3, synapse=snn.VoltageJump(), t_ref=0.0),
    }
    projections = {
        "first": snn.Projection("input", "hidden", snn.Normal(weight, weight), dt),
        "second": snn.Projection("hidden", "out", snn.Normal(4.0, 3.0), dt),
        **more,
    }
    return snn.Network(populations, projections, dt)


JUMPING = snn.Lif(8, synapse=snn.VoltageJump(), t_ref=0.0)
LOOP = snn.Projection("hidden", "hidden", snn.Normal(0.0, 4.0), 0.1)


@pytest.mark.parametrize(
    ("network", "late"),
    [
        (layered(replace(JUMPING, tau_m=snn.Uniform(2.0, 20.0)), 2.0, dt=1.0), 2),
        (layered(JUMPING, 2.0, loop=LOOP), 2),
        (layered(snn.Lif(8, t_ref=0.0), 300.0), 3),
        (layered(snn.SnnTorchNeurons(8, snntorch.Leaky(0.8, **ZERO)), 0.2), 2),
        (layered(snn.SnnTorchNeurons(8, snntorch.Synaptic(0.5, 0.8, **ZERO)), 0.1), 2),
    ],
    ids=["jumps", "recurrent", "currents", "Leaky", "Synaptic"],
)
def test_snntorch_runs_an_exported_network_with_the_same_spikes(network, late, tmp_path):
    sim, spikes = snn.Simulation(network, seeds=[3, 4]), random_spikes(6)
    nir.write(tmp_path / "a.nir", snn.to_nir(sim, agent=1, dt=0.1))
    expected = ours(snn.Simulation(network, seeds=[4]), spikes, "out.spikes", late)
    assert_same_spikes(expected, in_snntorch(nir.read(tmp_path / "a.nir"), spikes))


def test_delays_slices_feedback_and_cuts_come_back_from_nir():
    network = layered(
        replace(JUMPING, v_reset=-75.0),
        2.0,
        sparse=snn.Projection(
            "input[1:5]",
            "hidden[2:]",
            3.0,
            snn.Uniform(0.1, 0.5),
            connectivity=snn.FixedInDegree(2),
        ),
        feedback=snn.Projection("out", "hidden", -2.0, 0.1),
        cut=snn.Projection("input", "hidden", 9.0),
    )
    sim, spikes = snn.Simulation(network), random_spikes(6)
    sim.lesion("cut")
    again = snn.from_nir(snn.to_nir(sim))
    assert_same_spikes(ours(sim, spikes, "out.spikes"), ours(again, spikes, "out.spikes"))


def test_feedback_from_a_layer_with_a_shortcut_comes_back_from_nir():
    links = "input>a", "a>b", "b>c", "input>c", "c>b"
    projections = {
        link.replace(">", "_"): snn.Projection(*link.split(">"), snn.Normal(1.0, 3.0), 0.1)
        for link in links
    }
    populations = {"input": snn.SpikeSource(size=6), **dict.fromkeys("abc", JUMPING)}
    sim, spikes = snn.Simulation(snn.Network(populations, projections)), random_spikes(6)
    expected, again = ours(sim, spikes, "c.spikes"), sim
    for _ in range(2):
        again = snn.Simulation(snn.from_nir(snn.to_nir(again)))
        assert_same_spikes(expected, ours(again, spikes, "c.spikes", late=2))


def test_a_constant_current_that_acts_before_the_input_is_said_to_be_lost():
    with pytest.warns(UserWarning, match='"hidden" lacks .* in the 1 step before'):
        snn.to_nir(snn.Simulation(layered(replace(JUMPING, i_e=100.0), 2.0)))


def test_a_constant_current_and_a_leaky_readout_come_back_from_nir():
    populations = {
        "cells": replace(JUMPING, i_e=snn.Uniform(2e3, 4e3)),
        "level": snn.models.LeakyReadout(1),
    }
    network = snn.Network(populations, {"sum": snn.Projection("cells", "level", 0.5, 0.1)})
    sim = snn.Simulation(network)
    again = snn.Simulation(snn.from_nir(snn.to_nir(sim)))
    again.run(0.1)  # the step from the Input that stands for the currents
    expected, found = (x.run(10.0, record=["level.v"]).recorded["level.v"] for x in (sim, again))
    assert expected.max() > 5
    torch.testing.assert_close(found, expected)


@pytest.mark.parametrize(
    ("hidden", "more", "message"),
    [
        (snn.Lif(8, v_min=-80.0, synapse=snn.Alpha()), {}, "refractory.*v_min.*Alpha"),
        (snn.Lif(8, t_ref=0.0, synapse=snn.Exponential(2.0, 5.0)), {}, "tau_in"),
        (replace(JUMPING, noise=snn.PoissonNoise(5.0, 1.0)), {}, "no noise"),
        (snn.ConductanceLif(8), {}, "model ConductanceLif"),
        (snn.SnnTorchNeurons(8, snntorch.Leaky(0.8)), {}, 'reset_mechanism="subtract"'),
        (JUMPING, {"plasticity": snn.Tsodyks()}, '"loop": Tsodyks changes'),
        (
            JUMPING,
            {"plasticity": snn.models.GapJunction(), "onto": "current", "delay": 0.1},
            '"loop": GapJunction changes',
        ),
        (JUMPING, {"onto": "current"}, 'onto="current"'),
        (JUMPING, {"carries": "v"}, "carries spikes"),
    ],
)
def test_what_nir_cannot_say_is_refused_by_name(hidden, more, message):
    sim = snn.Simulation(layered(hidden, 1.0, loop=replace(LOOP, weight=1.0, **more)))
    with pytest.raises(snn.InputError, match=message):
        snn.to_nir(sim)


def test_a_missing_library_is_named_with_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "nir", None)
    for function in (snn.from_nir, snn.to_nir):
        with pytest.raises(ModuleNotFoundError, match=r"pip install 'torchsnn-rl\[nir\]'"):
            function(None)
