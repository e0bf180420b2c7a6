"""Takes an arena through one window, in as many calls of its kernel as that needs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from torch import Tensor

from torchsnn_rl import memory
from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.backends import Kernel
from torchsnn_rl.engine.inputs import GivenSpikes, Input, Inputs
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.rules.pairing import EligibilityRule
from torchsnn_rl.engine.variables import Recorder, Variables

_WORK_A_CALL = 4e8
"""In lanes times steps. Between two calls of a kernel, Python can answer Ctrl-C."""
_BYTES_A_CALL = 64e6


@dataclass(frozen=True)
class Window:
    counts: Mapping[str, Tensor]
    """The spikes of each population, [agents, neurons]."""
    recorded: Mapping[str, Tensor]
    """Each variable that was asked for, [agents, steps, ...]. Index k holds the end of step k."""


class Runner:
    """Holds views into the arena, and no state that a new runner would miss."""

    def __init__(self, plan: Plan, arena: Arena, kernel: Kernel) -> None:
        self._plan, self._arena, self._kernel = plan, arena, kernel
        self._inputs, self._given = Inputs(plan, arena), GivenSpikes(plan, arena)
        self.variables = Variables(plan, arena)
        self._recorded: tuple[str, ...] = ()
        self._recorder = Recorder(self.variables, (), arena.rows.device)
        self._all_running = False
        rules = plan.rules.values()
        self._window_sums = [
            arena[rule.link.prefix + "eligibility"]
            for rule in rules
            if isinstance(rule, EligibilityRule)
        ]
        self._work = len(arena) * (arena.header.lanes + sum(r.link.slots for r in rules) // 16)

    def run(
        self,
        steps: int,
        running: Tensor | None,
        record: Sequence[str],
        spikes: Mapping[str, Input] | None,
        **inputs: Mapping[str, Input] | None,
    ) -> Window:
        self._prepare_recorder((record,) if isinstance(record, str) else tuple(record), steps)
        trains = self._given.checked(spikes, steps) if spikes else {}
        self._inputs.write(**inputs)
        self._begin(running)

        stride = self._stride()
        counts, recorded = self._advance(trains, 0, min(steps, stride))
        if steps > stride:
            recorded = {name: _lengthened(first, steps) for name, first in recorded.items()}
            for start in range(stride, steps, stride):
                more, piece = self._advance(trains, start, min(steps - start, stride))
                counts += more
                for name, values in piece.items():
                    recorded[name][:, start : start + stride] = values
        return Window(_Counts(counts, self._plan.lanes), recorded)

    def _prepare_recorder(self, names: tuple[str, ...], steps: int) -> None:
        device = self._arena.rows.device
        if names:
            size = 4 * len(self._arena) * steps * sum(self.variables[name].size for name in names)
            what = f"recording {', '.join(names)} for {steps:,} steps"
            memory.require(size, what, "lower the duration, seeds or variables", device)
        if names != self._recorded:
            self._recorded, self._recorder = names, Recorder(self.variables, names, device)

    def _begin(self, running: Tensor | None) -> None:
        if running is not None or not self._all_running:
            self._arena["control.running"][:, 0] = 1 if running is None else running
            self._all_running = running is None
        for total in self._window_sums:
            total.zero_() if running is None else total.masked_fill_(running[:, None], 0)

    def _stride(self) -> int:
        given = self._plan.header.lanes - self._plan.header.first_given
        size = len(self._arena) * (4 * len(self._recorder.probes) + given)
        by_work = _WORK_A_CALL / self._work if self._arena.rows.is_cpu else 2**30
        return max(int(min(by_work, _BYTES_A_CALL / size if size else 2**30)), 1)

    def _advance(
        self, trains: Mapping[str, Tensor], start: int, steps: int
    ) -> tuple[Tensor, dict[str, Tensor]]:
        probes = self._recorder.probes
        recording = probes.new_zeros(len(self._arena), steps, len(probes))
        self._kernel(self._given.during(trains, start, steps), probes, recording)
        return self._arena["window.counts"].clone(), self._recorder.decode(recording)


class _Counts(Mapping[str, Tensor]):
    """Slices a population out only when it is asked for."""

    def __init__(self, counts: Tensor, lanes: Mapping[str, range]) -> None:
        self._counts, self._lanes = counts, lanes

    def __getitem__(self, name: str) -> Tensor:
        return self._counts.narrow(1, self._lanes[name].start, len(self._lanes[name]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._lanes)

    def __len__(self) -> int:
        return len(self._lanes)

    def __repr__(self) -> str:
        return repr(dict(self))


def _lengthened(first: Tensor, steps: int) -> Tensor:
    whole = first.new_empty(len(first), steps, *first.shape[2:])
    whole[:, : first.shape[1]] = first
    return whole
