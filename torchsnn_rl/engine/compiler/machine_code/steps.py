"""The machine code of a network's loop over its steps.

It takes the phases of cuda_kernels/model/window.h in order, with sizes and offsets as constants.
It calls the programs' routines, and leaves what is built in to cuda_kernels/cpu/compiled_steps.h.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby, islice
from typing import Any, NamedTuple

from torchsnn_rl.engine.clocks import RECORD, Timetable
from torchsnn_rl.engine.compiler.machine_code.arithmetic import execute, real
from torchsnn_rl.engine.compiler.machine_code.ir import Function, Value
from torchsnn_rl.engine.compiler.machine_code.reductions import reduce
from torchsnn_rl.engine.compiler.machine_code.spikes import (
    MOST_BITS,
    Spikes,
    can_deliver,
    deliver,
    is_narrow,
)
from torchsnn_rl.engine.compiler.machine_code.synapses import word_of
from torchsnn_rl.engine.fields import (
    CELL_LANES,
    OLDEST_STAMP,
    Allocator,
    Service,
    Source,
    Walk,
    whole_cells,
)

_CLOCK = Allocator()
_CLOCK.place("", RECORD)
_MOST_INLINED = 100
"""With more taps than this, deliveries are left to the kernels, to save time in compiling."""


class StepLoop(NamedTuple):
    """Writes the loop. Its fields, the cache key, are entries of a table."""

    header: Any
    projections: tuple[Any, ...]
    taps: tuple[Any, ...]
    groups: tuple[Any, ...]
    models: tuple[Any, ...]
    ticks: tuple[Any, ...]
    signals: tuple[Any, ...]
    clocks: tuple[Any, ...]
    programs: tuple[Any, ...]
    handlers: tuple[tuple[int, Any] | None, ...]
    """For each tap, its program and walk if that takes listed rows or a column."""
    once: tuple[tuple[bytes, tuple[Any, ...]] | None, ...]
    """For each tick whose variables have one word each, its instructions and ports."""

    @property
    def arguments(self) -> Mapping[str, str]:
        pointers = dict.fromkeys(("random", "routines", "callbacks", "agent"), "ptr")
        return {"origin": "ptr", "now": "ptr", "steps": "i64", **pointers, "fetches": "i64"}

    def write(self, f: Function, width: int) -> None:
        first = f.now.load("i64")
        with f.loop(first.like(0), f.steps, 1) as step:
            f.now.store(now := first + step)
            random, goes_on = (
                f.random.at(step * self.header.first_given),
                (step + 1).compare("<", f.steps),
            )
            _Step(self, f, width, now, random, goes_on).write()


class _Step:
    def __init__(
        self, plan: StepLoop, f: Function, width: int, now: Value, random: Value, goes_on: Value
    ) -> None:
        """`goes_on` is whether this call of the loop takes another step."""
        self._plan, self._f, self._width, self._now = plan, f, width, now
        self._random, self._goes_on = random, goes_on
        periods = {part.period for part in (*plan.groups, *plan.models, *plan.ticks)}
        self._phases = {period: now % period for period in sorted(periods)}
        self._null, self._listed = Value(f, "null", "ptr"), f.scratch(MOST_BITS)

    def write(self) -> None:
        plan, header = self._plan, self._plan.header
        self._prepare_models()
        self._serve(Service.TICK_EARLY, header.early_clocked)
        for index in range(header.early_taps):
            self._respond(index)
        self._serve(Service.SET_DRIVE, header.gaussian_lanes or header.injected_lanes)
        self._step_groups()
        self._fetch_ahead()
        built_in = header.first_model + header.lanes - header.first_source
        self._serve(Service.STEP_BUILT_IN, built_in or header.clocked > header.early_clocked)
        for index in range(header.early_taps, len(plan.taps)):
            self._respond(index)
        self._run_ticks()
        with_rings = [(index, model) for index, model in enumerate(plan.models) if model.ring_rows]
        for index, _ in self._when_due(with_rings, lambda x: _timetable(x[1])):
            self._call_back(len(Service) + len(plan.taps) + len(plan.ticks) + index)
        with self._f.when(((self._now + 1) % OLDEST_STAMP).compare("==", 0)):
            self._serve(Service.RENEW_STAMPS, plan.models)

    def _when_due(
        self, parts: Iterable[Any], timetable: Callable[[Any], Timetable]
    ) -> Iterator[Any]:
        """Yields each part inside a test of its timetable, which neighbours may share."""
        for shared, alike in groupby(parts, timetable):
            with self._f.when(self._is_due(shared)):
                yield from alike

    def _is_due(self, timetable: Timetable) -> Value | None:
        """None if it always is."""
        period, first_step, steps = timetable
        late = self._phases[period] - first_step
        return late.result(f"icmp ult {late}, {steps}", "i1") if steps < period else None

    def _prepare_models(self) -> None:
        clocks, signals = iter(self._plan.clocks), iter(self._plan.signals)
        for group in self._when_due(self._plan.groups, _timetable):
            is_timed = group.clocks == 1 and group.period > 1
            for clock in islice(clocks, group.clocks):
                self._set_clock(clock, self._phases[group.period] if is_timed else None)
            for signal in islice(signals, group.signals):
                self._copy(signal, fills_group=signal.length == group.neurons)
        for clock in clocks:
            self._set_clock(clock)

    def _set_clock(self, clock: Any, phase: Value | None = None) -> None:
        """A clock that sets its group's timetable has that `phase`, which spares a division."""
        state = {
            name: self._f.origin.at(clock.state + x.offset) for name, x in _CLOCK.fields.items()
        }
        steps = ((phase or self._now) + 1).cast("sitofp", "double")
        if not phase:
            period, zero = state["period"].load("double"), steps.like(0.0)
            turns = zero.compare("<", period).choose((steps / period).intrinsic("floor"), zero)
            rest = (turns * -1.0).intrinsic("fma", period, steps)
            steps = zero.compare("<", rest).choose(rest, rest + period)
        state["time"].store((steps * state["dt"].load("double")).cast("fptrunc", "float"))

    def _copy(self, signal: Any, fills_group: bool) -> None:
        """Whole cells go at once. The last may be filled up, unless a neighbour has its rest."""
        f, length, done = self._f, signal.length, 0
        variable, copy = f.origin.at(signal.offset), f.origin.at(signal.copy)
        is_straight = signal.stride == CELL_LANES and not signal.shift and signal.last + 1 >= length
        if signal.last == 0 or is_straight:
            done = whole_cells(length) if fills_group else length - length % CELL_LANES
            for i in f.range(0, done, CELL_LANES):
                values = (
                    variable.at(i).load("float", CELL_LANES) if signal.last else variable.load()
                )
                copy.at(i).store(values.splat(CELL_LANES))
        for i in f.range(done, length, 1):
            copy.at(i).store(variable.at(word_of(signal, i)).load())

    def _respond(self, index: int) -> None:
        f, plan, tap = self._f, self._plan, self._plan.taps[index]
        p, handler = plan.projections[tap.projection], plan.handlers[index]
        spikes = None if tap.longest_delay else Spikes(f, plan.header, tap, self._now)
        with f.when(spikes.any if spikes else None):
            if not spikes or len(plan.taps) > _MOST_INLINED:
                self._call_back(len(Service) + index)
            elif can_deliver(plan.header, p, tap, self._width):
                deliver(f, plan.header, p, spikes)
                self._fetch_ahead()
            elif handler and is_narrow(tap):
                self._handle(*handler, p, spikes)
            else:
                self._call_back(len(Service) + index)

    def _handle(self, program: int, walk: Any, p: Any, spikes: Spikes) -> None:
        zero = self._now.like(0)
        if walk == Walk.LISTED_ROWS:
            for rows, length in spikes.in_rounds(self._listed):
                self._run(program, p.weight, zero, length, rows, zero)
            return
        with spikes.each() as (neuron, count, _):
            spiked = zero.like(1) if count is None else count.cast("zext", "i64")
            with self._f.loop(zero, spiked, 1) as spike:
                self._run(program, p.weight, neuron, neuron + 1, self._null, spike)

    def _step_groups(self) -> None:
        zero = self._now.like(0)
        if any(group.steps < group.period for group in self._plan.groups):
            self._silence_models()
        for timetable, alike in groupby(sorted(self._plan.groups, key=_timetable), _timetable):
            # Their passes take turns, so that one group works while another waits for its sum.
            passes = [(turn, group) for group in alike for turn in range(group.sums + 1)]
            with self._f.when(self._is_due(timetable)):
                steps_again = self._steps_again(timetable)
                for turn, group in sorted(passes, key=lambda x: x[0]):
                    program, random = group.first_program + turn, self._random.at(group.first_lane)
                    self._run(program, 0, zero, zero.like(group.lanes), random, steps_again)
                    if self._plan.programs[program].reduction:
                        reduce(self._f, self._plan.programs[program], group.neurons)
                    self._fetch_ahead()

    def _steps_again(self, timetable: Timetable) -> Value:
        """1 if a group that is due will also take the next step in this call, and else 0."""
        period, first_step, steps = timetable
        again = self._goes_on
        if steps < period:
            again &= self._phases[period].compare("<", first_step + steps - 1)
        return again.cast("zext", "i64")

    def _fetch_ahead(self) -> None:
        """Has some more of the next agent's state fetched; see cuda_kernels/cpu/prefetcher.h."""
        with self._f.when(self._f.fetches.compare("!=", 0)):
            self._call_back(Service.FETCH_AHEAD)

    def _silence_models(self) -> None:
        f, header = self._f, self._plan.header
        row = self._now & header.history_rows - 1
        history = f.origin.at(row * header.history_words).at(header.history)
        counts = f.origin.at(header.multiplicity)
        first, counted, end = header.first_model, header.first_counted, header.first_source
        _clear(history.at(first // 8, "i8"), (end - first) // 8)
        _clear(counts.at(row * (header.lanes - counted), "i8"), end - counted)

    def _run_ticks(self) -> None:
        f, plan = self._f, self._plan
        # Only ticks that can fall on one step need to keep their order.
        common = math.gcd(*(tick.period for tick in plan.ticks))
        ticks = sorted(enumerate(plan.ticks), key=lambda x: x[1].first % common)
        for timetable, alike in groupby(ticks, lambda x: Timetable.of_tick(x[1])):
            indices = [index for index, _ in alike]
            with f.when(self._is_due(timetable)):
                if not self._are_independent(indices):
                    self._tick(indices)
                    continue
                # Every other time they go backwards, and so start with what is still in the cache.
                turn = self._now // timetable.period & 1
                for parity, order in enumerate((indices, indices[::-1])):
                    with f.when(turn.compare("==", parity)):
                        self._tick(order)

    def _are_independent(self, indices: list[int]) -> bool:
        """Whether these are several ticks, of which none leaves anything for another."""
        plan = self._plan
        ticks = [plan.ticks[index] for index in indices]
        shares = any(plan.once[index] for index in indices) or any(
            plan.programs[tick.program].reduction for tick in ticks
        )
        return not shares and 1 < len(ticks) == len({tick.projection for tick in ticks})

    def _tick(self, indices: list[int]) -> None:
        plan = self._plan
        for index in indices:
            tick = plan.ticks[index]
            has_begun = self._now.like(tick.first - 1).compare("<=", self._now)
            with self._f.when(has_begun if tick.first > tick.period else None):
                if once := plan.once[index]:
                    self._run_once(*once)
                else:
                    self._call_back(len(Service) + len(plan.taps) + index)
                    self._fetch_ahead()

    def _run_once(self, instructions: bytes, ports: tuple[Any, ...]) -> None:
        registers = {x.reg: self._f.origin.at(x.offset).load("float", 1) for x in ports}
        execute(instructions, registers)
        for port in (x for x in ports if x.stores and x.source == Source.VARIABLE):
            self._f.origin.at(port.offset).store(real(registers[port.reg]))

    def _run(
        self, program: int, origin: int, begin: Value, end: Value, listed: Value, spike: Value
    ) -> None:
        routine = self._f.routines.at(2 * program, "ptr").load("ptr")
        routine.call(self._f.origin.at(origin), self._now, begin, end, listed, self._null, spike)

    def _serve(self, service: Any, is_needed: object) -> None:
        if is_needed:
            self._call_back(service)

    def _call_back(self, index: int) -> None:
        function, *arguments = (
            self._f.callbacks.at(3 * index + i, "ptr").load("ptr") for i in range(3)
        )
        function.call(self._f.agent, *arguments)


def _clear(place: Value, size: int) -> None:
    f = place.function
    arguments = place, f.constant(0, "i8"), f.constant(size, "i64"), Value(f, "false", "i1")
    f.write(f.callee("void", "llvm.memset.p0.i64", arguments))


def _timetable(part: Any) -> Timetable:
    return Timetable(part.period, part.first_step, part.steps)
