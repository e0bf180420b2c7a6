"""The machine code of a neuron's program: a loop over the cells of its group."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from torchsnn_rl.engine.compiler.machine_code.arithmetic import bits, execute, real
from torchsnn_rl.engine.compiler.machine_code.draws import Draw, Stream
from torchsnn_rl.engine.compiler.machine_code.ir import ROUTINE, Function, Value
from torchsnn_rl.engine.fields import (
    CELL_LANES,
    CELL_WORDS,
    CHANNELS,
    NOWHERE,
    Source,
    place_in_cell,
)

_LONG_PROGRAM = 16
"""From so many instructions on, two cells go at once, since each operation waits for the last."""


class NeuronRoutine(NamedTuple):
    """Writes a neuron program's loop. Its fields, the cache key, are all that the code needs."""

    instructions: bytes
    ports: tuple[Any, ...]
    result: int
    group: Any
    header: Any
    key: int
    """The offset of the agent's key."""
    noisy: bool
    """Whether some neuron has PoissonNoise."""
    transients: frozenset[int] = frozenset()
    """The offsets of the variables that are not stored if the argument `spike` is 1."""

    @property
    def arguments(self) -> Mapping[str, str]:
        return ROUTINE

    def write(self, f: Function, width: int) -> None:
        steady: dict[int, Any] = {}
        for port in self.ports:
            if port.source in (Source.CONSTANT, Source.SHARED):
                steady[port.reg] = f.origin.at(port.offset)
            if port.source in (Source.UNIFORM, Source.NORMAL):
                key, number = f.origin.at(self.key).load("i64"), f.now.like(port.offset)
                steady[port.reg] = Draw(key, f.now, number, port.source == Source.NORMAL)

        def loop(begin: Value, end: Value, lanes: int) -> None:
            shared = _loaded(steady, lanes)
            if self.group.lanes == CELL_LANES:  # a loop would take longer to compile and to enter
                with f.when(begin.compare("<", end)):
                    self._step(_Cells(self, f, begin.like(0), lanes), shared, {})
                return
            done = execute(self.instructions, dict(shared))
            with f.loop(begin, end, max(lanes, CELL_LANES)) as first:
                self._step(_Cells(self, f, first, lanes), shared, done)

        begin = f.begin
        if len(self.instructions) // 8 >= _LONG_PROGRAM and self.group.lanes >= 4 * CELL_LANES:
            begin = f.begin + ((f.end - f.begin) & -2 * CELL_LANES)
            loop(f.begin, begin, 2 * CELL_LANES)
        loop(begin, f.end, width if self.group.neurons <= width else CELL_LANES)

    def _step(self, cells: "_Cells", steady: dict[int, Any], done: dict[int, Value]) -> None:
        registers = {}
        for port in self.ports:
            if port.source in CHANNELS:
                registers[port.reg] = cells.take_input(CHANNELS[port.source], port.stores)
            elif port.source == Source.CURRENT:
                registers[port.reg] = cells.load("drive")
            elif isinstance(value := steady.get(port.reg), Draw):
                stream = Stream(
                    cells.load("noise_key", "i32"), cells.load("noise_multiplier", "i32")
                )
                registers[port.reg] = value(stream)
            else:
                registers[port.reg] = value or cells.variable(port.offset).load(
                    "float", cells.lanes
                )
        execute(self.instructions, registers, done)
        stored = [port for port in self.ports if port.stores and port.source == Source.VARIABLE]
        values = {port.offset: real(registers[port.reg]) for port in stored}
        for offset in (x for x in values if x not in self.transients):
            cells.variable(offset).store(values[offset])
        if self.result != NOWHERE:
            cells.take_spikes(real(registers[self.result]))
        with cells.f.when(cells.f.spike.compare("==", 0) if self.transients else None):
            for offset in sorted(self.transients):
                cells.variable(offset).store(values[offset])


def _loaded(steady: dict[int, Any], lanes: int) -> dict[int, Any]:
    return {reg: x if isinstance(x, Draw) else x.load().splat(lanes) for reg, x in steady.items()}


class _Cells:
    """The `lanes` neurons from `first` on. It mirrors cuda_kernels/model/programs/neurons.h."""

    def __init__(self, routine: NeuronRoutine, f: Function, first: Value, lanes: int) -> None:
        self._routine, self.f, self._first, self.lanes = routine, f, first, lanes
        self._each = min(lanes, CELL_LANES)
        self._lane = first + routine.group.first_lane
        cell = f.origin.at(self._lane * (CELL_WORDS // CELL_LANES)).at(routine.header.cells)
        self._cells = [cell.at(index * CELL_WORDS) for index in range(lanes // self._each)]

    def variable(self, offset: int) -> Value:
        return self.f.origin.at(self._first).at(offset)

    def load(self, field: str, element: str = "float") -> Value:
        first, *second = (place.load(element, self._each) for place in self._places(field))
        return first.pick(range(self.lanes), *second) if second else first

    def store(self, field: str, values: Value) -> None:
        for index, place in enumerate(self._places(field)):
            place.store(values.pick(range(index * self._each, (index + 1) * self._each)))

    def take_input(self, channel: str, empties: bool) -> Value:
        arrived = self.load(f"{channel}.first")
        if empties:
            self.store(f"{channel}.first", arrived.like(0.0))
        if not self._routine.noisy:
            return arrived
        random = self.f.list.at(self._first - self.f.begin).load("i32", self.lanes)
        return real(random).intrinsic("fma", self.load(f"{channel}.noise_weight"), arrived)

    def take_spikes(self, result: Value) -> None:
        f, header = self.f, self._routine.header
        row = f.now & header.history_rows - 1
        spiked = self.load("v_th").compare("<", result)
        spikes = spiked.cast("zext", "i32")
        if self._routine.group.first_lane >= header.first_counted:
            spikes = spiked.choose(bits(result + 2.0**23) & 0xFF, 0)
            spiked = spikes.compare("!=", 0)
            byte = row * (header.lanes - header.first_counted) + self._lane - header.first_counted
            f.origin.at(header.multiplicity).at(byte, "i8").store(spikes.cast("trunc", "i8"))
        self.store("count", self.load("count", "i32") + spikes)
        mask = f.emit(f"bitcast {spiked} to i{self.lanes}", f"i{self.lanes}")
        history = f.origin.at(row * header.history_words).at(header.history)
        history.at(self._lane >> 3, "i8").store(
            mask.cast("zext", "i16") if self.lanes < CELL_LANES else mask
        )

    def _places(self, field: str) -> list[Value]:
        return [cell.at(place_in_cell(field)) for cell in self._cells]
