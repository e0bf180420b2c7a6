"""Takes a running simulation from one network to another of the same shape."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from torchsnn_rl.checking.values import Drawn, equal, per_agent
from torchsnn_rl.engine.simulation import Simulation
from torchsnn_rl.engine.updates import parameters_of
from torchsnn_rl.lockstep.state import State, restored
from torchsnn_rl.network.convolution import Convolution
from torchsnn_rl.network.network import Network
from torchsnn_rl.network.projections import Projection
from torchsnn_rl.network.space import ByDistance

_PARAMETERS = ".constants.", ".parameters.", ".initial."


def changed_simulation(
    sim: Simulation, old: Network, new: Network, simulate: Callable[[Network], Simulation]
) -> Simulation:
    """`sim` with the parameters and fixed weights in which `new` differs from `old`.

    Only what cannot be set in place, such as a flag, a delay or a distribution of weights, makes
    it `simulate` the new network and move the state there.
    """
    before, after = parameters_of(old), parameters_of(new)
    if changed := {k: x for k, x in after.items() if not equal(x, before.get(k, x))}:
        sim.set_parameters(changed)
    in_place = equal(sim.network.populations, new.populations) and old.dt == new.dt
    for name, projection in new.projections.items():
        weight, earlier = projection.weight, old.projections[name].weight
        in_place &= equal(replace(sim.network.projections[name], weight=weight), projection)
        if projection.plasticity or equal(weight, earlier):
            continue
        if not _can_be_set(projection):
            in_place = False
        elif isinstance(weight, np.ndarray):
            sim.set_weights(name, weight.copy())
        else:
            sim.set_weights(name, per_agent(weight, len(sim.seeds))[:, None], sparse=True)  # type: ignore[arg-type]
    if in_place:
        return sim
    wires = {
        k: replace(p, weight=old.projections[k].weight) for k, p in sim.network.projections.items()
    }
    state = sim.state_dict(compact=False)  # in lists, whose order no delay changes
    first = settings_in(simulate(replace(sim.network, projections=wires)), compact=False)
    for name, x in settings_in(sim := simulate(new), compact=False).items():
        state[name] = x.where(x != first[name], state[name].cpu())
    with restored():
        sim.load_state_dict(state)
    return sim


def _can_be_set(projection: Projection) -> bool:
    """Whether `set_weights` does with its weight what building it does."""
    connectivity, weight = projection.connectivity, projection.weight
    if isinstance(connectivity, Convolution) or getattr(connectivity, "multapses", False):
        return False
    return not isinstance(weight, Drawn | ByDistance) and np.ndim(weight) != 1


def settings_in(sim: Simulation, compact: bool | None = None) -> State:
    """The parts of a simulation's state that its network gives: parameters and fixed weights."""
    fixed = [f"{name}.weights" for name, p in sim.network.projections.items() if not p.plasticity]
    state = sim.state_dict(compact=compact).items()
    return {k: x.cpu() for k, x in state if k in fixed or any(part in k for part in _PARAMETERS)}
