"""The library's models that NEST lacks, against closed forms and autograd."""

import math
import random

import numpy as np
import pytest
import torch
from scipy import stats

import torchsnn_rl as snn
from examples.papers import eprop
from torchsnn_rl import models


def test_escape_noise_has_the_intervals_of_its_hazard(kernel):
    cells = models.EscapeNoiseLif(100, i_e=400.0, t_ref=3.0)
    sim = snn.Simulation(snn.Network({"n": cells}, dt=1.0), backend=kernel)
    times, neurons = (x.cpu() for x in sim.run(1500.0, record=["n.spike_times"]).spike_times("n"))
    intervals = torch.cat([times[neurons == neuron][:20].diff() for neuron in range(100)]).numpy()

    steps = np.arange(1, 400)
    v = -70 + 16 * (1 - np.exp(-(steps - 3) / 10))
    hazard = 0.06 * np.exp((v + 55) / 2) * (steps > 3)
    cumulative = 1 - np.exp(-hazard.cumsum())
    assert intervals.mean() == pytest.approx(1 + (1 - cumulative).sum(), rel=0.03)
    measured = (intervals[:, None] <= steps).mean(0)
    assert np.abs(measured - cumulative).max() < stats.kstwo.isf(1e-3, len(intervals))


@pytest.mark.parametrize(("pre", "post", "sign"), [(5.0, 11.0, 1), (13.0, 9.0, -1)])
@pytest.mark.parametrize("reward", [2.0, -1.0])
def test_mstdpet_turns_one_pair_and_one_reward_into_its_closed_form(
    backend, pre, post, sign, reward
):
    populations = {"pre": snn.SpikeSource([[pre]]), "post": snn.SpikeSource([[post]])}
    projection = snn.Projection("pre", "post", 0.0, plasticity=models.Mstdpet(axonal=True))
    sim = snn.Simulation(snn.Network(populations, {"p": projection}, dt=1.0), backend=backend)
    sim.run(29.0, signals={"p": 0.0})
    sim.run(1.0, signals={"p": reward})
    sim.run(10.0)
    z = sign * math.exp(-5 / 20) / 25 * math.exp(-(30 - max(pre + 1, post)) / 25)
    assert sim.weights("p").item() == pytest.approx(0.625 * reward * z, rel=1e-5)


def test_a_weight_outside_a_rules_bounds_is_refused():
    projection = snn.Projection("n", "n", 0.5, plasticity=models.InhibitoryStdp())
    with pytest.raises(snn.InputError, match=r"weight 0.5 is outside .* -1 to 0"):
        snn.Simulation(snn.Network({"n": snn.Lif(2)}, {"p": projection}))


def test_eprop_gives_autograds_gradient_where_no_spike_feeds_back(backend):
    """With no recurrent weights, a detached reset and the readout's own weights as feedback."""
    sim = snn.Simulation(eprop.network(neurons=10), [0], backend)
    sim.set_weights("recurrent", 0.0)
    sim.set_weights("feedback", sim.weights("output").transpose(1, 2))
    w_in, w_out = (sim.weights(n)[0].cpu().double().requires_grad_() for n in ("input", "output"))
    beta = sim.read("cells.beta")[0].cpu()
    asked = torch.zeros(1, 200, 1)
    asked[:, 120:190] = 1
    window = sim.run(
        200.0, rates={"cues": 80.0}, currents={"readout": asked}, record=["cues.spikes", "cells.z"]
    )
    cues, fired = (x[0].cpu().double() for x in window.recorded.values())

    alpha, rho, threshold = math.exp(-1 / eprop.TAU_M), math.exp(-1 / eprop.ADAPT_TAU), 0.6
    v = a = z = torch.zeros(10, dtype=torch.float64)
    y = loss = 0.0
    for t in range(1, 200):
        y = alpha * y + z @ w_out
        loss = loss + asked[0, t] * torch.nn.functional.softplus(-y)
        v = alpha * v + cues[t - 1] @ w_in - threshold * z.detach()
        a = rho * a + z
        excess, ready = v - threshold - beta * a, fired[max(t - 4, 0) : t].sum(0) == 0
        psi = (0.3 / threshold * (1 - excess.abs() / threshold).relu() * ready).detach()
        z = ((excess >= 0) & ready) + psi * (excess - excess.detach())
        assert torch.equal(z, fired[t])
    loss.backward()
    assert fired[:, beta > 0].sum() > 10
    for name, weights in (("input", w_in), ("output", w_out)):
        scale = weights.grad.abs().max()
        gradient = sim.read(f"{name}.gradient")[0].cpu().double()
        torch.testing.assert_close(gradient / scale, weights.grad / scale, rtol=0, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_ticked_trace_follows_the_torch_backend_through_any_edits(seed):
    draw = random.Random(seed)
    period = draw.choice([1.0, 3.0, 7.0])
    offset, axonal = float(draw.randrange(9)), draw.random() < 0.5
    rule = models.Mstdpet(gamma=0.1, period=period, tick_offset=offset, axonal=axonal)
    wiring = draw.choice([snn.AllToAll(), snn.FixedProbability(0.6)])
    network = snn.Network(
        {"a": snn.PoissonSource(9, 200.0), "b": snn.Lif(9, i_e=snn.Uniform(800.0, 2000.0))},
        {"p": snn.Projection("a", "b", 1.0, 2.0, connectivity=wiring, plasticity=rule)},
        dt=1.0,
    )
    edits = [
        *(lambda x, t=t: x.set_parameters({"p.tau_z": t}) for t in (0.02, 4.0, 1e6, 30.0)),
        lambda x: x.set_parameters({"p.tau_z": snn.PerAgent([0.02, 9.0])}),
        lambda x: x.write("p.z", torch.linspace(-1, 1, 9)),
        lambda x: x.reset([1]),
        lambda x: x.set_learning("p", False),
        lambda x: x.set_learning("p", True),
        lambda x: x.load_state_dict(x.state_dict()),
        lambda x: x.run(2.0, agents=[0], signals={"p": 1.0}),
    ]
    sims = [snn.Simulation(network, [0, 1], backend) for backend in ("cpu", "torch")]
    for edit in draw.sample(edits, len(edits)):
        duration = draw.randint(1, 9)
        windows = [x.run(duration, signals={"p": 1.0}, record=["p.z", "p.weights"]) for x in sims]
        torch.testing.assert_close(*(dict(w.recorded) for w in windows), rtol=1e-4, atol=1e-5)
        for sim in sims:
            edit(sim)


@pytest.mark.parametrize(
    ("wiring", "message"),
    [
        ({"delay": 0.1}, 'onto="current"'),
        ({"onto": "current"}, "give it delay=0.1"),
        ({"onto": "current", "delay": snn.Uniform(0.1, 1.0)}, "give it delay=0.1"),
        (
            {"onto": "current", "delay": 0.1, "plasticity": snn.models.GapJunction(period=5.0)},
            "period",
        ),
    ],
)
def test_a_miswired_gap_junction_is_refused(wiring, message):
    junctions = snn.Projection(
        "cells", "cells", **{"plasticity": snn.models.GapJunction(), **wiring}
    )
    with pytest.raises(snn.InputError, match=f'projection "gap".*{message}'):
        snn.Network({"cells": snn.Lif(2)}, {"gap": junctions})


def test_a_model_too_large_for_any_memory_is_refused_before_it_is_traced():
    with pytest.raises(snn.InputError, match="100,000,000,000 neurons needs"):
        snn.Simulation(snn.Network({"cells": snn.models.Izhikevich(10**11)}))
