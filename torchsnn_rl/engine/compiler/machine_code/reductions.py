"""A population's sum, mean or maximum, in the order of cuda_kernels/model/programs/reductions.h."""

import math
from typing import Any

from torchsnn_rl.engine.compiler.machine_code.arithmetic import at_least
from torchsnn_rl.engine.compiler.machine_code.ir import Function, Value
from torchsnn_rl.engine.fields import CELL_LANES, RUN_OF_TERMS, Reduction

_UNROLLED = 8 * CELL_LANES


def reduce(f: Function, program: Any, count: int) -> None:
    """Reduces the first `count` of the terms that the program has stored."""
    is_max = program.reduction == Reduction.MAX
    none = f.constant([-math.inf if is_max else 0.0] * CELL_LANES, "float")
    terms, zero = f.origin.at(program.terms), f.constant(0, "i64")

    def combined(total: Value, term: Value) -> Value:
        if not is_max:
            return total + term
        return term.compare("==", term).choose(at_least(total, term), term)

    def run_of(first: Value, length: int) -> Value:
        run, whole = none, length - length % CELL_LANES
        if whole <= _UNROLLED:
            for start in range(0, whole, CELL_LANES):
                run = combined(run, first.at(start).load("float", CELL_LANES))
        else:
            with f.repeat(lambda _, index: index.compare("<", whole), run, zero) as values:
                run, index = values
                term = first.at(index).load("float", CELL_LANES)
                values[:] = combined(run, term), index + CELL_LANES
            run = values[0]
        if whole < length:
            inside = f.constant([whole + lane < length for lane in range(CELL_LANES)], "i1")
            run = combined(run, inside.choose(first.at(whole).load("float", CELL_LANES), none))
        return run

    total, last = none, (count - 1) // RUN_OF_TERMS * RUN_OF_TERMS
    if last:
        with f.repeat(lambda _, first: first.compare("<", last), total, zero) as runs:
            total, first = runs
            runs[:] = combined(total, run_of(terms.at(first), RUN_OF_TERMS)), first + RUN_OF_TERMS
        total = runs[0]
    total = combined(total, run_of(terms.at(last), count - last))
    while total.lanes > 1:
        half = total.lanes // 2
        total = combined(total.pick(range(half)), total.pick(range(half, 2 * half)))
    total = total / float(count) if program.reduction == Reduction.MEAN else total
    f.origin.at(program.totals).store(total)
