"""Warns when a model's variables turn infinite or NaN, or its `step` returns no spike count."""

import numpy as np

from torchsnn_rl.checking.errors import warn
from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.variables import Variables

_STEPS_UNWATCHED = 512
"""Short windows are not each searched, which would cost more than they do."""
_WORDS_A_STEP = 4
"""Nor is a large state searched often, since its synapses may have little work in a step."""


class Watch:
    """Checks the models' variables now and then for NaN and infinity, in an arena on the CPU."""

    def __init__(self, plan: Plan, arena: Arena, variables: Variables) -> None:
        self._variables, self._steps, self._next = variables, 0, 0
        fields = [
            plan.group_of[name].field(label, name)
            for name, program in plan.programs.items()
            for label in program.variables
        ]
        for rule in plan.model_rules:
            fields += [
                plan.fields[rule.layout.prefix + x.fields[0]] for x in rule.readings.values()
            ]
        spans: list[list[int]] = []
        for start, stop in sorted((x.offset, x.offset + x.words) for x in fields):
            if spans and spans[-1][1] == start:
                spans[-1][1] = stop
            else:
                spans.append([start, stop])
        words = arena.rows.numpy().view(np.float32)
        self._stored = [words[:, start:stop] for start, stop in spans]
        size = sum(stop - start for start, stop in spans)
        self._unwatched = max(_STEPS_UNWATCHED, size // _WORDS_A_STEP)

    def after(self, steps: int) -> None:
        self._steps += steps
        if self._steps < self._next:
            return
        self._next = self._steps + min(self._steps // 2, self._unwatched)
        if not self._all_finite():
            found = self._variables.non_finite(only_models=True)
            if names := [name for name, agents in found.items() if agents.any()]:
                agent = int(found[names[0]].nonzero()[0])
                warn(
                    f"{', '.join(names)} turned non-finite, first in agent {agent}; see diverged()"
                )
        for name, value in self._variables.bad_counts().items():
            warn(
                f'population "{name}": step returned {value:g}, which is no whole number of spikes '
                "from 0 to 255, and is rounded up into that range; compare it with a threshold"
            )

    def _all_finite(self) -> bool:
        """Whether all stored words are finite. It is quick, but counts unused slots too."""
        return all(np.isfinite(words).all() for words in self._stored)
