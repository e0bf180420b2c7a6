"""One copy for each neuron of the variables that all its synapses have alike.

Machine code works on these copies, so a post spike need not gather and scatter a whole column. It
writes them back before anything else can see the synapses; see cuda_kernels/cpu/neuron_copies.h.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from torch import Tensor, int32

from torchsnn_rl.engine.arena import Scope
from torchsnn_rl.engine.compiler.program import residual_of
from torchsnn_rl.engine.compiler.synapses import SynapseProgram
from torchsnn_rl.engine.compiler.traces import POST_STAMP, PRE_STAMP
from torchsnn_rl.engine.fields import Allocator, Axis, CopyEntry, Field
from torchsnn_rl.engine.rules.model_ports import field_of
from torchsnn_rl.engine.synapse_layout import SynapseLayout

_STAMPS = {Axis.PER_PRE: PRE_STAMP, Axis.PER_POST: POST_STAMP}


class NeuronCopies:
    def __init__(self, layout: SynapseLayout, program: SynapseProgram) -> None:
        self._layout, self._names = layout, list(program.one_sided)
        self.fields: dict[Any, list[str]] = {}
        """For each axis that has any, the names of the synapses' fields, with the stamp first."""
        for axis, stamp in _STAMPS.items():
            if names := [name for name, own in program.one_sided.items() if own == stamp]:
                residuals = [residual_of(name) for name in names if name in program.compensated]
                shadows = [f"before.{name}" for name in names if name in program.shadowed]
                self.fields[axis] = list(map(field_of, [stamp, *names, *residuals, *shadows]))

    def place(self, space: Allocator) -> None:
        for axis, fields in self.fields.items():
            neurons = self._layout.pre if axis == Axis.PER_PRE else self._layout.post
            for field in fields:
                space.place(self._layout.prefix, {f"copy.{field}": int32}, len(neurons))

    def entries(
        self, index: int, axes: Collection[Any], places: Mapping[str, Field], slow: Collection[str]
    ) -> list[Any]:
        """A `Copy` of cuda_kernels/records.h for each field. `index` is the projection's."""

        def offset(field: str) -> int:
            return places[self._layout.prefix + field].offset

        idle = {field_of(residual_of(name)) for name in self._names if name not in slow}
        return [
            CopyEntry(index, axis, offset(f"copy.{fields[0]}"), offset(f"copy.{x}"), offset(x))
            for axis, fields in self.fields.items()
            for x in fields
            if axis in axes and x not in idle
        ]

    def refresh(self, s: Scope) -> None:
        """Takes each neuron's values from its first synapse."""
        for axis in self.fields:
            for field, values in self._by_neuron(s, axis):
                s[f"copy.{field}"].copy_(values[..., 0])

    def valid_axes(self, s: Scope) -> frozenset[Any]:
        """Those whose copies hold for all synapses, which a user may have set one by one."""
        return frozenset(
            axis
            for axis in self.fields
            if all(x.equal(x[..., :1].expand_as(x)) for _, x in self._by_neuron(s, axis))
        )

    def _by_neuron(self, s: Scope, axis: Any) -> Iterator[tuple[str, Tensor]]:
        """Each field with its bits, as [agents, neurons, synapses of a neuron]."""
        shape = len(self._layout.pre), len(self._layout.post)
        for field in self.fields[axis]:
            matrix = s[field].view(int32)[:, : shape[0] * shape[1]].unflatten(1, shape)
            yield field, matrix if axis == Axis.PER_PRE else matrix.mT
