"""`set_parameters` equals building with the new value, and it leaves the state alone."""

import inspect
import math
import re
from dataclasses import fields, is_dataclass, replace

import pytest
import torch

import torchsnn_rl as snn
from tests.engine.random_networks import assert_same_bits
from tests.models.sketches import assert_close, course, neuron, simulate
from torchsnn_rl.engine.compiler.tracing import Tracing
from torchsnn_rl.engine.rules import large_stdp
from torchsnn_rl.engine.updates import parameters_of

LIBRARY = [getattr(snn.models, name) for name in snn.models.__all__]
NOISE = snn.PoissonNoise(3000.0, 9.0)
NEURONS = [
    *(
        snn.Lif(3, synapse=x(), i_e=900.0)
        for x in (snn.Exponential, snn.RiseDecay, snn.VoltageJump)
    ),
    snn.Lif(3, synapse=snn.Alpha(), noise=NOISE, v_min=-90.0, initial={"v": -60.0}),
    snn.ConductanceLif(3, i_e=900.0, noise=snn.GaussianNoise(50.0, 100.0)),
    *(kind(3, noise=NOISE) for kind in LIBRARY if issubclass(kind, snn.NeuronModel)),
]
PAIRS = {"w_min": -50.0, "w_max": 50.0}
RULES = [
    snn.Stdp(**PAIRS),
    snn.Stdp(axonal=True, **PAIRS),
    snn.DopamineStdp("input", baseline=0.1, **PAIRS),
    snn.PairEligibility(a_minus=0.5, **PAIRS),
    snn.Tsodyks(tau_fac=20.0),
    snn.Hedonistic(q=0.5, delta_c=0.1, tau_recovery=3.0),
    *(kind() for kind in LIBRARY if issubclass(kind, snn.SynapseModel)),
]


def named(part):
    return type(part).__name__


def circuit(cells, plasticity=None, delay=1.0, pre="input"):
    weight = -0.5 if isinstance(plasticity, snn.models.InhibitoryStdp) else 0.5
    projection = snn.Projection(pre, "cells", weight, delay, plasticity=plasticity)
    if isinstance(plasticity, snn.models.GapJunction):
        projection = replace(projection, onto="current", delay=0.5)
    return snn.Network(
        {"input": snn.PoissonSource(4, 300.0), "cells": cells}, {"p": projection}, 0.5
    )


def plastic_circuit(plasticity, delay):
    """Its neurons fire at random, and have each variable that the rule reads."""
    read = re.findall(r"s\.(?:pre|post)\.(\w+)", inspect.getsource(inspect.getmodule(plasticity)))
    variables = dict.fromkeys(read, snn.Uniform(0.0, 1.0))
    cells = neuron(variables, lambda s: s.uniform() < 0.2 + 1e-3 * s.current, 3)
    return circuit(cells, plasticity, delay, pre="cells")


def nudged(name, value):
    if name.endswith(".t_ref"):
        return value + 0.5
    return value * 0.9 if isinstance(value, float | int) and math.isfinite(value) else value


def rebuilt(part, prefix, values):
    """With the values by their dotted names, through the classes' own constructors."""
    if prefix in values:
        return values[prefix]
    if isinstance(part, dict):
        return {name: rebuilt(x, f"{prefix}.{name}", values) for name, x in part.items()}
    if not is_dataclass(part):
        return part
    names = [field.name for field in fields(part) if field.init]
    return replace(part, **{n: rebuilt(getattr(part, n), f"{prefix}.{n}", values) for n in names})


def advance(sim, duration=10.0):
    signals = {"p": 0.1} if getattr(sim._plan.rules["p"], "takes_signal", False) else None
    return sim.run(duration, reward=0.1, signals=signals, record=sim.variables).recorded


def assert_set_equals_built(network, backend):
    values = {name: nudged(name, x) for name, x in parameters_of(network).items()}
    populations = {name: rebuilt(x, name, values) for name, x in network.populations.items()}
    p = network.projections["p"]
    projections = {"p": replace(p, plasticity=rebuilt(p.plasticity, "p", values))}
    changed = snn.Simulation(network, [1, 2], backend)
    built = snn.Simulation(snn.Network(populations, projections, network.dt), [1, 2], backend)

    advance(changed)
    before = {name: changed.read(name) for name in changed.variables if "spikes" not in name}
    changed.set_parameters(values)
    torch.testing.assert_close({name: changed.read(name) for name in before}, before)
    assert parameters_of(changed.network) == values

    state, fresh = changed.state_dict(), built.state_dict()
    numbers = {
        name: x
        for name, x in fresh.items()
        if any(kind in name for kind in (".constants.", ".parameters.", ".initial."))
    }
    torch.testing.assert_close({name: state[name] for name in numbers}, numbers, rtol=1e-6, atol=0)
    built.load_state_dict(state | numbers)
    torch.testing.assert_close(advance(changed), advance(built))


