"""Calls a model's methods as they are, on real tensors."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.engine.arena import Scope
from torchsnn_rl.engine.compiler.compensation import SMALL_CHANGE
from torchsnn_rl.engine.compiler.program import ModelProgram
from torchsnn_rl.engine.compiler.scope import Attributes, Variables, call
from torchsnn_rl.engine.compiler.surroundings import numbers_around
from torchsnn_rl.network.declarations import Trace
from torchsnn_rl.network.models import bound

Offers = Mapping[str, Callable[[], Any]]


class Parameter(Tensor):
    """A parameter tensor: float64 among parameters, and float32 when combined with a variable."""

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        others = [x for x in (*args, *kwargs.values()) if type(x) is Tensor and x.ndim == 2]
        if not others:
            return super().__torch_function__(func, types, args, kwargs)
        with torch._C.DisableTorchFunctionSubclass():
            if any(x.dtype == torch.float64 for x in others):
                return func(*args, **kwargs)
            return func(*map(_rounded, args), **{key: _rounded(x) for key, x in kwargs.items()})

    def __round__(self, digits: int | None = None) -> Any:
        return round(float(self), digits)


def _rounded(value: Any) -> Any:
    return value.float() if isinstance(value, Parameter) and value.is_floating_point() else value


class _ScaledInDouble(TorchFunctionMode):
    """Keeps products in float64, since in float32 `1 + 1e-9 * spike` would be 1."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **kwargs or {})
        scales = getattr(func, "__name__", "") in ("mul", "__rmul__", "div", "float", "where")
        return result.double() if scales and result.dtype == torch.float32 else result


def like(value: Any, variable: Tensor) -> Tensor:
    """A copy of the value with the variable's shape and type."""
    with torch._C.DisableTorchFunctionSubclass():
        dtype = variable.dtype if variable.is_floating_point() else None
        tensor = torch.as_tensor(value, dtype=dtype, device=variable.device)
        return tensor.to(variable.dtype).expand(variable.shape).clone()


class Call(NamedTuple):
    method: str
    offers: Offers
    draw: Callable[[int, bool], Tensor]
    """From a draw's number, and whether it is normal."""
    first_draw: int = 1
    steps: int = 1


class Methods:
    """Calls one model's methods, with the parameters that the arena holds."""

    def __init__(
        self, program: ModelProgram, s: Scope, learning: bool, slow: Collection[str]
    ) -> None:
        _check_surroundings(program)
        numbers = {
            n: s[f"parameters.{n}"].clone().as_subclass(Parameter) for n in program.parameters
        }
        self.model, self._program, self._learning = bound(program.model, numbers), program, learning
        self.compensated = [*program.always_compensated, *(x for x in program.is_slow if x in slow)]
        self._decays = {
            name: (-program.dt / torch.as_tensor(x.tau).double().as_subclass(Tensor)).exp()
            for name, x in self.model.state().items()
            if isinstance(x, Trace)
        }

    def decay(self, values: Mapping[str, Tensor], residuals: Mapping[str, Tensor]) -> None:
        """Takes the traces through one step, in place."""
        for name, decay in self._decays.items():
            exact = (values[name].double() + residuals.get(name, 0)) * decay.to(values[name].device)
            values[name].copy_(exact)
            if name in residuals:
                residuals[name].copy_(exact - values[name])

    def run(
        self, what: Call, values: Mapping[str, Tensor], residuals: Mapping[str, Tensor]
    ) -> tuple[dict[str, Tensor], dict[str, Tensor], Any]:
        """Returns the new values, the new residuals, and what the method returned.

        If it changes a variable with a residual, the method runs again in double precision, and
        that gives the last bits.
        """
        new, returned = self._once(what, values)
        if not residuals:
            return new, {}, returned
        exact = {name: x.double() + residuals.get(name, 0) for name, x in values.items()}
        with _ScaledInDouble():
            precise, _ = self._once(what, exact, double=True)
        rests = {}
        for name in residuals:
            size = torch.maximum(new[name].abs(), values[name].abs())
            agrees = (precise[name] - new[name]).abs() <= 1e-6 * size
            if name not in self._program.learnt:
                agrees &= (new[name] - values[name]).abs() < SMALL_CHANGE * values[name].abs()
            new[name] = precise[name].to(new[name].dtype).where(agrees, new[name])
            rests[name] = (precise[name] - new[name]).where(agrees, 0).float()
        return new, rests, returned

    def _once(
        self, what: Call, values: Mapping[str, Tensor], double: bool = False
    ) -> tuple[dict[str, Tensor], Any]:
        program, numbers = self._program, count(what.first_draw)
        constants = {"dt": what.steps * program.dt, "learning": self._learning}
        offers: Offers = {
            **{name: partial(_constant, value) for name, value in constants.items()},
            "uniform": lambda: lambda: what.draw(next(numbers), False),
            "normal": lambda: lambda: what.draw(next(numbers), True),
            **what.offers,
        }
        if double:
            offers = {name: _in_double(make) for name, make in offers.items()}
        truths = [name for name, x in program.declared.variables.items() if x.boolean]
        copies = {name: x != 0 if name in truths else x.clone() for name, x in values.items()}
        variables = Variables(copies, offers, like, () if self._learning else program.learnt)
        returned = call(getattr(self.model, what.method), variables)
        return {name: x.to(values[name].dtype) for name, x in variables.values.items()}, returned


def _constant(value: float | bool) -> Tensor:
    dtype = torch.bool if isinstance(value, bool) else torch.float64
    return torch.tensor(value, dtype=dtype).as_subclass(Parameter)


def _in_double(offer: Any) -> Any:
    if isinstance(offer, Attributes):
        return Attributes(lambda name: _in_double(getattr(offer, name)))
    if callable(offer):
        return lambda *args, **kwargs: _in_double(offer(*args, **kwargs))
    return offer.double() if type(offer) is Tensor else offer


def _check_surroundings(program: ModelProgram) -> None:
    now = numbers_around(program.model)
    for name in (name for name, value in program.surroundings.items() if now.get(name) != value):
        raise InputError(
            f"{name} has changed since the simulation was built, and backend=torch would call "
            f"{type(program.model).__name__} with the new value; make it a field, and change that "
            "with set_parameters"
        )
