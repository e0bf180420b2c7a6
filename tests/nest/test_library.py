"""The models of torchsnn_rl.models against NEST's. docs/results.md states these bounds."""

import numpy as np
import pytest

from tests.nest.test_neurons import in_nest, in_ours, trains
from tests.nest.test_plasticity import END, POST, PRE, final_weight
from torchsnn_rl import Network, Projection, Simulation, SpikeSource, models

ADAPTING = {"adapt_beta": 2.0, "adapt_tau": 40.0}
# NEST's e-prop neurons lack I_e in the first step, so ours start where that step ends at rest.
EXACT = {
    "izhikevich": (models.Izhikevich(1, i_e=9.0), {"I_e": 9.0}, (3.0, -2.0), 0.05),
    "izhikevich, as published": (
        models.Izhikevich(1, a=0.1, d=2.0, i_e=3.5, v_min=-66.0, consistent_integration=False),
        {"a": 0.1, "d": 2.0, "I_e": 3.5, "V_min": -66.0, "consistent_integration": False},
        (40.0, -20.0),
        0.05,
    ),
    "eprop_iaf_adapt_bsshslm_2020": (
        models.AdaptiveLif(1, i_e=300.0, initial={"v": -58 - 12 * np.exp(0.01)}, **ADAPTING),
        {"I_e": 300.0, **ADAPTING},
        (6.0, -3.0),
        0.001,
    ),
    "iaf_cond_alpha": (
        models.AlphaConductanceLif(1, i_e=250.0, tau_ex=1.0),
        {"I_e": 250.0, "tau_syn_ex": 1.0},
        (8.0, -6.0),
        0.002,
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_a_neuron_has_nests_spikes_and_voltages(nest, backend, name):
    neuron, params, weights, bound = EXACT[name]
    nest.eprop_reset_neurons_on_update = False
    expected_v, expected = in_nest(nest, name.split(",")[0], params, weights, trains(40))
    v, spikes = in_ours(backend, neuron, weights, trains(40))
    assert len(spikes) > 2
    assert spikes == pytest.approx(expected[expected <= 150])
    assert v == pytest.approx(expected_v, abs=bound)


@pytest.mark.parametrize("t_ref", [0.0, 2.0])
@pytest.mark.parametrize(
    ("kind", "name", "weights"),
    [
        (models.AdEx, "aeif_psc_exp", (900.0, -300.0)),
        (models.ConductanceAdEx, "aeif_cond_exp", (20.0, -10.0)),
    ],
)
def test_adex_converges_on_nests_spikes(nest, kernel, kind, name, weights, t_ref):
    params = {"I_e": 900.0, "tau_syn_ex": 1.0, "t_ref": t_ref}
    expected_v, expected = in_nest(nest, name, params, weights, trains(40))
    errors = []
    for substeps, bound in ((2, 0.55), (16, 0.15)):
        neuron = kind(1, i_e=900.0, tau_ex=1.0, t_ref=t_ref, substeps=substeps)
        v, spikes = in_ours(kernel, neuron, weights, trains(40))
        assert len(spikes) > 4
        assert spikes == pytest.approx(expected[expected <= 150], abs=bound)
        errors.append(np.median(np.abs(v - expected_v)))
    assert errors[1] < errors[0] / 2


def test_the_readout_has_nests_voltage(nest, backend):
    nest.eprop_reset_neurons_on_update = False
    expected, _ = in_nest(
        nest, "eprop_readout_bsshslm_2020", {"I_e": 50.0}, (2.0, -1.0), trains(40)
    )
    v, spikes = in_ours(
        backend,
        models.LeakyReadout(1, i_e=50.0, initial={"v": 2 - 2 * np.exp(0.01)}),
        (2.0, -1.0),
        trains(40),
    )
    assert len(spikes) == 0
    assert v == pytest.approx(expected, abs=1e-4)


POWERS = {"alpha": 1.2, "mu_plus": 0.4, "mu_minus": 0.7, "tau_plus": 15.0}
RULES = [
    ("stdp_synapse", {}, models.WeightDependentStdp, {}, 40.0),
    (
        "stdp_synapse",
        {"lambda": 0.3, **POWERS},
        models.WeightDependentStdp,
        {"learning_rate": 0.3, **POWERS},
        40.0,
    ),
    (
        "stdp_synapse",
        {"Wmax": -50.0, "mu_plus": 0.0},
        models.WeightDependentStdp,
        {"w_max": -50.0, "mu_plus": 0},
        -45.0,
    ),
    ("stdp_nn_symm_synapse", POWERS, models.NearestNeighbourStdp, POWERS, 40.0),
    ("stdp_triplet_synapse", {}, models.TripletStdp, {}, 1.0),
    ("stdp_triplet_synapse", {"Wmax": -1.5}, models.TripletStdp, {"w_max": -1.5}, -1.0),
    ("vogels_sprekeler_synapse", {"Wmax": -1.0}, models.InhibitoryStdp, {}, -0.5),
    (
        "vogels_sprekeler_synapse",
        {"alpha": 9.0},
        models.InhibitoryStdp,
        {"w_max": 1.0, "alpha": 9.0},
        0.5,
    ),
]


@pytest.mark.parametrize(("name", "params", "kind", "ours", "start"), RULES)
def test_a_rule_ends_at_nests_weight(nest, backend, name, params, kind, ours, start):
    post = sorted(set(POST))  # NEST's post traces do not hold two spikes of one step apart
    synapse = {"synapse_model": name, "weight": start, "delay": 0.5, **params}
    expected = final_weight(nest, PRE, post, synapse)
    network = Network(
        {"pre": SpikeSource([[*PRE, END]]), "post": SpikeSource([post])},
        {"w": Projection("pre", "post", start, 0.5, plasticity=kind(**ours))},
    )
    sim = Simulation(network, backend=backend)
    sim.run(END)
    assert abs(expected / start - 1) > 0.005
    assert sim.weights("w").item() - start == pytest.approx(expected - start, rel=1e-4)
