import math

import numpy as np
import pytest
import torch

import torchsnn_rl as snn


def response(backend, synapse, weight=50.0, delay=0.1):
    """The current after one spike at 0.1 ms, and the time since the spike arrived."""
    populations = {"in": snn.SpikeSource([[0.1]]), "out": snn.Lif(1, synapse=synapse)}
    network = snn.Network(populations, {"p": snn.Projection("in", "out", weight, delay)})
    name = "out.i_ex" if weight > 0 else "out.i_in"
    current = snn.Simulation(network, backend=backend).run(20.0, record=[name]).recorded[name]
    return current[0, :, 0].cpu().numpy(), (np.arange(200) * 0.1 - delay).round(6)


def test_an_exponential_current_jumps_to_the_weight_and_decays(backend):
    current, t = response(backend, snn.Exponential(tau_in=5.0), weight=-50.0)
    np.testing.assert_allclose(current, -50 * np.exp(-t / 5) * (t >= 0), atol=1e-3)


def test_alpha_current_peaks_at_the_weight_after_one_time_constant(backend):
    current, t = response(backend, snn.Alpha(tau_ex=5.0))
    np.testing.assert_allclose(current, 50 * t / 5 * np.exp(1 - t / 5) * (t >= 0), atol=1e-3)


@pytest.mark.parametrize(("rise", "decay"), [(1.0, 10.0), (4.0, 2.0), (5.0, 5.0001)])
def test_a_rise_and_decay_current_peaks_at_the_weight(backend, rise, decay):
    current, t = response(backend, snn.RiseDecay(rise, decay))
    peak = rise * decay / (decay - rise) * math.log(decay / rise)
    shape = (np.exp(-t / decay) - np.exp(-t / rise)) / (
        np.exp(-peak / decay) - np.exp(-peak / rise)
    )
    np.testing.assert_allclose(current, 50 * shape * (t >= 0), atol=1e-3)


@pytest.mark.parametrize(("delay", "steps"), [(0.3, 3), (0.7, 7)])
def test_a_delay_is_a_whole_number_of_steps(backend, delay, steps):
    assert response(backend, snn.Exponential(), delay=delay)[0].nonzero()[0][0] == steps


def test_a_drawn_delay_is_rounded_to_at_least_one_step():
    def delays(mean):
        projection = snn.Projection("n", "n", delay=snn.Normal(mean, 0.001))
        sim = snn.Simulation(snn.Network({"n": snn.Lif(9)}, {"p": projection}))
        return (sim.synapses("p").delay / 0.1).round().unique().tolist()

    assert (delays(-3.0), delays(0.24), delays(0.26)) == ([1], [2], [3])


def pair(backend, rule, pre=10.0, post=15.0, dopamine=(), weight=100.0, delay=1.0, dt=0.1):
    times = {"pre": [pre], "post": [post], "dopamine": dopamine}
    populations = {name: snn.SpikeSource([train]) for name, train in times.items()}
    projection = snn.Projection("pre", "post", weight, delay, plasticity=rule)
    return snn.Simulation(snn.Network(populations, {"w": projection}, dt), backend=backend)


@pytest.mark.parametrize("dt", [0.2, 0.1])
@pytest.mark.parametrize(("lag", "weight"), [(0.0, 1.0), (20.0, 1300.0)])
def test_one_pair_gives_the_closed_form_change_also_on_a_large_weight(backend, lag, weight, dt):
    rule = snn.DopamineStdp("dopamine", a_plus=2.0, tau_c=5.0, tau_n=10.0, eligibility_delay=lag)
    sim = pair(backend, rule, dopamine=[17.0 + lag], weight=weight, dt=dt)
    sim.run(80.0)
    # The pair is seen 6 ms apart, and the dopamine comes 2 ms later.
    expected = 2 * math.exp(-6 / 20) * math.exp(-2 / 5) / 10 / (1 / 5 + 1 / 10)
    assert sim.weights("w").item() - weight == pytest.approx(expected, abs=7e-5)


def test_without_dopamine_or_baseline_no_weight_changes(backend):
    sim = pair(backend, snn.DopamineStdp("dopamine"))
    marks = sim.run(30.0, record=["w.eligibility"]).recorded["w.eligibility"]
    assert marks.max().item() == pytest.approx(math.exp(-6 / 20))
    assert sim.weights("w").item() == 100


