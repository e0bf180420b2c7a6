"""Machine code that reads a tap's spikes from the history, and delivers them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torchsnn_rl.engine.compiler.machine_code.arithmetic import at_least, at_most
from torchsnn_rl.engine.compiler.machine_code.ir import Function, Value
from torchsnn_rl.engine.fields import CELL_LANES, CELL_WORDS, SIGNS, Event, RuleCode, place_in_cell

MOST_BITS = 256
_MOST_SUMS = 8
"""The vectors in which a delivery adds up its rows. They must fit the registers."""


def is_narrow(tap: Any) -> bool:
    """Whether the tap's spikes fit one integer."""
    return bool(tap.first_lane % CELL_LANES + tap.lanes <= MOST_BITS and not tap.longest_delay)


class Spikes:
    """Those that a tap hears in this step."""

    def __init__(self, f: Function, header: Any, tap: Any, now: Value) -> None:
        self._f, self._header, self._tap = f, header, tap
        self._row = (now - tap.lag) & header.history_rows - 1
        self._history = f.origin.at(self._row * header.history_words).at(header.history)
        if is_narrow(tap):
            self._bits = self._bits_of(tap.first_lane, tap.lanes)
            self.any = self._bits.compare("!=", 0)
        else:
            self.any = self._any_of_many()

    @contextmanager
    def each(self, *carried: Value) -> Iterator[tuple[Value, Value | None, list[Value]]]:
        """Loops over the neurons that spiked, of which there must be one.

        It gives the index, the number of spikes unless that is always 1, and a list of carried
        values as `Function.repeat` does.
        """
        f, header, tap = self._f, self._header, self._tap
        with f.repeat(lambda *x: x[-1].compare("!=", 0), *carried, self._bits) as values:
            left, count = values[-1], None
            index, values[-1] = left.lowest_bit(), left & (left - 1)
            if tap.first_lane >= header.first_counted:
                byte = self._row * (header.lanes - header.first_counted) + index
                counts = f.origin.at(header.multiplicity).at(byte, "i8")
                count = counts.at(tap.first_lane - header.first_counted, "i8").load("i8")
            yield index, count, values

    def in_rounds(self, space: Value) -> Iterator[tuple[Value, Value]]:
        """Yields a list of the neurons that spiked and its length, inside a loop: next come those
        that spiked twice, and so on. `space` has room for all the neurons."""
        zero = self._row.like(0)
        with self._f.repeat(lambda done, most: done.compare("<", most), zero, zero) as rounds:
            done = rounds[0]
            with self.each(zero, zero) as (index, count, values):
                length, most, _ = values
                spikes = count.cast("zext", "i64") if count else zero.like(1)
                space.at(length).store(index.cast("trunc", "i32"))
                values[0] = length + done.compare("<", spikes).cast("zext", "i64")
                values[1] = most.intrinsic("umax", spikes)
            yield space, values[0]
            rounds[:] = done + 1, values[1]

    def _bits_of(self, first: int, lanes: int) -> Value:
        cell, skipped = divmod(first, CELL_LANES)
        cells = -(-(skipped + lanes) // CELL_LANES)
        place, integer = self._history.at(cell, "i16"), f"i{-(-cells // 4) * 64}"
        if self._tap.lag > 1:
            bits = place.load(integer)
        else:  # a load that spans several recent stores would have to wait for them
            bits = place.load("i16", volatile=True).cast("zext", integer)
            for k in range(1, cells):
                piece = place.at(k, "i16").load("i16", volatile=True)
                bits |= piece.cast("zext", integer) << k * CELL_LANES
        return (bits >> skipped) & (1 << lanes) - 1

    def _any_of_many(self) -> Value:
        first, end = self._tap.first_lane, self._tap.first_lane + self._tap.lanes
        begin, last = first // 64 + 1, (end - 1) // 64
        heard = self._bits_of(first, 64 * begin - first) | self._bits_of(64 * last, end - 64 * last)
        start = heard, heard.like(begin)
        with self._f.repeat(lambda _, word: word.compare("<", last), *start) as values:
            heard, word = values
            values[:] = heard | self._history.at(word, "i64").load("i64"), word + 1
        return values[0].compare("!=", 0)


def can_deliver(header: Any, p: Any, tap: Any, width: int) -> bool:
    """Whether `deliver` takes the tap: its weights are a small matrix, onto a model or an input."""
    is_matrix = p.dense if p.rule == RuleCode.STATIC else p.full and p.rule == RuleCode.MODEL
    is_small = p.targets * len(_channels(header, p)) <= _MOST_SUMS * width
    onto_model = p.input or p.first_target >= header.first_model
    return bool(
        tap.event == Event.ARRIVAL and is_narrow(tap) and is_matrix and is_small and onto_model
    )


def deliver(f: Function, header: Any, p: Any, spikes: Spikes) -> None:
    """Adds the rows that spiked to their targets, as cuda_kernels/model/rules/fixed.h does."""
    channels, cells = _channels(header, p), p.targets // CELL_LANES
    places = [f.origin.at(first + k * stride) for first, stride in channels for k in range(cells)]
    with spikes.each(*(x.load("float", CELL_LANES) for x in places)) as (row, count, sums):
        weights = f.origin.at(row * (p.targets if p.dense else p.width))
        for k in range(cells):
            column = k * CELL_LANES - (0 if p.dense else p.skipped)
            amount = weights.at(p.weight + column).load("float", CELL_LANES)
            amount = amount * count.cast("uitofp", "float") if count else amount
            present = [0 <= column + lane < p.width for lane in range(CELL_LANES)]
            if not p.dense and not all(present):
                amount = f.constant(present, "i1").choose(amount, 0.0)
            if len(channels) == 1:
                sums[k] += amount
            else:
                sums[k] += at_least(amount, amount.like(0.0))
                sums[cells + k] += at_most(amount, amount.like(0.0))
    for place, total in zip(places, sums, strict=False):
        place.store(total)


def _channels(header: Any, p: Any) -> list[tuple[int, int]]:
    """Where its amounts go, by sign if those differ: an offset, and the words from cell to cell."""
    if p.input:
        return [(p.input, CELL_LANES)]
    cell = header.cells + p.first_target // CELL_LANES * CELL_WORDS
    signs = SIGNS[: 1 if p.signless else 2]
    return [(cell + place_in_cell(f"{x}.first"), CELL_WORDS) for x in signs]
