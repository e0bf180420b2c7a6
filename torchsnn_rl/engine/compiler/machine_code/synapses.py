"""The machine code of a rule's program: a loop over some of its synapses.

Offsets count from the first weight, so projections that are laid out alike share their code.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from torchsnn_rl.engine.compiler.machine_code.arithmetic import execute, real
from torchsnn_rl.engine.compiler.machine_code.draws import Draw, Stream
from torchsnn_rl.engine.compiler.machine_code.ir import ROUTINE, Function, Value
from torchsnn_rl.engine.fields import CELL_LANES, NOWHERE, Source, Walk

_DRAWS = Source.UNIFORM, Source.NORMAL
_SHORT_PROGRAM = 4
"""So few instructions take less time than gathering their operands into vectors would."""
_PLACES = "row_start", "pre", "post", "constants"


class _Steady(NamedTuple):
    """What is the same in each pass of a loop: registers, and results of instructions."""

    registers: dict[int, Any]
    done: dict[int, Value]


class SynapseRoutine(NamedTuple):
    """Writes a rule program's loop. Its fields are all that the code depends on: its cache key."""

    instructions: bytes
    ports: tuple[Any, ...]
    result: int
    walk: Any
    projection: Any
    guard: "SynapseRoutine | None" = None
    """A program whose result says whether a row has any work."""
    terms: int | None = None
    """The offset of the variable whose values are added up by column, and not stored."""
    row_length: int = 0
    """That of every row, if they are known to be equal."""

    @classmethod
    def of(
        cls, instructions: bytes, ports: Sequence[Any], result: int, walk: Any, projection: Any
    ) -> "SynapseRoutine":
        """Makes a routine from table entries, with offsets relative to the projection."""
        origin, unplaced = projection.weight, (*_DRAWS, Source.NOW, Source.SINCE_TICK)
        ports = [x if x.source in unplaced else x._replace(offset=x.offset - origin) for x in ports]
        kept = {
            name: getattr(projection, name)
            for name in ("full", "skipped", "width", "rows", "slots")
        }
        kept |= {name: getattr(projection, name) - origin for name in _PLACES}
        return cls(instructions, tuple(ports), result, walk, type(projection)(**kept))

    @property
    def draws(self) -> bool:
        return any(port.source in _DRAWS for port in self.ports)

    @property
    def arguments(self) -> Mapping[str, str]:
        return ROUTINE

    def write(self, f: Function, lanes: int) -> None:
        if self.walk == Walk.LISTED and len(self.instructions) // 8 <= _SHORT_PROGRAM:
            lanes = 1
        steady = self._with(_Steady({}, {}), self._of_all_synapses(f, lanes))
        if self.walk == Walk.COLUMN:
            self._column(f, lanes, steady)
        elif self.walk in (Walk.ROWS, Walk.LISTED_ROWS, Walk.COLUMN_SUMS):
            self._rows(f, lanes, steady)
        elif self.walk == Walk.EXACT_SLOTS:
            self._exact_slots(f, lanes, steady)
        else:
            with f.loop(f.begin, f.end, lanes) as first:
                slots: _Indices = _Run(first, lanes)
                if self.walk == Walk.LISTED:
                    last = self.projection.slots - 1  # Python can write anything into the arena
                    slots = _Scattered(
                        [x.intrinsic("umin", last) for x in slots.indices_in(f.list)], lanes
                    )
                self._run(f, _Synapses(f, self, slots), steady, first - f.begin)

    def _with(self, steady: _Steady, more: dict[int, Any]) -> _Steady:
        registers = steady.registers | more
        return _Steady(registers, execute(self.instructions, dict(registers), steady.done))

    def _of_all_synapses(self, f: Function, lanes: int) -> dict[int, Any]:
        """The registers that are the same for all synapses."""
        steady: dict[int, Any] = {}
        for port in self.ports:
            if port.source in (Source.CONSTANT, Source.SHARED):
                steady[port.reg] = f.origin.at(port.offset).load().splat(lanes)
            if port.source == Source.NOW:
                stamp = (f.now + 1).cast("trunc", "i32").splat(lanes)
                steady[port.reg] = stamp.cast("bitcast", "float")
            if port.source == Source.SINCE_TICK:
                steps = (f.now + port.shift) % port.last + 1
                steady[port.reg] = steps.cast("trunc", "i32").splat(lanes)
            if port.source in _DRAWS:
                key = f.origin.at(self.projection.constants).load("i64")
                number = (f.spike << 32) + port.offset
                steady[port.reg] = Draw(key, f.now, number, port.source == Source.NORMAL)
        return steady

    def _rows(self, f: Function, lanes: int, steady: _Steady) -> None:
        p, guard = self.projection, self.guard
        if p.full and p.width <= lanes:  # each row is one vector, of the same post neurons
            first = _Synapses(f, self, _Run(zero := f.begin.like(0), lanes), {Source.POST: zero})
            posts = (port for port in self.ports if port.source == Source.POST)
            steady = self._with(steady, {port.reg: first.load(port) for port in posts})
        shared = guard._of_all_synapses(f, 1) if guard else {}
        with f.loop(f.begin, f.end, 1) as row:
            if self.walk == Walk.LISTED_ROWS:
                (row,) = _Run(row, 1).indices_in(f.list)
            with f.when(guard and guard._holds(f, row, shared)):
                self._row(f, row, lanes, steady)

    def _holds(self, f: Function, row: Value, shared: Mapping[int, Any]) -> Value:
        """Whether this program's result is true for the row."""
        registers = {**shared, **self._of_one_neuron(f, Source.PRE, row, 1)}
        execute(self.instructions, registers)
        return real(registers[self.result]).lane(0).compare("!=", 0)

    def _row(self, f: Function, row: Value, lanes: int, steady: _Steady) -> None:
        p = self.projection
        steady = self._with(steady, self._of_one_neuron(f, Source.PRE, row, lanes))

        def run(start: Value, index: Value, left: Value | None) -> None:
            inside = left and f.constant(range(lanes), "i32").compare(
                "<", left.cast("trunc", "i32")
            )
            posts = {Source.POST: index} if p.full else {}
            self._run(
                f, _Synapses(f, self, _Run(start + index, lanes, inside), posts), steady, index
            )

        if p.full:
            for index in f.range(0, p.width, lanes):
                run(row * p.width, index, row.like(p.width) - index if p.width % lanes else None)
        else:
            starts = _Run(row, 2).indices_in(f.origin.at(p.row_start))
            start, end = (index.intrinsic("umin", p.slots) for index in starts)
            with f.loop(row.like(0), end - start, lanes) as index:
                run(start, index, end - start - index)
        self._store_of_one_neuron(f, Source.PRE, row, steady)

    def _column(self, f: Function, lanes: int, steady: _Steady) -> None:
        p = self.projection
        steady = self._with(steady, self._of_one_neuron(f, Source.POST, f.begin + p.skipped, lanes))

        def run(row: Value, count: int) -> None:
            first = row * p.width + f.begin
            slots = _Scattered([first + lane * p.width for lane in range(count)], lanes)
            self._run(f, _Synapses(f, self, slots, {Source.PRE: row}), steady, row)

        whole = p.rows - p.rows % lanes
        for row in f.range(0, whole, lanes):
            run(row, lanes)
        if whole < p.rows:
            run(f.begin.like(whole), p.rows - whole)
        self._store_of_one_neuron(f, Source.POST, f.begin + p.skipped, steady)

    def _exact_slots(self, f: Function, lanes: int, steady: _Steady) -> None:
        p, whole = self.projection, f.begin + ((f.end - f.begin) & -lanes)
        with f.loop(f.begin, whole, lanes) as first:
            posts = {Source.POST: first % p.width} if p.full else {}
            self._run(f, _Synapses(f, self, _Run(first, lanes), posts, False), steady, first)
        with f.loop(whole, f.end, lanes) as first:
            rest = [(first + lane).intrinsic("umin", f.end - 1) for lane in range(lanes)]
            self._run(f, _Synapses(f, self, _Scattered(rest, lanes)), steady, first)

    def _of_one_neuron(self, f: Function, side: Any, index: Value, lanes: int) -> dict[int, Value]:
        """The registers that are the same along a row, or along a column."""
        ports = (port for port in self.ports if port.source == side)
        return {
            x.reg: f.origin.at(word_of(x, index)).at(x.offset).load().splat(lanes) for x in ports
        }

    def _store_of_one_neuron(self, f: Function, side: Any, index: Value, steady: _Steady) -> None:
        """Keeps the new values of a neuron's copies, which are the same in all lanes."""
        if ports := [port for port in self.ports if port.source == side and port.stores]:
            execute(self.instructions, registers := dict(steady.registers), steady.done)
            for x in ports:
                f.origin.at(word_of(x, index)).at(x.offset).store(real(registers[x.reg]).lane(0))

    def _run(self, f: Function, synapses: "_Synapses", steady: _Steady, index: Value) -> None:
        registers = {}
        for port in self.ports:
            if isinstance(value := steady.registers.get(port.reg), Draw):
                registers[port.reg] = value(synapses.stream)
            elif value or port.loads:
                registers[port.reg] = value or synapses.load(port)
        execute(self.instructions, registers, steady.done)
        for port in (x for x in self.ports if x.stores and x.source == Source.VARIABLE):
            if port.offset == self.terms:
                assert isinstance(synapses.slots, _Run)
                sums, terms = synapses.slots._replace(first=index), f.origin.at(port.offset)
                sums.store(terms, sums.load(terms) + real(registers[port.reg]))
            else:
                synapses.slots.store(f.origin.at(port.offset), real(registers[port.reg]))
        if self.result != NOWHERE:
            f.amounts.at(index).store(real(registers[self.result]))


