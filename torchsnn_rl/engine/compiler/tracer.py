"""Tensors that note in a graph what is done with them, and refuse what no kernel could do.

Each operation also runs on small real tensors, so shapes and types follow PyTorch's own rules.
"""

import contextlib
import numbers
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.engine.compiler.graph import Graph, Node
from torchsnn_rl.engine.compiler.operations import OF_TRUTHS, OPERATIONS, converted

_ABOUT_THE_TYPE = {
    *("dim", "ndim", "dtype", "device", "is_cpu", "is_cuda", "is_floating_point", "is_complex"),
    *("requires_grad", "grad_fn", "is_leaf", "layout", "hash"),
}
_ABOUT_THE_SIZE = {"shape", "size", "numel", "len"}
_RANDOM = {
    *("rand", "randn", "randint", "randperm", "rand_like", "randn_like", "randint_like"),
    *("bernoulli", "binomial", "multinomial", "normal", "poisson", "uniform", "random"),
    *("exponential", "geometric", "cauchy", "log_normal", "standard_gamma"),
}
_TYPES = torch.bool, torch.int32, torch.int64, torch.float32, torch.float64
_SAME_VALUES = {
    *("to", "type", "type_as", "float", "double", "half", "bool", "long", "int", "detach", "data"),
    *("contiguous", "view_as", "expand_as", "broadcast_to", "as_tensor", "pos", "positive"),
}
_AS_NUMBERS = {"__bool__", "__float__", "__int__", "__index__", "item"}
_OPERATORS = "add", "sub", "mul", "truediv", "div", "floordiv", "mod", "pow", "and", "or", "xor"
_IN_PLACE = {f"__i{name}__" for name in _OPERATORS}
CONSTANT = "a parameter or constant must not change in place; write x = x + y"
_NOT_THE_USERS = (
    *(str(Path(__file__).parents[2] / package) for package in ("engine", "network", "checking")),
    str(Path(torch.__file__).parent),
    contextlib.__file__,
)


@dataclass
class _Storage:
    """What a traced tensor holds. Views such as `.data` share it, so they change together."""

    node: Node
    read_only: str = ""
    """Why it must not change in place."""


class Traced(Tensor):
    held: _Storage

    @staticmethod
    def of(
        node: Node, shape: Sequence[int], dtype: torch.dtype = torch.float32, read_only: str = ""
    ) -> "Traced":
        return _noted(torch.ones(tuple(shape), dtype=dtype), _Storage(node, read_only))

    @property
    def node(self) -> Node:
        return self.held.node

    def __repr__(self) -> str:  # type: ignore[override]
        return "<a traced tensor, which has no values yet>"

    def __format__(self, spec: str) -> str:
        return repr(self)

    def __round__(self, digits: int | None = None) -> Any:
        return round(float(self), digits)

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = dict(kwargs or {})
        spelt = func.__self__.__name__ if func.__name__ == "__get__" else func.__name__
        with torch._C.DisableTorchFunctionSubclass():
            if spelt.strip("_") in _ABOUT_THE_TYPE:
                return func(*args, **kwargs)
            if spelt.strip("_") in _ABOUT_THE_SIZE:
                return _size(spelt.strip("_"), *args, *kwargs.values())
            if spelt in _AS_NUMBERS and args[0].node.literal is not None:
                return func(torch.tensor(args[0].node.literal, dtype=torch.float64))
            _refuse_if_not_elementwise(spelt)
            return _traced(func, spelt, args, kwargs)


def _noted(real: Tensor, storage: _Storage) -> Traced:
    traced = real.as_subclass(Traced)
    traced.held = storage
    return traced


class _Shape:
    """A traced tensor's shape. It can be compared and passed on, but knows only the neurons."""

    def __init__(self, tensor: Traced) -> None:
        self.stand_in = tensor.shape
        self._knows_neurons = not tensor.node.fixed and tensor.node.graph.neurons is not None

    def __eq__(self, other: object) -> bool:
        return self.stand_in == other.stand_in if isinstance(other, _Shape) else _no_size()

    def __len__(self) -> int:
        return len(self.stand_in)

    def __getitem__(self, index: int | slice) -> Any:
        known = self._knows_neurons and range(len(self))[index] in (1, range(1, 2))
        return self.stand_in[index] if known else _no_size()


def _size(asked: str, tensor: Traced, dimension: int | None = None) -> Any:
    if asked not in ("shape", "size"):
        _no_size()
    return _Shape(tensor) if dimension is None else _Shape(tensor)[dimension]


def _no_size() -> NoReturn:
    raise InputError(
        "a model is traced on stand-ins, whose shape is not the real one; use self.size in a "
        "neuron, or count with s.sum(1.0)"
    )


