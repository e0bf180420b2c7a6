"""The network nearest to the agent's actor that NIR can say."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from torchsnn_rl import Lif, Network, Projection, Simulation, SpikeSource, VoltageJump
from torchsnn_rl.agents import Actions, Approximation

from .choice import BASIS, LEVELS
from .layers import HIDDEN_COST

if TYPE_CHECKING:
    from .settings import Streaming

_THRESHOLD_WITH_RESET = 0.7
"""A neuron that resets to zero loses what passed its threshold. A lower one makes up for that."""
_CHANGES = (
    "the actor's neurons reset to zero and not by subtraction, have no lowest voltage, "
    "and start each decision at rest"
)


def nearest_network(config: "Streaming", sim: Simulation, actions: Actions) -> Approximation | None:
    """None for an agent with memory, with several layers or with a user's neuron."""
    if config.memory or config.neuron or len(config.widths) > 1:
        return None
    weights, readout, bias = (
        sim.weights(name)[0].cpu().numpy() for name in ("actor", "actor_readout", "actor_bias")
    )
    layer: Any = sim.network.populations["actor"]
    offset, changes = -HIDDEN_COST * layer.activity_cost, _CHANGES
    weights = weights / (1 - layer.activity_cost)
    if config.inhibition:
        weights = _gain(sim) * (weights - weights.mean(1, keepdims=True))
        offset, changes = offset + layer.bias, f"{changes}, under an inhibition of fixed strength"
    weights[-1] += offset / (1 - layer.activity_cost)  # the last input pays the cost too
    voltages: Any = {"e_l": 0.0, "v_reset": 0.0, "v_th": _THRESHOLD_WITH_RESET}
    actor = Lif(weights.shape[1], synapse=VoltageJump(), tau_m=1e5, t_ref=0, **voltages)
    network = Network(
        {"senses": SpikeSource(size=len(weights)), "actor": actor},
        {"sensory": Projection("senses", "actor", weights)},
        dt=1.0,
    )
    per_step = readout / (config.steps - 1), bias[0] / config.steps
    choose = partial(_likeliest, actions)
    originals = {"sensory": "actor", "readout": "actor_readout"}
    return Approximation(network, "senses", "actor", *per_step, choose, changes, originals)


def _gain(sim: Simulation) -> float:
    """What inhibition left of the input in the last decision."""
    return float(sim.read("actor.input_gain")[0, 0])


def _likeliest(actions: Actions, outputs: NDArray[Any]) -> NDArray[Any]:
    if not actions.choices:
        logits = outputs.reshape(len(outputs), -1, 2) @ BASIS.T
        return LEVELS[logits.argmax(2)].astype(np.float32)
    parts = np.split(outputs, np.cumsum(actions.choices)[:-1], axis=1)
    return np.stack([part.argmax(1) for part in parts], 1).reshape(-1, *actions.shape)
