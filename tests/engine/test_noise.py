import numpy as np
import pytest
import scipy.stats
import torch

import torchsnn_rl as snn


def spikes(backend, source, steps, seeds=(0,)):
    sim = snn.Simulation(snn.Network({"s": source}), seeds, backend)
    return sim.run(steps * 0.1, record=["s.spikes"]).recorded["s.spikes"].cpu().numpy()


@pytest.mark.parametrize("rate", [1000.0, 100_000.0])
def test_the_counts_of_a_step_are_poisson(backend, rate):
    counts = spikes(backend, snn.PoissonSource(100, rate), 500).ravel()
    law = scipy.stats.poisson(rate * 1e-4)
    low, high = int(law.ppf(0.001)), int(law.ppf(0.999))
    seen = np.bincount(counts.clip(low, high).astype(int))[low:]
    expected = np.diff([0, *law.cdf(np.arange(low, high)), 1]) * counts.size
    assert scipy.stats.chisquare(seen, expected).pvalue > 0.001


def test_counts_are_poisson_at_a_tenth_of_a_hertz():
    sim = snn.Simulation(snn.Network({"s": snn.PoissonSource(2000, 0.1)}), backend="cpu")
    counts = sim.run(40_000.0).counts["s"].double()
    assert counts.mean().item() == pytest.approx(4, abs=4 * (4 / 2000) ** 0.5)
    assert counts.var().item() == pytest.approx(4, abs=4 * (36 / 2000) ** 0.5)


def test_neighbouring_seeds_neurons_and_steps_are_uncorrelated(backend):
    counts = spikes(backend, snn.PoissonSource(32, 10_000.0), 400, range(6)) - 1.0
    for axis in range(3):
        products = np.delete(counts, 0, axis) * np.delete(counts, -1, axis)
        assert abs(products.mean()) < 4 / products.size**0.5


def test_no_pair_of_neurons_is_correlated():
    counts = spikes("cpu", snn.PoissonSource(200, 5000.0), 50_000)[0]
    scores = np.corrcoef(counts.T)[np.triu_indices(200, 1)] * 50_000**0.5
    assert np.abs(scores).max() < 5.5
    assert scores.std() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("chance", [0.0, 0.3, 1.0])
def test_a_bernoulli_source_spikes_at_most_once_a_step(backend, chance):
    counts = spikes(backend, snn.BernoulliSource(100, chance * 10_000), 200)
    assert counts.max() <= 1
    assert counts.mean() == pytest.approx(chance, abs=4 * (chance * (1 - chance) / 20_000) ** 0.5)


def test_halving_the_step_barely_changes_rates_or_weight_changes():
    def outcome(dt):
        populations = {
            "in": snn.PoissonSource(20, 50.0),
            "out": snn.Lif(20, noise=snn.PoissonNoise(5000.0, 40.0)),
        }
        rule = snn.DopamineStdp("in", a_plus=0.002, a_minus=0.0)
        projection = snn.Projection("in", "out", 20.0, plasticity=rule)
        sim = snn.Simulation(snn.Network(populations, {"p": projection}, dt), range(32), "cpu")
        return torch.stack(
            [sim.run(4000.0).counts["out"].float().mean(), sim.weights("p").mean() - 20]
        )

    torch.testing.assert_close(outcome(0.1), outcome(0.05), rtol=0.03, atol=0)


def test_sparse_synapses_are_drawn_for_each_agent_and_take_memory_for_themselves_alone():
    projection = snn.Projection("n", "n", connectivity=snn.FixedProbability(1e-5, autapses=False))
    sim = snn.Simulation(snn.Network({"n": snn.Lif(100_000)}, {"p": projection}), [0, 1], "cpu")
    first, second = sim.synapses("p", 0), sim.synapses("p", 1)
    assert len(first.pre) == pytest.approx(100_000, abs=4 * 100_000**0.5)
    assert (first.pre != first.post).all()
    assert not torch.equal(first.post[:100], second.post[:100])
    assert sum(tensor.nbytes for tensor in sim.state_dict().values()) < 60e6