@pytest.mark.parametrize("rule", [snn.DopamineStdp("dopamine", baseline=0.1), snn.Stdp()])
def test_with_learning_off_no_weight_changes(backend, rule):
    sim = pair(backend, rule, dopamine=[16.0])
    sim.learning = False
    sim.run(30.0)
    sim.change_weights("w", torch.ones(()))
    assert sim.weights("w").item() == 100


@pytest.mark.parametrize(
    ("axonal", "post", "expected"),
    [
        (True, 12.0, -math.exp(-3 / 20)),
        (False, 12.0, math.exp(-7 / 20)),
        (True, 15.0, 1.0),
        (False, 5.0, 0.0),
    ],
)
def test_the_sign_of_a_pair_follows_the_side_of_the_delay(backend, axonal, post, expected):
    options = {"a_plus": 1.0, "a_minus": 1.0, "axonal": axonal}
    for delay in (5.0, [[5.0]]):
        sim = pair(backend, snn.Stdp(**options), post=post, delay=delay)
        sim.run(20.0)
        assert sim.weights("w").item() - 100 == pytest.approx(expected, abs=1e-5)
    sim = pair(backend, snn.PairEligibility(**options), post=post, delay=5.0)
    sim.run(20.0)
    assert sim.read("w.eligibility").item() == pytest.approx(expected, abs=1e-5)
    sim.run(1.0)
    assert sim.read("w.eligibility").item() == 0


@pytest.mark.parametrize("connectivity", [snn.AllToAll(), snn.Explicit([1, 0], [2, 1])])
def test_weights_can_be_set_and_changed_within_their_bounds(backend, connectivity):
    rule = snn.DopamineStdp("b", w_max=5.5)
    projection = snn.Projection("a", "b", connectivity=connectivity, plasticity=rule)
    network = snn.Network({"a": snn.Lif(2), "b": snn.Lif(3)}, {"p": projection})
    sim = snn.Simulation(network, [0, 1], backend)
    exists, values = sim.weights("p").cpu(), torch.arange(6.0).view(2, 3)
    sim.set_weights("p", values)
    sim.change_weights("p", torch.tensor([0.0, 1.0]).view(2, 1, 1))
    assert torch.equal(
        sim.weights("p").cpu(), torch.stack([values, values + 1]).clamp(max=5.5) * exists
    )


def test_each_agent_takes_its_own_parameters_and_inputs(backend):
    tau_m = torch.tensor([10.0, 20.0])
    network = snn.Network({"n": snn.Lif(1, tau_m=snn.PerAgent(tau_m))})
    sim = snn.Simulation(network, [0, 1], backend)
    sim.run(10.0, currents={"n": [[100.0], [50.0]]})
    rise = 4 * (1 - (-10 / tau_m).exp())
    torch.testing.assert_close(sim.read("n.v")[:, 0].cpu(), -70 + rise)
    sim.run(10.0)
    torch.testing.assert_close(sim.read("n.v")[:, 0].cpu(), -70 + rise * (-10 / tau_m).exp())


@pytest.mark.parametrize(
    ("rule", "variable", "start"),
    [
        (snn.PairEligibility(a_plus=0.5, a_minus=0.25), "eligibility", 0),
        (snn.Stdp(a_plus=0.5, a_minus=0.25, axonal=True), "weights", 10),
    ],
)
def test_every_pair_counts_when_a_step_holds_several_spikes(backend, rule, variable, start):
    populations = {"a": snn.SpikeSource([[1.0] * 2 + [9.0] * 4]), "b": snn.SpikeSource([[5.0] * 3])}
    network = snn.Network(populations, {"p": snn.Projection("a", "b", 10.0, plasticity=rule)})
    sim = snn.Simulation(network, backend=backend)
    sim.run(12.0)
    change = 2 * 3 * 0.5 * math.exp(-3 / 20) - 3 * 4 * 0.25 * math.exp(-5 / 20)
    assert sim.read(f"p.{variable}").item() == pytest.approx(start + change, rel=1e-5)