class _Run(NamedTuple):
    """Consecutive indices. Only the lanes that are `inside` may change."""

    first: Value
    lanes: int
    inside: Value | None = None

    def load(self, array: Value) -> Value:
        return array.at(self.first).load("float", self.lanes)

    def store(self, array: Value, values: Value) -> None:
        kept = self.inside.choose(values, self.load(array)) if self.inside else values
        array.at(self.first).store(kept)

    def each(self) -> list[Value]:
        return [self.first + lane for lane in range(self.lanes)]

    def indices_in(self, array: Value) -> list[Value]:
        places = (array.at(self.first).at(lane) for lane in range(self.lanes))
        return [place.load("i32").cast("zext", "i64") for place in places]

    def numbers(self) -> Value:
        lanes = self.first.function.constant(range(self.lanes), "i32")
        return lanes + self.first.cast("trunc", "i32")


class _Scattered(NamedTuple):
    """Arbitrary indices, to gather and scatter by. The last one pads the vector."""

    indices: list[Value]
    lanes: int

    def load(self, array: Value) -> Value:
        return self._vector([array.at(index).load() for index in self.indices])

    def store(self, array: Value, values: Value) -> None:
        for lane, index in enumerate(self.indices):
            array.at(index).store(values.lane(lane))

    def each(self) -> list[Value]:
        return self.indices

    def indices_in(self, array: Value) -> list[Value]:
        return [array.at(index).load("i32").cast("zext", "i64") for index in self.indices]

    def numbers(self) -> Value:
        return self._vector(self.indices).cast("trunc", "i32")

    def _vector(self, numbers: list[Value]) -> Value:
        return numbers[0].function.vector(numbers + numbers[-1:] * (self.lanes - len(numbers)))


