"""Takes an arena through one window, in as many calls of its kernel as that needs."""

from collections.abc import Collection, Mapping, Sequence

import torch
from torch import Tensor

from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.backends import Kernel
from torchsnn_rl.engine.inputs import Feeds, GivenSpikes, Inputs, InputValues
from torchsnn_rl.engine.kernel_arguments import KernelArguments
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.rules.pairing import EligibilityRule
from torchsnn_rl.engine.spike_log import SpikeLog
from torchsnn_rl.engine.timeline import Timeline
from torchsnn_rl.engine.variables import Recorder, Variables
from torchsnn_rl.engine.watch import Watch
from torchsnn_rl.engine.window import Counts, Origin, Window
from torchsnn_rl.machine import devices, memory

_WORK_A_CALL = 4e8
"""In lanes times steps. Between two calls of a kernel, Python can answer Ctrl-C."""
_GPU_WORK_A_CALL, _STEPS_A_LAUNCH = 50 * _WORK_A_CALL, 50_000
"""A GPU does more at once, but takes one agent's steps no faster."""
_BYTES_A_CALL = 64e6
_TIMES = ".spike_times"


class Runner:
    """Runs windows on an arena. It holds only views, so a new runner can replace it."""

    def __init__(
        self, plan: Plan, arena: Arena, kernel: Kernel, cut: Collection[str], seeds: Sequence[int]
    ) -> None:
        self._cut, self._origin = cut, Origin(plan.network, plan.lanes, tuple(seeds))
        self._plan, self._arena, self.kernel = plan, arena, kernel
        self._inputs, self._given = Inputs(plan, arena), GivenSpikes(plan, arena)
        self.variables = Variables(plan, arena)
        self._recorded: list[str] = []
        self._lists: list[str] = []
        self._recorder = Recorder(self.variables, (), arena.rows.device)
        self._all_running = False
        rules = plan.rules.values()
        self._window_sums = [
            arena[rule.layout.prefix + "eligibility"]
            for rule in rules
            if isinstance(rule, EligibilityRule)
        ]
        interpreted = plan.model_rules and not arena.rows.is_cpu
        # A fixed sparse synapse has work only when its row spikes.
        slots = sum(r.layout.slots // (16 if r.layout.csr and not r.spec else 1) for r in rules)
        slots //= 1 if interpreted else 16
        self._work = len(arena) * (plan.header.lanes + slots)
        watches = (plan.programs or plan.model_rules) and arena.rows.is_cpu
        self._watch = Watch(plan, arena, self.variables) if watches else None
        self._counts, self._nothing = arena["window.counts"], self._recorder.probes
        has_given = plan.header.lanes > plan.header.first_given
        self._plain_stride = 0 if has_given else self._stride(1, None, None)
        self._carriers = [r for r in plan.model_rules if r.layout.projection.carries]
        self._needs_priming = bool(self._carriers)
        """Whether some agent may not have run since it was reset."""
        self._plain: tuple[int, KernelArguments] | None = None

    def run(
        self,
        steps: int,
        running: Tensor | None,
        record: Sequence[str],
        every: int,
        spikes: Mapping[str, InputValues] | None,
        sparse: bool,
        **inputs: Mapping[str, InputValues] | None,
    ) -> Window:
        names = (record,) if isinstance(record, str) else tuple(record)
        plain = not names and not spikes and steps <= self._plain_stride
        feeds = self._inputs.write(steps, **inputs) if plain else None
        if plain and feeds is None:
            return self._run_plainly(steps, running)
        timed = [name.removesuffix(_TIMES) for name in names if str(name).endswith(_TIMES)]
        spike_log = SpikeLog(self._plan, timed) if timed else None
        sampled = [name for name in names if not str(name).endswith(_TIMES)]
        # A list of synapses is read between calls, which takes no memory beside the list.
        lists = [name for name in sampled if sparse and self.variables.rule_with(name)]
        self._prepare_recorder(sampled, lists, steps // every)
        trains = self._given.checked(spikes, steps) if spikes else {}
        feeds = feeds or self._inputs.write(steps, **inputs)
        self._begin(running)
        counters = self._arena["control.step"][:, 0]
        timeline = Timeline.of_call(counters, running, steps, every) if names else None

        stride = every if lists else self._stride(every, feeds, spike_log)
        counts, recorded = self._advance(trains, feeds, spike_log, every, 0, min(steps, stride))
        if steps > stride:
            recorded = {name: _lengthened(x, steps // every) for name, x in recorded.items()}
            for start in range(stride, steps, stride):
                devices.wait_for(self._arena.rows.device)  # or all launches would queue up at once
                length = min(steps - start, stride)
                more, piece = self._advance(trains, feeds, spike_log, every, start, length)
                counts += more
                for name, values in piece.items():
                    recorded[name][:, start // every : (start + length) // every] = values
        if self._watch:
            self._watch.after(steps)
        listed = spike_log.spikes(len(self._arena)) if spike_log else {}
        return Window(Counts(counts, self._origin), recorded, listed, _timeline=timeline)

    def note_reset(self) -> None:
        self._needs_priming = bool(self._carriers)

    def _run_plainly(self, steps: int, running: Tensor | None) -> Window:
        """Runs a window that records nothing, and reuses its empty tensors to save time."""
        if self._plain is None or self._plain[0] != steps:
            recording = self._nothing.new_zeros(len(self._arena), steps, 0)
            self._plain = steps, KernelArguments(recording.byte(), self._nothing, recording)
        self._begin(running)
        self.kernel(self._plain[1])
        if self._watch:
            self._watch.after(steps)
        return Window(Counts(self._copied_counts(), self._origin), {})

    def _copied_counts(self) -> Tensor:
        counts = self._counts  # NumPy copies its rows several times as fast
        return torch.from_numpy(counts.numpy().copy()) if counts.is_cpu else counts.clone()

    def _prepare_recorder(self, names: list[str], lists: list[str], samples: int) -> None:
        device, probed = self._arena.rows.device, [name for name in names if name not in lists]
        if names:
            rules = filter(None, map(self.variables.rule_with, lists))
            words = sum(self.variables[n].size for n in probed) + sum(r.layout.slots for r in rules)
            what = f"recording {', '.join(names)} for {samples:,} steps"
            advice = (
                "lower the duration, seeds or variables, or use record_every, spike_times or sparse"
            )
            memory.require(4 * len(self._arena) * samples * words, what, advice, device)
        self._lists = lists
        if probed != self._recorded:
            self._recorded, self._recorder = probed, Recorder(self.variables, probed, device)

    def _begin(self, running: Tensor | None) -> None:
        if running is not None or not self._all_running:
            self._arena["control.running"][:, 0] = 1 if running is None else running
            self._all_running = running is None
        if self._needs_priming:
            self._prime(running)
        for total in self._window_sums:
            total.zero_() if running is None else total.masked_fill_(running[:, None], 0)

    def _prime(self, running: Tensor | None) -> None:
        agents = self._arena["control.running"][:, 0] > 0
        for rule in self._carriers:
            assert rule.ring is not None
            terms = rule.ports.terms("pre", str(rule.layout.projection.carries))
            carried = torch.stack([term.of(self._arena.rows) for term in terms]).sum(0)
            alive = rule.layout.name not in self._cut
            rule.ring.prime(self._arena.scope(rule.layout.prefix), carried * alive, agents)
        self._needs_priming = running is not None

    def _stride(self, every: int, feeds: Feeds | None, spike_log: SpikeLog | None) -> int:
        words = len(self._recorder.probes) / every + (len(feeds.offsets) if feeds else 0)
        words += spike_log.words if spike_log else 0
        size = len(self._arena) * (
            4 * words + self._plan.header.lanes - self._plan.header.first_given
        )
        by_work = _WORK_A_CALL / self._work
        if not self._arena.rows.is_cpu:
            by_work = min(
                by_work * len(self._arena), _GPU_WORK_A_CALL / self._work, _STEPS_A_LAUNCH
            )
        return max(int(min(by_work, _BYTES_A_CALL / size if size else 2**30)) // every, 1) * every

    def _advance(
        self,
        trains: Mapping[str, Tensor],
        feeds: Feeds | None,
        spike_log: SpikeLog | None,
        every: int,
        start: int,
        steps: int,
    ) -> tuple[Tensor, dict[str, Tensor]]:
        probes, agents = self._recorder.probes, len(self._arena)
        recording = probes.new_zeros(agents, steps // every, len(probes))
        offsets, fed = (feeds.offsets, feeds.during(start, steps)) if feeds else (None, None)
        rows = probes.new_zeros(agents, steps, spike_log.words) if spike_log else None
        given = self._given.during(trains, start, steps)
        self.kernel(KernelArguments(given, probes, recording, every, offsets, fed, rows))
        if spike_log and rows is not None:
            spike_log.add(rows, start)
        lists = {name: self.variables.read(name, sparse=True)[:, None] for name in self._lists}
        return self._copied_counts(), self._recorder.decode(recording) | lists


def _lengthened(first: Tensor, samples: int) -> Tensor:
    whole = first.new_empty(len(first), samples, *first.shape[2:])
    whole[:, : first.shape[1]] = first
    return whole
