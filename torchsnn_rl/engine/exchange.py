"""What goes into and comes out of one call of a kernel, beside the arena."""

from typing import NamedTuple

from torch import Tensor


class Exchange(NamedTuple):
    """`Window` in cuda_kernels/plan.h gives the shapes."""

    given: Tensor
    probes: Tensor
    recording: Tensor
    every: int = 1
    feeds: Tensor | None = None
    fed: Tensor | None = None
    trail: Tensor | None = None

    @property
    def steps(self) -> int:
        return self.given.shape[1]