class _NoFrozenValues(TorchFunctionMode):
    """Refuses the calls that would put one value into the program for good."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, getattr(func, "__name__", "").strip("_")
        traced = any(isinstance(x, Traced) for x in (*args, *kwargs.values()))
        if name in _RANDOM and (traced or kwargs.get("generator") is None):
            raise InputError(
                "PyTorch's generator is not the agent's own; use s.uniform() or s.normal()"
            )
        if name in ("tensor", "as_tensor", "asarray") and args:
            if isinstance(args[0], Traced):
                same = args[0].to(kwargs.get("dtype") or (*args, args[0].dtype)[1])
                return same.clone() if name == "tensor" else same
            if isinstance(args[0], list | tuple) and any(isinstance(x, Traced) for x in args[0]):
                raise InputError("a model is elementwise, so it cannot make a tensor of its values")
        return func(*args, **kwargs)


def _refuse_if_not_elementwise(spelt: str) -> None:
    if spelt == "__bool__":
        raise InputError(
            "Python cannot branch on a value that differs between neurons, synapses or agents; "
            "use torch.where(condition, a, b), and &, | and ~ in place of and, or and not"
        )
    if spelt in (*_AS_NUMBERS, "tolist", "numpy", "__array__"):
        raise InputError(
            "variables and parameters are tensors, which math and NumPy cannot take; use "
            "torch.exp and its like, and annotate a field that counts a loop as an int"
        )
    if spelt in ("__getitem__", "__setitem__"):
        raise InputError("a model is elementwise, so it cannot index; use torch.where")


def _traced(func: Any, spelt: str, args: Any, kwargs: dict[str, Any]) -> Any:
    in_place = spelt in _IN_PLACE or (spelt.endswith("_") and not spelt.endswith("__"))
    name = spelt.strip("_")[spelt in _IN_PLACE :]
    if name not in (*OPERATIONS, *OF_TRUTHS, *_SAME_VALUES) or "out" in kwargs:
        raise _unknown(name)
    if name in ("max", "min") and not isinstance([*args, *kwargs.values(), None][1], Tensor):
        raise _unknown(f"{name} over a dimension")
    args = [x.stand_in if isinstance(x, _Shape) else x for x in args]
    real = func(*args, **kwargs)
    if not isinstance(real, Tensor):
        return real
    in_place |= bool(kwargs.pop("inplace", False))
    if in_place and (
        refusal := args[0].held.read_only if isinstance(args[0], Traced) else CONSTANT
    ):
        raise InputError(refusal)
    if real.dtype not in _TYPES:
        raise InputError(f"the kernels have no {real.dtype}; variables are float32")

    node = _node_of_result(func, name, real, args, kwargs)
    if name in ("copy", "fill", "full_like"):
        node = converted(node, real.dtype == torch.bool, not real.is_floating_point())
    if in_place:
        args[0].held.node = node
        return args[0]
    is_view = name in _SAME_VALUES and real.data_ptr() == args[0].data_ptr()
    return _noted(real, args[0].held if is_view and isinstance(args[0], Traced) else _Storage(node))


def _node_of_result(func: Any, name: str, real: Tensor, args: Any, kwargs: dict[str, Any]) -> Node:
    graph = next(x for x in (*args, *kwargs.values()) if isinstance(x, Traced)).node.graph
    if name in _SAME_VALUES:
        node, truth = node_of(args[0], graph), args[0].dtype == torch.bool
        whole = not real.is_floating_point() and args[0].is_floating_point()
        return node if truth else converted(node, real.dtype == torch.bool, whole)
    function = OF_TRUTHS.get(name) if real.dtype == torch.bool else None
    if not (function := function or OPERATIONS.get(name)):
        raise _unknown(f"{name} of whole numbers")
    operands = [_operand(x, graph) for x in args]
    named = {key: _operand(x, graph) for key, x in kwargs.items()}
    if func is Tensor.where:
        operands[:2] = (operands[1] if len(operands) > 1 else named.pop("condition")), operands[0]
    try:
        return function(*operands, **named)
    except TypeError:
        raise _unknown(f"{name} with these arguments") from None


def _operand(value: Any, graph: Graph) -> Any:
    return node_of(value, graph) if isinstance(value, Tensor | numbers.Real) else value


def node_of(value: Any, graph: Graph) -> Node:
    """The node for a traced tensor, a number, or a constant with one value or one a neuron."""
    if isinstance(value, Traced):
        if not hasattr(value, "held") or value.node.graph is not graph:
            raise InputError("a tensor was kept from an earlier call; declare it in state()")
        return value.node
    if not isinstance(value, Tensor | numbers.Real):
        raise InputError(f"a number or a tensor is needed, not {value!r:.60}")
    if not isinstance(value, Tensor) or value.numel() == 1:
        return graph.literal(float(value.detach() if isinstance(value, Tensor) else value))
    if graph.neurons is None:
        raise InputError("a rule's constant has one value; make it a parameter to give it more")
    if value.numel() != value.shape[-1]:
        raise InputError(f"a constant of shape {list(value.shape)} is not one for each neuron")
    return graph.table(value.detach().cpu().double().numpy().reshape(1, -1))


def _unknown(name: str) -> InputError:
    return InputError(
        f"the operation {name} cannot run in the kernels; write it with arithmetic, comparisons, "
        "where, clamp, minimum, maximum, abs, sign, exp, log, sqrt, tanh, sigmoid, sin and cos, "
        "and reduce with s.sum(x), s.mean(x) or s.max(x)"
    )


@contextlib.contextmanager
def located(method: Any) -> Iterator[None]:
    """Turns an error into an InputError with the user's line, or else that of `method`."""
    try:
        with torch.no_grad(), _NoFrozenValues():
            yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        in_user_code = [f for f in frames if not f.filename.startswith(_NOT_THE_USERS)]
        code = getattr(method, "__code__", None)
        place = f"{code.co_filename}:{code.co_firstlineno}: " if code else ""
        if in_user_code:
            last = in_user_code[-1]
            is_telling = bool(last.line) and not str(last.line).startswith("raise ")
            place = f"{last.filename}:{last.lineno}: " + f"in `{last.line}`, " * is_telling
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(place + cause) from None
