"""The order in which synapses are stored: by pre neuron, and then by post neuron."""

import math

import torch
from torch import Tensor


class Order:
    """Between slots and a stored [agents, pre, post] matrix, or an [agents, synapses] list."""

    def __init__(
        self,
        pre: Tensor,
        post: Tensor,
        exists: Tensor,
        sizes: tuple[int, int],
        listed: int | None,
        in_order: bool = False,
    ) -> None:
        """The tensors are [agents, slots]. `listed` is the length of a list. `in_order` says
        that the slots need no sorting."""
        self._shape = sizes if listed is None else (listed,)
        self._size = math.prod(self._shape)
        position = (pre.long() * sizes[1] + post).where(exists, math.prod(sizes))
        if listed is not None and in_order:
            position = torch.arange(pre.shape[1], device=pre.device).expand_as(pre)
        elif listed is not None:
            position = position.argsort(dim=1).argsort(dim=1)
        self._position = position.where(exists, self._size)

    def stored(self, values: Tensor, absent: int = 0) -> Tensor:
        flat = values.new_full((len(values), self._size + 1), absent)
        flat.scatter_(1, self._position, values)
        return flat[:, :-1].unflatten(1, self._shape).contiguous()

    def slotted(self, values: Tensor) -> Tensor:
        flat = torch.nn.functional.pad(values.flatten(1), (0, 1))
        return flat.gather(1, self._position)


class DenseOrder:
    """The same for full rows of `width` slots, of which `present` are synapses."""

    def __init__(self, width: int, present: slice) -> None:
        self._width, self._present = width, present

    def stored(self, values: Tensor, absent: int = 0) -> Tensor:
        matrix = values.unflatten(1, (-1, self._width))[..., self._present]
        return matrix.clone(memory_format=torch.contiguous_format)

    def slotted(self, values: Tensor) -> Tensor:
        margins = self._present.start, self._width - self._present.stop
        return torch.nn.functional.pad(values, margins).flatten(1)
