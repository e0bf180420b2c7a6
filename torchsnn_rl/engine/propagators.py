"""From a neuron's parameters to the constants of one exact step, in double precision."""

import math
from functools import lru_cache, partial

import numpy as np
import torch

from torchsnn_rl.engine.layout import SIGNS
from torchsnn_rl.network.populations import ConductanceLif, Lif
from torchsnn_rl.network.synapses import Exponential, RiseDecay, VoltageJump
from torchsnn_rl.values import Array, per_agent

# NumPy may round differently in the vector and scalar parts of a loop, which would make an
# agent's constants depend on its place in the batch.
exp = np.vectorize(math.exp, otypes=[float])
expm1 = np.vectorize(math.expm1, otypes=[float])

_ENTRIES = ("first_decay", "feed", "second_decay", "first_gain", "second_gain")


def current_based(neurons: Lif, agents: int, dt: float) -> dict[str, Array]:
    each = partial(per_agent, agents=agents)
    tau_m, c_m, synapse = each(neurons.tau_m), each(neurons.c_m), neurons.synapse
    leak = expm1(-dt / tau_m)
    constants = {"leak": leak, "current_gain": -leak * tau_m / c_m}
    for sign in SIGNS:
        if isinstance(synapse, VoltageJump):
            constants[f"{sign}.first_gain"] = each(1.0)
            continue
        if isinstance(synapse, RiseDecay):
            rise, decay = each(synapse.tau_rise), each(synapse.tau_decay)
        else:
            rise = decay = each(synapse.tau_ex if sign == "excitatory" else synapse.tau_in)
        propagator = partial(_propagator, dt, isinstance(synapse, Exponential))
        entries = np.vectorize(propagator)(rise, decay, tau_m, c_m)
        constants |= {f"{sign}.{name}": x for name, x in zip(_ENTRIES, entries, strict=True)}
    return constants


def conductance_based(neurons: ConductanceLif, agents: int, dt: float) -> dict[str, Array]:
    each = partial(per_agent, agents=agents)
    c_m = each(neurons.c_m)
    constants = {"leak": -each(neurons.g_l) * dt / c_m, "current_gain": dt / c_m}
    for sign, direction, tau, reversal in (
        ("excitatory", 1, each(neurons.tau_ex), neurons.e_ex),
        ("inhibitory", -1, each(neurons.tau_in), neurons.e_in),
    ):
        constants[f"{sign}.first_decay"] = exp(-dt / tau)
        constants[f"{sign}.first_gain"] = direction * -expm1(-dt / tau) * tau / c_m
        constants[f"{sign}.reversal"] = each(reversal - neurons.e_l)
    return constants


@lru_cache(maxsize=4096)
def _propagator(
    dt: float, one_stage: bool, tau_first: float, tau_second: float, tau_m: float, c_m: float
) -> tuple[float, ...]:
    """`_ENTRIES` of the matrix exponential, which has no singular case at equal time constants.

    A spike adds to `first`. That is the current, or else it feeds `second`, which is.
    """
    excess = tau_second / tau_first - 1
    peak_time = tau_second * (math.log1p(excess) / excess if excess > -1 and excess else 1.0)
    feed = 0.0 if one_stage else math.exp(peak_time / tau_first) / tau_second
    rates = [
        [-1 / tau_first, 0.0, 0.0],
        [feed, -1 / tau_second, 0.0],
        [float(one_stage), float(not one_stage), -1 / tau_m],
    ]
    step = torch.linalg.matrix_exp(torch.tensor(rates, dtype=torch.float64) * dt).tolist()
    return step[0][0], step[1][0], step[1][1], step[2][0] / c_m, step[2][1] / c_m
