"""Networks drawn from a seed, with every kind of population, connectivity and plasticity."""

from dataclasses import dataclass, replace

import numpy as np
import torch

import torchsnn_rl as snn
from benchmarks.own_models import OwnLif, OwnStdp

DT = 0.5


@dataclass(frozen=True, kw_only=True)
class Restless(snn.NeuronModel):
    tau: snn.Milliseconds = 10.0

    def state(self):
        return {"v": snn.Uniform(0.0, 0.5), "rate": snn.Trace(2 * self.tau), "fired": False}

    def step(self, s):
        s.v += s.dt / self.tau * (s.current - s.v) + s.input_ex + 0.5 * s.input_in
        s.fired = (s.v + 0.1 * s.normal() > 1) & ~s.fired & (s.uniform() < 0.9)
        s.v, s.rate = s.v.masked_fill(s.fired, 0.0), s.rate + s.fired
        return s.fired


@dataclass(frozen=True, kw_only=True)
class Busy(snn.SynapseModel):
    """Uses all that a rule can."""

    scale: snn.Number = 1.0
    amounts: bool = False
    reads: tuple = ()

    def state(self):
        return {"x": snn.Trace(5.0), "y": snn.Trace(8.0), "c": snn.Trace(20.0), "seen": 1.0}

    def on_pre(self, s):
        s.x, s.c, s.seen = s.x + 1, s.c - 0.1 * s.y, 0.9 * s.seen + 0.1 * s.uniform()
        return s.w * (s.seen - 0.6) if self.amounts else None

    def on_post(self, s):
        s.y, s.c = s.y + 1 + 0.1 * s.normal(), s.c + 0.1 * s.x

    def on_tick(self, s):
        voltages = sum(torch.tanh(getattr(s, side).v / 100) for side in self.reads)
        change = 1e-3 * self.scale * s.dt * (s.c * s.signal + voltages)
        s.w = (s.w + change).clamp(-self.scale, 1.5 * self.scale)


