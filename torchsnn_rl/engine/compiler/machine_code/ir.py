"""Writes one function in LLVM's intermediate representation."""

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

Operand: TypeAlias = "Value | float"

_INTEGER = {"+": "add", "-": "sub", "*": "mul", "&": "and", "|": "or", "^": "xor"}
_INTEGER |= {"<<": "shl", ">>": "lshr", "//": "udiv", "%": "urem"}
_FLOAT = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_COMPARISONS = {"<": ("olt", "slt"), "<=": ("ole", "sle"), "==": ("oeq", "eq"), "!=": ("une", "ne")}
_REALS = {"float": "f32", "double": "f64"}
ROUTINE = dict(origin="ptr", now="i64", begin="i64", end="i64", list="ptr", amounts="ptr")
ROUTINE |= {"spike": "i64"}
"""The arguments of `Routine` in cuda_kernels/plan.h."""


@dataclass(frozen=True)
class Value:
    """A number or a vector of them. Its operators write instructions, and `>>` brings in zeros."""

    function: "Function"
    name: str
    element: str
    lanes: int = 0
    """0 for a single number."""

    @property
    def type(self) -> str:
        return type_of(self.element, self.lanes)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, other: Operand) -> "Value":
        """`other` with this value's type."""
        if isinstance(other, Value):
            return other.splat(self.lanes)
        return self.function.constant([other] * self.lanes or other, self.element)

    def _binary(self, symbol: str, other: Operand) -> "Value":
        operation = (_FLOAT if self.element in _REALS else _INTEGER)[symbol]
        return self.result(f"{operation} {self}, {self.like(other).name}")

    def __add__(self, other: Operand) -> "Value":
        return self._binary("+", other)

    def __sub__(self, other: Operand) -> "Value":
        return self._binary("-", other)

    def __mul__(self, other: Operand) -> "Value":
        return self._binary("*", other)

    def __truediv__(self, other: Operand) -> "Value":
        return self._binary("/", other)

    def __floordiv__(self, other: Operand) -> "Value":
        return self._binary("//", other)

    def __mod__(self, other: Operand) -> "Value":
        return self._binary("%", other)

    def __and__(self, other: Operand) -> "Value":
        return self._binary("&", other)

    def __or__(self, other: Operand) -> "Value":
        return self._binary("|", other)

    def __xor__(self, other: Operand) -> "Value":
        return self._binary("^", other)

    def __lshift__(self, other: Operand) -> "Value":
        return self._binary("<<", other)

    def __rshift__(self, other: Operand) -> "Value":
        return self._binary(">>", other)

    def compare(self, symbol: str, other: Operand) -> "Value":
        of_floats, of_integers = _COMPARISONS[symbol]
        test = f"fcmp {of_floats}" if self.element in _REALS else f"icmp {of_integers}"
        return self.result(f"{test} {self}, {self.like(other).name}", "i1")

    def choose(self, yes: "Value", no: Operand) -> "Value":
        return yes.result(f"select {self}, {yes}, {yes.like(no)}")

    def cast(self, how: str, element: str) -> "Value":
        return self.result(f"{how} {self} to {type_of(element, self.lanes)}", element)

    def intrinsic(self, name: str, *others: Operand) -> "Value":
        """One of LLVM's functions whose arguments and result all have this value's type."""
        element = _REALS.get(self.element, self.element)
        suffix = f"v{self.lanes}{element}" if self.lanes else element
        arguments = [self, *map(self.like, others)]
        return self.result(self.function.callee(self.type, f"llvm.{name}.{suffix}", arguments))

    def lowest_bit(self) -> "Value":
        """The index of the lowest bit that is set, as an i64. There must be one."""
        arguments = self, Value(self.function, "true", "i1")
        index = self.result(self.function.callee(self.type, f"llvm.cttz.{self.element}", arguments))
        return index if self.element == "i64" else index.cast("trunc", "i64")

    def splat(self, lanes: int) -> "Value":
        if self.lanes == lanes:
            return self
        return self.function.vector([self]).pick([0] * lanes)

    def pick(self, lanes: Sequence[int], more: "Value | None" = None) -> "Value":
        """Shuffles lanes into a new vector. Indices past this vector's end select from `more`."""
        order = self.function.constant(list(lanes), "i32")
        text = f"shufflevector {self}, {more or self}, {order}"
        return self.function.emit(text, self.element, len(lanes))

    def lane(self, index: int) -> "Value":
        return self.function.emit(f"extractelement {self}, i32 {index}", self.element)

    def result(self, text: str, element: str = "") -> "Value":
        return self.function.emit(text, element or self.element, self.lanes)

    # ---- Of a pointer ----

    def at(self, index: "Value | int", element: str = "i32") -> "Value":
        """This pointer advanced by `index` elements, which are 32-bit words by default."""
        return self.result(f"getelementptr {element}, {self}, {_index(index)}")

    def load(self, element: str = "float", lanes: int = 0, volatile: bool = False) -> "Value":
        text = f"load {'volatile ' * volatile}{type_of(element, lanes)}, {self}, align 1"
        return self.function.emit(text, element, lanes)

    def call(self, *arguments: "Value") -> None:
        self.function.write(f"call void {self.name}({', '.join(map(str, arguments))})")

    def store(self, value: "Value") -> None:
        # Volatile, or LLVM might make it a masked store, which is very slow on some processors.
        self.function.write(f"store volatile {value}, {self}, align 1")


