"""A layer's traces, which agents mark once a decision."""

import numpy as np
import pytest
import torch

import torchsnn_rl as snn
from torchsnn_rl.engine import backends
from torchsnn_rl.engine.traces import ProjectionTraces, Traces

KEPT, GAIN = np.float32([0.0, 0.3, 0.9]), np.float32([0.5, -1.0, 2.0])


def marks(count):
    random = np.random.default_rng(0)
    pre, post = (random.normal(size=(count, 3, n)).astype(np.float32) for n in (5, 37))
    return pre * (random.random(pre.shape) < 0.6), post


def discounted(pre, post):
    return np.einsum("ta,tai,taj->aij", KEPT ** np.arange(len(pre))[::-1, None], pre, post)


def simulation(backend, **options):
    populations = {"first": snn.Lif(3), "pre": snn.Lif(5), "post": snn.Lif(37)}
    projections = {"p": snn.Projection("pre", "post", 1.0, **options)}
    return snn.Simulation(snn.Network(populations, projections), range(3), backend)


def learnt(sim, pre, post):
    traces = ProjectionTraces(sim, "p")
    for own in zip(pre, post, strict=True):
        traces.learn_and_mark(GAIN, KEPT, *own)
    return traces.values, traces.power, sim.weights("p")


def test_they_are_a_discounted_sum_that_weights_follow_with_the_same_bits_everywhere(monkeypatch):
    pre, post = marks(4)
    expected = discounted(pre, post)
    change = GAIN[:, None, None] * sum(discounted(pre[:n], post[:n]) for n in (1, 2, 3))
    for backend in ("torch", "cpu"):
        values, power, weights = results = learnt(simulation(backend), pre, post)
        assert values.numpy() == pytest.approx(expected, abs=1e-5)
        assert power.numpy() == pytest.approx((expected**2).sum((1, 2)), rel=1e-5)
        assert weights.numpy() == pytest.approx(1 + change, abs=1e-5)
    for name in backends.native().instruction_sets():
        monkeypatch.setenv("TORCHSNN_INSTRUCTION_SET", name)
        assert all(map(torch.equal, learnt(simulation("cpu"), pre, post), results))


def test_weights_keep_to_their_bounds_and_to_their_switch():
    bounded, frozen = (
        simulation("cpu", plasticity=snn.PairEligibility(w_max=2.0)),
        simulation("cpu"),
    )
    frozen.set_learning("p", False)
    assert learnt(bounded, *marks(4))[2].max() == 2
    assert (learnt(frozen, *marks(4))[2] == 1).all()


@pytest.mark.parametrize("backend", ["torch", "cpu"])
def test_a_row_that_has_faded_below_a_hundredth_is_cleared_until_its_next_mark(backend):
    traces, course = Traces((3, 2, 20), torch.device("cpu"), backend), []
    for spikes in (1, 0, 0, 0, 0, 0, 2):
        traces.mark(KEPT, np.float32([[spikes, 1]] * 3), np.ones((3, 20), np.float32))
        course.append(traces.values[1, 0, 19].item())
    assert course == pytest.approx([1, 0.3, 0.09, 0.027, 0, 0, 2])
    assert traces.values[1, 1, 0].item() == pytest.approx((1 - 0.3**7) / 0.7)


def test_arrays_of_another_shape_are_refused():
    traces, ones = Traces((3, 5, 37), torch.device("cpu"), "cpu"), np.ones((3, 5), np.float32)
    with pytest.raises(ValueError, match="post has the wrong length"):
        traces.mark(ones[:, 0].copy(), ones, ones)