@pytest.mark.parametrize("cells", NEURONS, ids=named)
def test_setting_all_parameters_of_a_neuron_equals_building_with_them(cells):
    assert_set_equals_built(circuit(cells), "cpu")


@pytest.mark.parametrize("delay", [1.0, snn.Uniform(0.5, 2.0)], ids=["dense", "delays"])
@pytest.mark.parametrize("plasticity", RULES, ids=named)
def test_setting_all_parameters_of_a_rule_equals_building_with_them(plasticity, delay):
    assert_set_equals_built(plastic_circuit(plasticity, delay), "cpu")


def test_a_voltage_relaxes_from_where_it_is_with_the_new_numbers(backend):
    sim = simulate(backend, {"n": snn.Lif(1, initial={"v": -60.0})}, seeds=[0, 1])
    sim.run(5.0)
    sim.set_parameters({"n.tau_m": snn.PerAgent([20.0, 4.0]), "n.e_l": -80})
    sim.run(8.0)
    distance = 10 + 10 * math.exp(-5 / 10)
    assert_close(sim.read("n.v"), [[-80 + distance * math.exp(-8 / tau)] for tau in (20, 4)])


@pytest.mark.parametrize("form", ["small", "large", "delays"])
@pytest.mark.parametrize("axonal", [False, True])
@pytest.mark.parametrize("tau", [2.0, 50.0])
def test_a_trace_decays_with_the_old_tau_plus_and_then_with_the_new(
    backend, form, axonal, tau, monkeypatch
):
    if form == "large":
        monkeypatch.setattr(large_stdp, "FEWEST_SLOTS", 1)
    stdp, delay = snn.Stdp(tau_plus=5.0, axonal=axonal), [[1.0]] if form == "delays" else 1.0
    populations = {"a": snn.SpikeSource([[18.0]]), "b": snn.SpikeSource([[28.0]])}
    sim = simulate(
        backend, populations, {"p": snn.Projection("a", "b", 0.0, delay, plasticity=stdp)}
    )
    sim.run(23.0)
    sim.set_parameters({"p.tau_plus": tau})
    old, new = (4, 5) if axonal else (5, 6)
    assert course(sim, "p.weights", 9)[-1] == pytest.approx(math.exp(-old / 5 - new / tau), 1e-5)


@pytest.mark.parametrize("plasticity", RULES[:6], ids=named)
def test_an_agent_whose_parameters_stay_keeps_its_bits(plasticity):
    changed, untouched = (snn.Simulation(plastic_circuit(plasticity, 1.0), [1, 2]) for _ in "ab")
    for sim in (changed, untouched):
        advance(sim)
    numbers = parameters_of(changed.network).items()
    changed.set_parameters({name: snn.PerAgent([x, nudged(name, x)]) for name, x in numbers})
    for sim in (changed, untouched):
        advance(sim)
    assert_same_bits(
        {k: x[:1] for k, x in changed.state_dict().items()}, untouched.state_dict(), [0]
    )


def test_no_model_is_traced_again_and_a_lesion_stays(monkeypatch):
    sim = snn.Simulation(circuit(snn.models.Izhikevich(3, noise=NOISE), snn.models.TripletStdp()))
    sim.lesion("cells")
    monkeypatch.delattr(Tracing, "run")
    sim.set_parameters({"cells.a": 0.1, "p.tau_plus": 9.0, "input.rate": 0.0})
    counts = sim.run(50.0).counts
    assert not counts["cells"].any() and not counts["input"].any()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"cells.tau": 1.0}, 'unknown parameter "cells.tau"'),
        ({"cels.tau_m": 1.0}, 'did you mean "cells.tau_m"'),
        ({"cells.size": 5}, "build another"),
        ({"p.delay": 2.0}, "build another"),
        ({"p.axonal": True}, "build another"),
        ({"p.weight": 2.0}, "use set_weights"),
        ({"cells.tau_m": -1.0}, "tau_m must be a positive"),
        ({"cells.tau_m": None}, "tau_m must be"),
        ({"cells.t_ref": 0.3}, "not a multiple of dt"),
        ({"cells.v_reset": 0.0}, "v_th"),
        ({"cells.tau_m": snn.PerAgent([1.0] * 3)}, "there are 2 seeds"),
        ({"cells.tau_m": [1.0, 2.0]}, "2 values for 3 neurons"),
        ({"p.tau_plus": snn.Uniform(1.0, 2.0)}, "build it with an array"),
    ],
)
def test_a_refused_change_names_the_way_out_and_changes_nothing(values, message):
    sim = snn.Simulation(circuit(snn.Lif(3), snn.models.TripletStdp()), [0, 1])
    state, network = sim.state_dict(), sim.network
    with pytest.raises(snn.InputError) as error:
        sim.set_parameters({"input.rate": 1.0, **values})
    assert message in str(error.value)
    assert sim.network is network
    assert_same_bits(state, sim.state_dict())