class Function:
    """An LLVM function being written. Its arguments are its attributes."""

    def __init__(self, arguments: Mapping[str, str]) -> None:
        self._arguments = {name: Value(self, f"%{name}", kind) for name, kind in arguments.items()}
        self.declarations: set[str] = set()
        self._lines, self._block = ["entry:"], "entry"

    def __getattr__(self, argument: str) -> Value:
        return self._arguments[argument]

    def definition(self, name: str, attributes: str) -> str:
        head = (
            f"define void @{name}({', '.join(map(str, self._arguments.values()))}) {attributes} {{"
        )
        return "\n".join([head, *self._lines, "ret void", "}"])

    def write(self, line: str) -> None:
        self._lines.append(line)

    def emit(self, text: str, element: str, lanes: int = 0) -> Value:
        value = Value(self, f"%v{len(self._lines)}", element, lanes)
        self.write(f"{value.name} = {text}")
        return value

    def constant(self, numbers: float | Sequence[float], element: str) -> Value:
        if not isinstance(numbers, Sequence):
            return Value(self, _literal(numbers, element), element)
        each = {number: f"{element} {_literal(number, element)}" for number in set(numbers)}
        return Value(self, f"<{', '.join(map(each.__getitem__, numbers))}>", element, len(numbers))

    def vector(self, numbers: Sequence[Value]) -> Value:
        vector = Value(self, "poison", numbers[0].element, len(numbers))
        for lane, number in enumerate(numbers):
            vector = vector.result(f"insertelement {vector}, {number}, i32 {lane}")
        return vector

    def callee(self, result: str, name: str, arguments: Sequence[Value]) -> str:
        """Declares a function, and returns the text of a call."""
        self.declarations.add(f"declare {result} @{name}({', '.join(x.type for x in arguments)})")
        return f"call {result} @{name}({', '.join(map(str, arguments))})"

    def scratch(self, words: int) -> Value:
        value = Value(self, f"%scratch{len(self._lines)}", "ptr")
        self._lines[0] += f"\n{value.name} = alloca [{words} x float], align 64"
        return value

    @contextmanager
    def loop(self, begin: Value, end: Value, step: int) -> Iterator[Value]:
        """Writes a loop over range(begin, end, step) around the body of the `with` block."""
        label, before = f"loop{len(self._lines)}", self._block
        self.write(f"br {begin.compare('<', end)}, label %{label}, label %{label}.done")
        self._start(label)
        index = self.emit(
            f"phi i64 [{begin.name}, %{before}], [%{label}.index, %{label}.next]", "i64"
        )
        yield index
        self.write(f"br label %{label}.next")
        self._start(f"{label}.next")
        self.write(f"%{label}.index = add nsw {index}, {step}")
        goes_on = Value(self, f"%{label}.index", "i64").compare("<", end)
        self.write(f"br {goes_on}, label %{label}, label %{label}.done")
        self._start(f"{label}.done")

    def range(self, begin: int, end: int, step: int) -> Iterator[Value]:
        """Yields the index inside a loop with known bounds, or without one if that runs once."""
        if begin + step < end:
            first = self.constant(begin, "i64")
            with self.repeat(lambda index: index.compare("<", end), first) as values:
                yield values[0]
                values[0] += step
        elif begin < end:
            yield self.constant(begin, "i64")

    @contextmanager
    def repeat(self, goes_on: Callable[..., Value], *first: Value) -> Iterator[list[Value]]:
        """Writes a loop that runs once, and then while `goes_on(*values)`.

        The `with` block gets the list of values, and puts the next ones there. It keeps the last.
        """
        label, before = f"repeat{len(self._lines)}", self._block
        self.write(f"br label %{label}")
        self._start(label)
        place = len(self._lines)
        values = [x.result(f"phi {x.type} [{x.name}, %{before}]") for x in first]
        yield values
        self.write(f"br {goes_on(*values)}, label %{label}, label %{label}.done")
        for line, x in enumerate(values, place):
            self._lines[line] += f", [{x.name}, %{self._block}]"
        self._start(f"{label}.done")

    @contextmanager
    def when(self, condition: Value | None) -> Iterator[None]:
        """Writes a branch around the body of the `with` block. None stands for always."""
        label = f"when{len(self._lines)}"
        if condition:
            self.write(f"br {condition}, label %{label}, label %{label}.done")
            self._start(label)
        yield
        if condition:
            self.write(f"br label %{label}.done")
            self._start(f"{label}.done")

    def _start(self, block: str) -> None:
        self._block = block
        self.write(f"{block}:")


def type_of(element: str, lanes: int) -> str:
    return f"<{lanes} x {element}>" if lanes else element


def _index(index: Value | int) -> str:
    return str(index) if isinstance(index, Value) else f"i64 {index}"


def _literal(number: float, element: str) -> str:
    if element == "double":
        return "0x" + struct.pack(">d", number).hex()
    if element == "float":  # LLVM takes the bits of the double that equals it
        return "0x" + struct.pack(">d", *struct.unpack("f", struct.pack("f", number))).hex()
    bits = int(element[1:])
    return str((int(number) + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1))
