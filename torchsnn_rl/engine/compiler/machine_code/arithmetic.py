"""A program's instructions over vectors, rounded as cuda_kernels/model/programs/interpreter.h does.

A comparison stays a mask until arithmetic needs it as 1 or 0, and a number of steps stays whole.
"""

import math
import struct
from collections.abc import Callable, Mapping
from typing import Any

from torchsnn_rl.engine.compiler.machine_code.ir import Value
from torchsnn_rl.engine.fields import CELL_LANES, NOWHERE, Op

LIBRARY = "torchsnn_library_functions"
"""The symbol through which machine code calls the kernels' sin, cos and the like."""
_ROUNDER = 1.5 * 2**23 + 126
_ROOT_OF_A_HALF = 0x3F3504F3


def execute(
    instructions: bytes, registers: dict[int, Any], done: Mapping[int, Value] | None = None
) -> dict[int, Value]:
    """Writes the instructions whose operands are known, and returns their results by position.

    A first call before a loop so works out all that is the same in each pass, as `done`.
    """
    x: Any = None
    results = dict(done or {})
    for i, (op, load, b, c, store, low, high) in enumerate(struct.iter_unpack("7Bx", instructions)):
        x = x if load == NOWHERE else registers.get(load)
        operands: Any = [x, *(registers.get(each) for each in (b, c, low, high) if each != NOWHERE)]
        if i not in results and all(isinstance(operand, Value) for operand in operands):
            if op == Op.COMPENSATED_ADD:
                results[i], registers[c] = _compensated_add(*map(real, operands))
            else:
                results[i] = _OPERATIONS[op](*operands)
        x = registers[store] = results.get(i)
    return results


def real(x: Value) -> Value:
    if x.element == "i1":
        return x.choose(x.function.constant([1.0] * x.lanes, "float"), 0.0)
    return x.cast("sitofp", "float") if x.element == "i32" else x


def bits(x: Value) -> Value:
    return x.cast("bitcast", "i32")


def library_function(op: int, x: Value, *second: Value) -> Value:
    if x.lanes == 1:  # the library takes whole vectors
        return library_function(op, *(y.pick([0] * CELL_LANES) for y in (x, *second))).pick([0])
    function = x.function
    values = function.scratch(2 * max(x.lanes, CELL_LANES))
    for index, operand in enumerate((x, *second)):
        values.at(index * x.lanes).store(operand)
    arguments = function.constant(op, "i32"), values, function.constant(x.lanes, "i32")
    function.write(function.callee("void", LIBRARY, arguments))
    return values.load("float", x.lanes)


def _truth(x: Value) -> Value:
    return x if x.element == "i1" else x.compare("!=", 0)


def _where(holds: Value, yes: Value, no: Value) -> Value:
    if yes.element != no.element:
        yes, no = real(yes), real(no)
    return _truth(holds).choose(yes, no)


def at_least(x: Value, bound: Value) -> Value:
    return x.compare("<", bound).choose(bound, x)


def at_most(x: Value, bound: Value) -> Value:
    return bound.compare("<", x).choose(bound, x)


def _compensated_add(
    change: Value, value: Value, residual: Value, low: Value, high: Value
) -> tuple[Value, Value]:
    owed = change + residual
    total = value + owed
    clipped = at_most(at_least(total, low), high)
    return clipped, total.compare("==", clipped).choose(owed - (total - value), 0.0)


def _rounded(x: Value) -> Value:
    size = x.intrinsic("fabs")
    nearest = size.compare("<", 2.0**23).choose(size + 2.0**23 - 2.0**23, size)
    return nearest.intrinsic("copysign", x)


def _exponential(x: Value) -> Value:
    """Inlines the `exp` of cuda_kernels/model/maths.h, which is too frequent for a call."""
    x = at_most(at_least(x, x.like(-87.0)), x.like(89.0))
    shifted = x.intrinsic("fma", 1.44269504, _ROUNDER)
    n = shifted - _ROUNDER
    r = n.intrinsic("fma", 1.90465430e-9, n.intrinsic("fma", -0.693147182, x))
    series = x.like(2 / math.factorial(7))
    for power in reversed(range(7)):
        series = r.intrinsic("fma", series, 2 / math.factorial(power))
    return series * (bits(shifted) << 23).cast("bitcast", "float")


def logarithm(x: Value) -> Value:
    """Inlines that of cuda_kernels/model/functions.h."""
    word = bits(x) - _ROOT_OF_A_HALF
    n = word.result(f"ashr {word}, {word.like(23).name}").cast("sitofp", "float")
    m = ((word & 0x7FFFFF) + _ROOT_OF_A_HALF).cast("bitcast", "float")
    s = (m - 1.0) / (m + 1.0)
    square, series = s * s, x.like(2 / 9)
    for power in (7, 5, 3, 1):
        series = square.intrinsic("fma", series, 2 / power)
    total = n.intrinsic("fma", 0.693147182, n.intrinsic("fma", -1.90465430e-9, s * series))
    outside = x.compare("==", 0.0).choose(x.like(-math.inf), math.nan)
    return x.like(0.0).compare("<", x).choose(x.compare("==", math.inf).choose(x, total), outside)


def _of_reals(operation: Callable[..., Value], of_masks: Any = None) -> Callable[..., Value]:
    def apply(*operands: Value) -> Value:
        masks = of_masks and all(operand.element == "i1" for operand in operands)
        return of_masks(*operands) if masks else operation(*map(real, operands))

    return apply


def _from_the_library(op: int) -> Callable[..., Value]:
    return _of_reals(lambda *operands: library_function(op, *operands))


_OPERATIONS: dict[int, Callable[..., Value]] = {
    Op.COPY: lambda x: x,
    Op.ADD: _of_reals(lambda x, b: x + b),
    Op.SUB: _of_reals(lambda x, b: x - b),
    Op.SUB_FROM: _of_reals(lambda x, b: b - x),
    Op.MUL: _of_reals(lambda x, b: x * b, Value.__and__),
    Op.DIV: _of_reals(lambda x, b: x / b),
    Op.DIV_INTO: _of_reals(lambda x, b: b / x),
    Op.AT_LEAST: _of_reals(at_least, Value.__or__),
    Op.AT_MOST: _of_reals(at_most, Value.__and__),
    Op.BELOW: _of_reals(lambda x, b: x.compare("<", b)),
    Op.NOT_ABOVE: _of_reals(lambda x, b: x.compare("<=", b)),
    Op.ABOVE: _of_reals(lambda x, b: b.compare("<", x)),
    Op.NOT_BELOW: _of_reals(lambda x, b: b.compare("<=", x)),
    Op.EQUAL: _of_reals(lambda x, b: x.compare("==", b)),
    Op.UNEQUAL: _of_reals(lambda x, b: x.compare("!=", b), Value.__xor__),
    Op.WHERE: _where,
    Op.KEEP_IF: lambda x, b, c: _where(b, x, c),
    Op.KEEP_UNLESS: lambda x, b, c: _where(b, c, x),
    Op.SINCE: lambda x, b: (bits(x) - bits(b)) & 0x7FFFFFFF,
    Op.ABS: _of_reals(lambda x: x.intrinsic("fabs")),
    Op.SQRT: _of_reals(lambda x: x.intrinsic("sqrt")),
    Op.ROUND: _of_reals(_rounded),
    Op.EXP: _of_reals(_exponential),
    Op.LOG: _of_reals(logarithm),
    **{op: _from_the_library(op) for op in (Op.FMOD, Op.EXPM1, Op.SIN, Op.COS)},
}