def random_network(seed, largest=40, models=False, small=False):
    """A `small` one with `largest` up to 17 is one that a GPU runs in a single warp."""
    random = np.random.default_rng(seed)

    def size():
        return int(random.integers(1, largest))

    def choice(*options):
        return options[random.integers(len(options))]

    def noise(weight):
        return snn.PoissonNoise(choice(50.0, 3000.0, 9000.0), weight)

    synapse = choice(snn.Exponential(2.0, 4.0), snn.Alpha(1.0, 2.0), snn.RiseDecay(0.5, 2.0))
    populations = {
        "lif": snn.Lif(size(), synapse=synapse, i_e=400.0, noise=noise(20.0), v_min=-75.0),
        "jump": snn.Lif(size(), synapse=snn.VoltageJump(), i_e=500.0, noise=noise(-0.1), t_ref=0.5),
        "conductance": snn.ConductanceLif(size(), i_e=350.0, tau_ex=1.0, noise=noise(0.5)),
        "poisson": snn.PoissonSource(size(), choice(80.0, 1500.0)),
        "bernoulli": snn.BernoulliSource(size(), 150.0),
        "timed": snn.SpikeSource(random.integers(1, 80, (size(), 5)) * DT),
    }
    scales = {"lif": 20.0, "jump": 0.2, "conductance": 0.5, "timed": 1.0}
    if small:
        del populations["conductance"], scales["conductance"]
        del populations[choice("bernoulli", "poisson", "jump")]
        scales = {name: scale for name, scale in scales.items() if name in populations}
    if models:
        cells = size()
        populations |= {
            "own": OwnLif(size(), i_e=snn.Uniform(380.0, 450.0), noise=noise(20.0)),
            "twin": OwnLif(size(), i_e=420.0, tau_m=12.0, initial={"v": snn.Uniform(-70.0, -56.0)}),
            "restless": Restless(
                cells, tau=random.uniform(3, 9, cells), noise=snn.GaussianNoise(1.3, 1.0)
            ),
            "shaken": snn.Lif(
                size(), v_th=snn.Normal(-60.0, 1.0), noise=snn.GaussianNoise(400.0, 300.0)
            ),
        }
        scales |= {"own": 20.0, "twin": 20.0, "restless": 0.02, "shaken": 20.0}
    projections = {}
    for index in range(random.integers(1, 9)):
        pre, post = choice(*populations), choice(*scales)
        rows, columns, scale = populations[pre].size, populations[post].size, scales[post]
        voiced = [
            side
            for side, name in (("pre", pre), ("post", post))
            if name in scales and name != "timed"
        ]
        carries = "rate" if pre == "restless" else None
        if models and rows > 2 and columns > 3 and choice(False, True):
            pre, post, rows, columns = f"{pre}[1:]", f"{post}[2:-1]", rows - 1, columns - 3
        pairs = {
            "a_plus": 0.02 * scale,
            "a_minus": 0.01 * scale,
            "w_min": -scale,
            "w_max": 1.5 * scale,
            "axonal": choice(False, True),
        }
        rule = choice(
            None,
            snn.DopamineStdp(
                choice(*populations), baseline=0.3, eligibility_delay=choice(0.0, 6.0), **pairs
            ),
            snn.PairEligibility(**pairs),
            snn.Stdp(**pairs),
            snn.Tsodyks(tau_rec=30.0, tau_fac=choice(0.0, 10.0)),
            snn.Hedonistic(delta_c=choice(0.0, 0.1), tau_recovery=choice(0.0, 5.0)),
        )
        if small and isinstance(rule, snn.Hedonistic):
            rule = snn.DopamineStdp("lif", baseline=0.01, **pairs)
        if models and (carries or choice(False, True, True)):
            lag = choice(0.0, 0.0, 4.0)
            busy = Busy(
                scale=scale,
                axonal=pairs["axonal"],
                lag=lag,
                period=choice(None, 2.0),
                signal="restless[0].rate",
                amounts=not lag and not carries and choice(False, True, True),
                reads=tuple(voiced),
            )
            rule = choice(OwnStdp(**pairs, lag=lag), busy, busy)
        listed = random.choice(rows * columns, min(rows * columns, 30), replace=False)
        connectivity = choice(
            snn.AllToAll(),
            snn.AllToAll(autapses=False),
            snn.FixedProbability(0.3),
            snn.OneToOne() if rows == columns else snn.Explicit(*np.divmod(listed, columns)),
        )
        if models and choice(False, False, True):
            connectivity = choice(
                snn.FixedInDegree(-(-rows // 3)), snn.FixedOutDegree(-(-columns // 3))
            )
        delay = choice(DT, 3.0)
        if models or not isinstance(rule, snn.DopamineStdp | snn.PairEligibility):
            delay = choice(delay, snn.Uniform(0.0, 8.0))
        weight = snn.Normal(0.3 * scale, scale)
        projections[f"p{index}"] = snn.Projection(
            pre, post, weight, delay, connectivity=connectivity, plasticity=rule, carries=carries
        )
    return snn.Network(populations, projections, dt=DT)


def divisible_network(seed, size=500):
    """Large enough for several threads to share one agent, and with rules that let them."""
    random = np.random.default_rng(seed)

    def choice(*options):
        return options[random.integers(len(options))]

    def some():
        return int(random.integers(size // 2, size))

    noise = choice(snn.PoissonNoise(choice(900.0, 9000.0), 10.0), snn.GaussianNoise(90.0, 200.0))
    populations = {
        "lif": snn.Lif(some(), i_e=380.0, noise=noise),
        "jump": snn.Lif(some(), synapse=snn.VoltageJump(), i_e=snn.Uniform(400.0, 900.0)),
        "conductance": snn.ConductanceLif(some(), i_e=snn.Uniform(300.0, 600.0)),
        "own": OwnLif(some(), i_e=snn.Uniform(400.0, 900.0), noise=snn.PoissonNoise(500.0, 20.0)),
        "poisson": snn.PoissonSource(some(), choice(30.0, 600.0)),
        "timed": snn.SpikeSource(random.integers(1, 80, (some(), 2)) * DT),
    }
    scales, projections = {"lif": 20.0, "jump": 0.1, "conductance": 0.3, "own": 20.0}, {}
    shortest = choice(DT, 2.0, 11.0)
    for index in range(5):
        pre, post = choice(*populations), choice(*scales)
        scale = scales[post]
        pairs = snn.Stdp(
            a_plus=0.02 * scale, a_minus=0.02 * scale, w_min=-9 * scale, w_max=9 * scale
        )
        rule = choice(None, None, snn.Tsodyks(), replace(pairs, axonal=seed % 3 > 0, tau_plus=3.0))
        projections[f"p{index}"] = snn.Projection(
            f"{pre}[3:]",
            f"{post}[1:-2]",
            choice(scale, -scale, snn.Normal(0.0, scale)),
            choice(shortest, shortest + 3, snn.Uniform(1.0, 6.0) if seed % 4 == 0 else shortest),
            connectivity=choice(
                snn.FixedInDegree(9),
                snn.FixedProbability(0.1),
                snn.FixedOutDegree(1) if rule else snn.AllToAll(),
            ),
            plasticity=rule,
        )
    return snn.Network(populations, projections, dt=DT)


def run(sim, duration=30.0, **options):
    return sim.run(duration, reward=0.01, spike_rewards={"lif": -0.125}, **options)


def assert_same_bits(first, second, agents=slice(None)):
    """Each is a state dict; `agents` picks from the second."""
    for name, tensor in first.items():
        assert torch.equal(tensor.cpu(), second[name][agents].cpu()), name
