"""A layer's traces, which agents mark once a decision."""

import numpy as np
import pytest
import torch

from torchsnn_rl.engine import backends
from torchsnn_rl.engine.traces import Traces


def marked(backend, kept, pre, post):
    traces = Traces((3, 5, 37), torch.device("cpu"), backend)
    for own in zip(pre, post, strict=True):
        traces.mark(kept, *own)
    return traces.values, traces.power


def test_they_are_a_discounted_sum_of_products_with_the_same_bits_everywhere(monkeypatch):
    random, kept = np.random.default_rng(0), np.float32([0.0, 0.5, 0.9])
    pre, post = (random.normal(size=(4, 3, n)).astype(np.float32) for n in (5, 37))
    expected = np.einsum("ta,tai,taj->aij", kept ** np.arange(3, -1, -1)[:, None], pre, post)
    for backend in ("torch", "cpu"):
        values, power = marked(backend, kept, pre, post)
        assert values.numpy() == pytest.approx(expected, abs=1e-5)
        assert power.numpy() == pytest.approx((expected**2).sum((1, 2)), rel=1e-5)
    for name in backends.native().instruction_sets():
        monkeypatch.setenv("TORCHSNN_INSTRUCTION_SET", name)
        assert all(map(torch.equal, marked("cpu", kept, pre, post), (values, power)))


def test_arrays_of_another_shape_are_refused():
    traces, ones = Traces((3, 5, 37), torch.device("cpu"), "cpu"), np.ones((3, 5), np.float32)
    with pytest.raises(ValueError, match="post has the wrong length"):
        traces.mark(ones[:, 0].copy(), ones, ones)
