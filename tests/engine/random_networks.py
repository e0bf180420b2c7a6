"""Networks drawn from a seed, with every kind of population, connectivity and plasticity."""

import numpy as np
import torch

import torchsnn_rl as snn

DT = 0.5


def random_network(seed, largest=40):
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
    projections = {}
    for index in range(random.integers(1, 9)):
        pre, post = choice(*populations), choice(*scales)
        rows, columns, scale = populations[pre].size, populations[post].size, scales[post]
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
        listed = random.choice(rows * columns, min(rows * columns, 30), replace=False)
        connectivity = choice(
            snn.AllToAll(),
            snn.AllToAll(autapses=False),
            snn.FixedProbability(0.3),
            snn.OneToOne() if rows == columns else snn.Explicit(*np.divmod(listed, columns)),
        )
        delay = choice(DT, 3.0)
        if not isinstance(rule, snn.DopamineStdp | snn.PairEligibility):
            delay = choice(delay, snn.Uniform(0.0, 8.0))
        weight = snn.Normal(0.3 * scale, scale)
        projections[f"p{index}"] = snn.Projection(
            pre, post, weight, delay, connectivity=connectivity, plasticity=rule
        )
    return snn.Network(populations, projections, dt=DT)


def run(sim, duration=30.0, **options):
    return sim.run(duration, reward=0.01, spike_rewards={"lif": -0.125}, **options)


def assert_same_bits(first, second, agents=slice(None)):
    """Each is a state dict; `agents` picks from the second."""
    for name, tensor in first.items():
        assert torch.equal(tensor.cpu(), second[name][agents].cpu()), name
