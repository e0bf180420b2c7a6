import math

import pytest
import torch

import torchsnn_rl as snn

COPIES = 2000


def followers(backend, times, rule):
    """Each target spikes exactly when its one synapse releases."""
    populations = {
        "pre": snn.SpikeSource([times]),
        "post": snn.Lif(COPIES, synapse=snn.VoltageJump(), t_ref=0.0),
    }
    projection = snn.Projection("pre", "post", 50.0, plasticity=rule)
    return snn.Simulation(snn.Network(populations, {"p": projection}, dt=1.0), range(3), backend)


def sigmoid(x):
    return 1 / (1 + math.exp(-x))


def frequencies(sim, duration):
    spikes = sim.run(duration, record=["post.spikes"]).recorded["post.spikes"].mean((0, 2))
    return spikes[spikes > 0].tolist()


TOLERANCE = 4 * 0.5 / math.sqrt(3 * COPIES)


def test_release_frequencies_match_p_as_calcium_builds_up(backend):
    rule = snn.Hedonistic(q=-1.0, delta_c=1.5, tau_calcium=10.0)
    expected = [sigmoid(-1), sigmoid(-1 + 1.5 * math.exp(-0.5))]
    assert frequencies(followers(backend, [1.0, 6.0], rule), 8.0) == pytest.approx(
        expected, abs=TOLERANCE
    )


def test_a_release_leaves_the_synapse_refractory_until_it_recovers(backend):
    p, still_refractory = sigmoid(2), math.exp(-5 / 10)
    sim = followers(backend, [1.0, 6.0], snn.Hedonistic(q=2.0, tau_recovery=10.0))
    assert frequencies(sim, 8.0) == pytest.approx(
        [p, p * (1 - p * still_refractory)], abs=TOLERANCE
    )


@pytest.mark.parametrize("q", [-1.0, 0.5])
def test_the_mean_change_of_q_is_the_gradient_of_the_expected_reward(backend, q):
    """One spike, and a reward of -2 if it is released: E[R] = -2 p, so dE[R]/dq = -2 p (1 - p)."""
    populations = {"pre": snn.SpikeSource([[1.0]]), "post": snn.Lif(1, synapse=snn.VoltageJump())}
    rule = snn.Hedonistic(q=q, learning_rate=0.1, tau_e=1e6)
    network = snn.Network(
        populations, {"p": snn.Projection("pre", "post", 50.0, plasticity=rule)}, 1.0
    )
    sim = snn.Simulation(network, range(COPIES), backend)
    sim.run(4.0, spike_rewards={"post": -2.0})
    change, p = (sim.read("p.q").double() - q) / 0.1, sigmoid(q)
    error = change.std().item() / math.sqrt(COPIES)
    assert change.mean().item() == pytest.approx(-2 * p * (1 - p), abs=4 * error)


def test_a_steady_reward_meets_the_integral_of_the_eligibility(backend):
    sim = followers(backend, [1.0], snn.Hedonistic(learning_rate=0.01, tau_e=5.0))
    released = sim.run(11.0, reward=3.0).counts["post"]
    expected = 0.01 * 3 * (released - 0.5) * 5 * (1 - math.exp(-10 / 5))
    torch.testing.assert_close(sim.read("p.q")[:, 0], expected)
    assert (sim.weights("p") == 50).all()


@pytest.mark.parametrize(
    ("rule", "releases"),
    [
        (snn.Hedonistic(), 3 * sigmoid(0)),
        (snn.Hedonistic(delta_c=1.0), sigmoid(0) + sigmoid(1) + sigmoid(2)),
        (snn.Hedonistic(tau_recovery=10.0), 1 - 0.5**3),
        (snn.Hedonistic(tau_recovery=0.001), 1 - 0.5**3),
    ],
)
def test_three_spikes_in_a_step_come_one_after_another(backend, rule, releases):
    populations = {"pre": snn.SpikeSource([[1.0] * 3]), "post": snn.Lif(COPIES)}
    network = snn.Network(populations, {"p": snn.Projection("pre", "post", plasticity=rule)}, 1.0)
    sim = snn.Simulation(network, range(3), backend)
    sim.run(2.0)
    assert sim.read("post.i_ex").mean().item() == pytest.approx(releases, abs=2 * TOLERANCE)
