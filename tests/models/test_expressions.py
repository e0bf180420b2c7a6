"""The kernels compute what PyTorch does, on random expressions and over each function's range."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from torch.nn import functional

import torchsnn_rl as snn
from torchsnn_rl.engine import backends

UNARY = [
    *(torch.abs, torch.sign, torch.neg, torch.relu, torch.sin, torch.cos, torch.square),
    *(torch.tanh, torch.sigmoid, functional.softplus, functional.relu, torch.Tensor.clone),
    lambda x: x.clamp(max=2).exp(),
    lambda x: torch.expm1(x.clamp(-3, 1)),
    lambda x: (x.abs() + 0.5).log(),
    lambda x: torch.log1p(x * x),
    lambda x: torch.sqrt(1 + x**2),
    lambda x: 2 / (1 + x.abs()) ** 3,
    lambda x: 1.5 ** x.clip(-2, 2) - 1,
    lambda x: sum(x / k for k in range(2, 5)),
]
BINARY = [
    *(torch.add, torch.sub, torch.mul, torch.maximum, torch.minimum, torch.max),
    lambda a, b: a / (1 + b * b),
    lambda a, b: a * b + a,
    lambda a, b: b - a * b,
    lambda a, b: (a.abs() + 0.5) ** b.clamp(-2, 2),
    lambda a, b: a.clamp(min=b),
    lambda a, b: torch.add(a, b, alpha=0.5),
    lambda a, b: (a + 0 * b).mul_(b).sub_(1),
]
TESTS = [
    lambda a, b: a < b,
    lambda a, b: a >= b,
    lambda a, b: (a > 0.25) & (b <= 0.5),
    lambda a, b: (a != b) | ~(b > 0),
    lambda a, b: torch.logical_xor(a == 0.5, b < 0),
]


def expression(random, leaves, depth):
    def pick(options):
        return options[random.integers(len(options))]

    def inner():
        return expression(random, leaves, depth - 1)

    if depth == 0:
        return pick(leaves)
    kind = random.integers(7)
    if kind < 2:
        return pick(UNARY)(inner())
    if kind < 5:
        return pick(BINARY)(inner(), inner())
    # Only leaves are compared: rounding could send a computed value either way.
    holds = pick(TESTS)(pick(leaves), pick(leaves))
    return torch.where(holds, inner(), inner()) if kind == 5 else holds.float() * inner()


@dataclass(frozen=True, kw_only=True)
class RandomNeuron(snn.NeuronModel):
    seed: int
    p: snn.Number
    q: snn.Number

    def state(self):
        return dict.fromkeys("abcd", snn.Normal(0.0, 1.0))

    def step(self, s):
        random, leaves = np.random.default_rng(self.seed), [s.a, s.b, s.c, s.d, self.p, self.q]
        s.a, s.b, s.c, s.d = (expression(random, leaves, random.integers(5)) for _ in range(4))


@dataclass(frozen=True, kw_only=True)
class RandomRule(snn.SynapseModel):
    seed: int
    p: snn.Number

    def state(self):
        return {"a": 0.5, "b": -self.p}

    def on_pre(self, s):
        random = np.random.default_rng(self.seed)
        leaves = [s.w.float(), s.a, s.b, s.post.a, s.uniform(), self.p]
        s.w, s.a, s.b = (expression(random, leaves, random.integers(5)) for _ in range(3))


def outcome(seed, backend):
    p = snn.PerAgent([0.5, -1.25])
    cells = RandomNeuron(5 + 7 * (seed % 13), seed=seed, p=p, q=snn.Uniform(-1.0, 1.0))
    still = Function(cells.size, function=lambda x: x, initial={"a": snn.Normal(0.0, 1.0)})
    rule = RandomRule(seed=seed, p=p)
    network = snn.Network(
        {"source": snn.SpikeSource([[1.0]] * 3), "cells": cells, "still": still},
        {"rule": snn.Projection("source", "still", snn.Normal(0.0, 1.0), plasticity=rule)},
        dt=1.0,
    )
    sim = snn.Simulation(network, [seed, 99], backend)
    sim.run(1.0)
    names = "cells.a", "cells.b", "cells.c", "cells.d", "rule.weights", "rule.a", "rule.b"
    return {name: sim.read(name).cpu() for name in names}


@dataclass(frozen=True, kw_only=True)
class Function(snn.NeuronModel):
    function: object

    def state(self):
        return {"a": 0.0}

    def step(self, s):
        s.a = self.function(s.a)


@pytest.mark.parametrize("seed", range(100))
def test_a_random_expression_gives_what_pytorch_gives(seed):
    torch.testing.assert_close(outcome(seed, "cpu"), outcome(seed, "torch"), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("seed", range(25))
def test_a_random_expression_gives_the_same_bits_everywhere(seed, kernel, monkeypatch):
    expected = outcome(seed, kernel)
    for name in backends.native().instruction_sets():
        monkeypatch.setenv("TORCHSNN_INSTRUCTION_SET", name)
        torch.testing.assert_close(outcome(seed, "cpu"), expected, rtol=0, atol=0)


@pytest.mark.filterwarnings("ignore:.*non-finite")
@pytest.mark.parametrize(
    ("function", "largest", "atol"),
    [
        *((f, 1e30, 0) for f in (torch.exp, torch.expm1, torch.log, torch.log1p, torch.sqrt)),
        *((f, 1e30, 0) for f in (torch.tanh, torch.sigmoid, torch.sign, torch.reciprocal)),
        *((f, 1e30, 0) for f in (torch.floor, torch.ceil, torch.round, torch.trunc)),
        (torch.sin, 1e7, 4e-7),
        (torch.cos, 1e7, 4e-7),
        (lambda x: x**1.7, 1e2, 1e-12),
        (lambda x: x**-2, 1e10, 0),
        (lambda x: torch.pow(x, torch.full_like(x, 3.0) + 0 * x), 1e1, 1e-9),
        (lambda x: torch.pow(x, 0 * x), 1e30, 0),
        (lambda x: x % 2, 1e6, 1e-7),
    ],
)
def test_a_function_is_right_over_its_whole_range(kernel, function, largest, atol):
    sizes = np.concatenate(
        [np.geomspace(1e-15, largest, 400), np.linspace(0, min(largest, 100), 401)]
    )
    x = torch.tensor(np.concatenate([sizes, -sizes[sizes > 0]])).float()
    network = snn.Network({"n": Function(len(x), function=function, initial={"a": x})}, dt=1.0)
    sim = snn.Simulation(network, backend=kernel)
    sim.run(1.0)
    expected = function(x.double()).float()
    close = {"rtol": 1e-6, "atol": max(atol, math.ldexp(1, -125)), "equal_nan": True}
    torch.testing.assert_close(sim.read("n.a")[0].cpu(), expected, **close)
