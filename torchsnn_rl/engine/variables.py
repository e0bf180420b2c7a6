"""What users can read and record, by names such as "motor.v" or "policy.weights"."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.layout import SIGNS, Field, LaneField
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.rules.fixed import Reading, Rule
from torchsnn_rl.engine.wiring import to_matrix
from torchsnn_rl.errors import unknown
from torchsnn_rl.network.populations import ConductanceLif, Lif, Neurons, SnnTorchNeurons
from torchsnn_rl.network.synapses import Exponential, VoltageJump


@dataclass(frozen=True)
class Variable:
    sources: tuple[Field | LaneField, ...]
    decode: Callable[..., Tensor]
    """From the values of the sources, each [agents, time, length]."""
    size: int
    """The values that one agent has at one time."""


class Variables:
    def __init__(self, plan: Plan, arena: Arena) -> None:
        self._arena = arena
        self._known: dict[str, Variable] = {}
        for name in plan.lanes:
            for label, variable in _of_population(plan, arena, name).items():
                self._known[f"{name}.{label}"] = variable
        for name, rule in plan.rules.items():
            for label, reading in rule.readings.items():
                self._known[f"{name}.{label}"] = _of_projection(arena, rule, reading)

    def __getitem__(self, name: str) -> Variable:
        if name not in self._known:
            raise unknown("variable", name, self._known)
        return self._known[name]

    def read(self, name: str) -> Tensor:
        variable = self[name]
        values = (source.of(self._arena.rows)[:, None] for source in variable.sources)
        return variable.decode(*values)[:, 0]


class Recorder:
    """The kernels record raw words. This says which, and turns them into variables."""

    def __init__(self, variables: Variables, names: Sequence[str], device: torch.device) -> None:
        self._variables = {name: variables[name] for name in names}
        sources = [source for v in self._variables.values() for source in v.sources]
        offsets = [torch.empty(0, dtype=torch.int64), *(source.offsets() for source in sources)]
        self.probes = torch.cat(offsets).to(device, torch.int32)

    def decode(self, recording: Tensor) -> dict[str, Tensor]:
        decoded, start = {}, 0
        for name, variable in self._variables.items():
            values = []
            for source in variable.sources:
                words = recording[..., start : start + source.words]
                values.append(words.clone(memory_format=torch.contiguous_format).view(source.dtype))
                start += source.words
            decoded[name] = variable.decode(*values)
        return decoded


def _of_population(plan: Plan, arena: Arena, name: str) -> dict[str, Variable]:
    population, lanes = plan.network.populations[name], plan.lanes[name]

    def variable(field: str, decode: Callable[[Tensor], Tensor] = torch.clone) -> Variable:
        return Variable((arena.lane_field(field, lanes),), decode, len(lanes))

    def spikes(count: Tensor) -> Tensor:
        return count.diff(dim=1, prepend=torch.zeros_like(count[:, :1])).float()

    variables = {"spikes": variable("count", spikes)}
    if isinstance(population, Neurons | SnnTorchNeurons):
        rest = arena["lanes.e_l"][:, None, lanes.start : lanes.stop]
        variables["v"] = variable("v", lambda v: v + rest)
    for sign in SIGNS:
        if isinstance(population, ConductanceLif):
            variables[f"g_{sign[:2]}"] = variable(f"{sign}.first", torch.abs)
        elif isinstance(population, Lif) and not isinstance(population.synapse, VoltageJump):
            stage = "first" if isinstance(population.synapse, Exponential) else "second"
            variables[f"i_{sign[:2]}"] = variable(f"{sign}.{stage}")
    return variables


def _of_projection(arena: Arena, rule: Rule, reading: Reading) -> Variable:
    link = rule.link
    sources = tuple(arena.fields[link.prefix + field] for field in reading.fields)
    if not reading.per_synapse:
        return Variable(sources, lambda *values: reading.value(*values)[..., 0], 1)
    state = arena.scope(link.prefix)
    return Variable(
        sources,
        lambda *values: to_matrix(reading.value(*values), state, link),
        len(link.pre) * len(link.targets),
    )
