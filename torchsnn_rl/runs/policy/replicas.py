"""Working copies of a trained agent, whose whole state is quick to take out and to put back.

A simulation's `state_dict` takes many times as long as a decision. Copies of one simulation share
its layout, so they exchange the raw rows of their arenas instead.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.agents.base import Agent, Batch, SpikingAgent
from torchsnn_rl.engine.simulation import Simulation
from torchsnn_rl.lockstep import randomness
from torchsnn_rl.lockstep.state import State, restored
from torchsnn_rl.network.network import Network
from torchsnn_rl.runs.policy.blueprint import Blueprint

_ROWS = "sim.rows"
_DRAWS_AN_EPISODE = 2**32


class _Replica(Simulation):
    """Copies of a simulation's one agent. `snapshot` holds their state."""

    def __init__(self, original: Simulation, agents: int) -> None:
        state = original.__getstate__()
        rows, seeds = state["rows"].repeat(agents, 1), original.seeds * agents
        self.__setstate__(state | {"rows": rows, "seeds": seeds, "_learning": False})

    def state_dict(self, *, compact: bool | None = None) -> State:
        return {}

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        pass


@dataclass(frozen=True)
class _ReplicaBatch(Batch):
    original: Simulation | None = field(default=None, compare=False)

    def simulate(self, network: Network) -> Simulation:
        sim = self.original
        if sim is None or sim.network.populations.keys() != network.populations.keys():
            return super().simulate(network)
        self.require(Simulation.bytes_per_agent(network))
        return _Replica(sim, len(self))


def replica_of(agent: Agent, blueprint: Blueprint, agents: int = 1) -> Agent:
    """A batch of copies of one agent as it stands. They call the hooks of its simulation."""
    batch, sim = blueprint.batch(agents), agent.sim if isinstance(agent, SpikingAgent) else None
    copying = _ReplicaBatch(batch.seeds, batch.backend, batch.threads, False, original=sim)
    replica: Agent = blueprint.config.agent.build(blueprint.spaces, copying)
    restore(replica, {name: x.repeat_interleave(agents, 0) for name, x in snapshot(agent).items()})
    if sim and isinstance(replica, SpikingAgent):
        replica.sim._hooks = sim._hooks
    return replica


def snapshot(replica: Agent) -> State:
    """A copy of all its state."""
    state = replica.state_dict()
    if isinstance(replica, SpikingAgent):
        state[_ROWS] = replica.sim._arena.rows.clone()
    return state


def restore(replica: Agent, state: State) -> None:
    with restored():
        replica.load_state_dict({name: x for name, x in state.items() if name != _ROWS})
    if isinstance(replica, SpikingAgent):
        sim = replica.sim
        sim._arena.rows.copy_(state[_ROWS])
        sim._bind(sim._arena)


def with_other_noise(replica: Agent, state: State, seed: int, episodes: Tensor) -> State:
    """`state`, in which each agent has the random numbers of its entry in `episodes`."""
    state = dict(state)
    for name in _streams(replica):
        state[f"{name}.position"] = state[f"{name}.position"] + episodes * _DRAWS_AN_EPISODE
    if isinstance(replica, SpikingAgent):
        keys = randomness.words(randomness.keys([seed], "episodes of a policy"), episodes.numpy())
        arena = replica.sim._arena.over(state[_ROWS].clone())
        arena["control.key"][:, 0] = torch.from_numpy(keys.view(np.int64))
        state[_ROWS] = arena.rows
    return state


class Version:
    """Tells whether an agent's simulation has been edited since this was made."""

    def __init__(self, agent: Agent) -> None:
        self._sim = agent.sim if isinstance(agent, SpikingAgent) else None
        if sim := self._sim:
            self._rows, self._lesions = sim._arena.rows.clone(), sim._lesions

    def is_current(self) -> bool:
        sim = self._sim
        return not sim or (sim._lesions == self._lesions and sim._arena.rows.equal(self._rows))


def _streams(part: object, prefix: str = "") -> Iterator[str]:
    for name in getattr(part, "saved", ()):
        if isinstance(inner := getattr(part, name), randomness.Stream):
            yield prefix + name
        else:
            yield from _streams(inner, f"{prefix}{name}.")