_Indices = _Run | _Scattered


@dataclass
class _Synapses:
    """The synapses that one vector holds."""

    f: Function
    routine: SynapseRoutine
    slots: _Indices
    rising: Mapping[int, Value] = field(default_factory=dict)
    """For a side on which the neurons rise by one from lane to lane, the first of them."""
    aligned: bool = True
    """Whether that first neuron is a multiple of the lanes."""
    _neurons: dict[int, list[Value]] = field(default_factory=dict)

    @cached_property
    def stream(self) -> Stream:
        return Stream.numbered(self.slots.numbers())

    def load(self, port: Any) -> Value:
        array, p, lanes = self.f.origin.at(port.offset), self.routine.projection, self.slots.lanes
        if port.source not in (Source.PRE, Source.POST):
            return self.slots.load(array)
        is_pre = port.source == Source.PRE
        ends, skipped, count = (p.pre, 0, p.rows) if is_pre else (p.post, p.skipped, p.width)
        first = skipped + port.shift
        in_one_piece = port.stride == CELL_LANES or (self.aligned and first % lanes == 0)
        is_inside = 0 <= first <= port.last + 1 - count
        if port.source in self.rising and in_one_piece and is_inside:
            return _Run(_spread(self.rising[port.source] + first, port), lanes).load(array)
        has_short_rows = self.routine.walk == Walk.SLOTS and p.full and p.width <= lanes
        if has_short_rows and port.stride == CELL_LANES and is_inside:
            return self._along_short_rows(array.at(first), is_pre)
        if ends not in self._neurons:
            if is_pre and (length := self.routine.row_length):
                self._neurons[ends] = [slot // length for slot in self.slots.each()]
            else:
                self._neurons[ends] = self.slots.indices_in(self.f.origin.at(ends))
        return _Scattered([word_of(port, x) for x in self._neurons[ends]], lanes).load(array)

    def _along_short_rows(self, array: Value, is_pre: bool) -> Value:
        """Shuffles a vector of the neurons' values, by the column in which the slots begin."""
        assert isinstance(self.slots, _Run)
        first, lanes, width = self.slots.first, self.slots.lanes, self.routine.projection.width
        neurons = array.at(first // width if is_pre else 0).load("float", lanes)

        def from_column(column: int) -> Value:
            slots = range(column, column + lanes)
            return neurons.pick([slot // width if is_pre else slot % width for slot in slots])

        values, step = from_column(0), math.gcd(lanes, width)
        for column in range(step, width, step):
            values = (first % width).compare("==", column).choose(from_column(column), values)
        return values


def word_of(port: Any, index: Value) -> Value:
    """Where the port finds the variable of a row or a target."""
    return _spread((index + port.shift if port.shift else index).intrinsic("umin", port.last), port)


def _spread(lane: Value, port: Any) -> Value:
    if port.stride == CELL_LANES:
        return lane
    return (lane >> 4) * port.stride + (lane & CELL_LANES - 1)
