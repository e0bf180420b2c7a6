"""Between plain config values and typed, frozen settings. Errors name the key."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from torchsnn_rl.checking.errors import InputError, about, unknown
from torchsnn_rl.checking.values import PerAgent, PerNeuron, PerSynapse
from torchsnn_rl.config.functions import function_named, name_of
from torchsnn_rl.config.kinds import kind_of, model_kinds
from torchsnn_rl.envs.arguments import Argument, decoded, encoded
from torchsnn_rl.envs.factories import FactoryId
from torchsnn_rl.experiments import KINDS
from torchsnn_rl.network.distributions import Distribution
from torchsnn_rl.network.inspection import uses_field_itself
from torchsnn_rl.network.models import NeuronModel, SynapseModel
from torchsnn_rl.network.neurons import Parameter, PoissonNoise

_type_hints = cache(get_type_hints)
_MAY_BE_INFINITE = ("_min", "_max", "v_th", ".low", ".high", ".cutoff")
_UNTAGGED = PoissonNoise
"""The noise of a config that names no kind."""
_WORDS = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    NoneType: "null",
}


def parse(hint: Any, value: Any, key: str = "", unbounded: bool = False) -> Any:
    """Checks a plain value and builds the type `hint` from it. Its `kind` chooses among classes."""
    if hint is Any or (hint is str and isinstance(value, FactoryId)):
        return value
    if hint is Argument:
        with about(key):
            return decoded(value)
    options = alternatives(hint)
    if is_dataclass(value) and isinstance(value, tuple(x for x in options if isinstance(x, type))):
        return value
    if isinstance(value, Mapping):
        if classes := _classes(options):
            return _instance(classes, value, key)
        if get_origin(hint) is Mapping:
            return {str(k): parse(get_args(hint)[1], v, f"{key}.{k}") for k, v in value.items()}
    for option in options:
        if get_origin(option) is Sequence and isinstance(value, list | tuple):
            item = get_args(option)[0]
            return tuple(parse(item, x, f"{key}[{i}]", unbounded) for i, x in enumerate(value))
        if get_origin(option) is Callable and (callable(value) or isinstance(value, str)):
            with about(key):
                return value if callable(value) else function_named(value)
        if get_origin(option) is Literal and value in get_args(option):
            return value
        if option is float and type(value) in (int, float):
            infinite = not abs(value) < 3.4e38
            if value != value or (
                infinite and not unbounded and not key.endswith(_MAY_BE_INFINITE)
            ):
                raise InputError(f"{key} must be a finite number, not {value}")
            return math.inf * (1 if value > 0 else -1) if infinite else float(value)
        if option is int and type(value) is float and value.is_integer():
            return int(value)
        if option is str and type(value) is int:
            return str(value)
        if type(value) is option:
            return value
    if hint is str and hasattr(value, "to_csv"):
        raise InputError(
            f"{key} must be a path, not a {type(value).__name__}; save it with "
            'to_csv("table.csv", index=False), and give "table.csv"'
        )
    if is_dataclass(value) and _classes(options):
        if isinstance(value, type):
            raise InputError(f"{key} is the class {value.__name__}; give an object of it")
        kinds = [x.__name__ for x in options if isinstance(x, type) and x is not NoneType]
        raise InputError(f"{key} must be a {' or '.join(kinds)}, not a {type(value).__name__}")
    raise InputError(f"{key} must be {_in_words(options)}, not {value!r:.60}")


def plain(value: Any, hint: Any = Any) -> Any:
    """Typed settings as the plain values that YAML can hold: the inverse of `parse`."""
    if hint is Argument:
        return encoded(value)
    if isinstance(value, FactoryId):
        return str(value)
    if callable(value) and any(get_origin(x) is Callable for x in alternatives(hint)):
        return name_of(value)
    if is_dataclass(value):
        tagged = hasattr(value, "kind") or len(_classes(alternatives(hint))) > 1
        kind = {"kind": kind_of(type(value))} if tagged and type(value) is not _UNTAGGED else {}
        return kind | {
            name: plain(getattr(value, name), h) for name, h in hints(type(value)).items()
        }
    if isinstance(value, Mapping):
        inner = get_args(hint)[1] if get_origin(hint) is Mapping else Any
        return {key: plain(item, inner) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"


def defaults(cls: Any) -> dict[str, Any]:
    """The plain values of the keys that have a default."""
    values = {"kind": cls.kind}
    for field in fields(cls):
        default = field.default if field.default_factory is MISSING else field.default_factory()
        if default is not MISSING:
            values[field.name] = plain(default, hints(cls)[field.name])
    return values


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def hints(cls: Any) -> dict[str, Any]:
    """The types that a config may give each field."""
    known = {field.name: _type_hints(cls)[field.name] for field in fields(cls) if field.init}
    for name, hint in known.items():
        if issubclass(cls, SynapseModel) and _is_timing(cls, name):
            known[name] = _type_hints(SynapseModel)[name]
        elif issubclass(cls, PerNeuron) and float in alternatives(hint):
            known[name] = hint | Parameter
        elif issubclass(cls, PerSynapse) and float in alternatives(hint):
            known[name] = hint | PerAgent | Distribution | Sequence[float | Sequence[float]]
    return known


def _is_timing(rule: type, name: str) -> bool:
    """Whether the field is one of `SynapseModel`'s, which are the same for all agents."""
    is_parameter = name == "tick_offset" and uses_field_itself(rule, name, SynapseModel)
    return name in _type_hints(SynapseModel) and not is_parameter


def alternatives(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def class_of(hint: Any, value: Any) -> Any:
    """The dataclass that `parse` would build from a plain value, or None."""
    classes = _classes(alternatives(hint)) if isinstance(value, Mapping) else {}
    if len(classes) == 1:
        return next(iter(classes.values()))
    return classes.get(str(value.get("kind", _UNTAGGED.__name__))) if classes else None


def _classes(options: Sequence[Any]) -> dict[str, Any]:
    classes: dict[str, Any] = {}
    for option in options:
        if isinstance(option, type) and option in KINDS:
            classes |= KINDS[option]
        elif option in (NeuronModel, SynapseModel):
            classes |= model_kinds(option)
        elif isinstance(option, type) and is_dataclass(option) and option is not PerAgent:
            named = "kind" not in hints(option)
            classes[getattr(option, "kind", option.__name__) if named else option.__name__] = option
    return classes


def _instance(classes: Mapping[str, Any], given: Mapping[str, Any], key: str) -> Any:
    values, prefix = dict(given), f"{key}." if key else ""
    cls = next(iter(classes.values()))
    if len(classes) > 1 or ("kind" in values and "kind" not in hints(cls)):
        if _UNTAGGED in classes.values():
            values.setdefault("kind", _UNTAGGED.__name__)
        if "kind" not in values:
            short = ", ".join(name for name in classes if "." not in name)
            raise InputError(f"{prefix}kind is missing; choose from {short}")
        if (kind := str(values.pop("kind"))) not in classes:
            raise _unknown_kind(key, kind, classes)
        cls = classes[kind]
    known = hints(cls)
    if key == "agent.neuron":
        values.setdefault("size", 1)  # the agent sets it for each layer
    for name in values.keys() - known.keys():
        if key in ("", "env") and (kinds := [k for k, x in classes.items() if name in hints(x)]):
            raise InputError(
                f'unknown key "{prefix}{name}"; {prefix}kind is {cls.kind}, and only these kinds '
                f"have it: {', '.join(kinds)}"
            )
        raise unknown("key", f"{prefix}{name}", [prefix + name for name in known])
    for field in fields(cls):
        is_required = field.init and field.default is field.default_factory is MISSING
        if is_required and field.name not in values:
            raise InputError(f"{prefix}{field.name} is missing")
    model = issubclass(cls, NeuronModel | SynapseModel)  # it checks its own numbers
    arguments = {name: parse(known[name], x, prefix + name, model) for name, x in values.items()}
    try:
        return cls(**arguments)
    except InputError as error:
        message = str(error).removeprefix(f"{cls.__name__}: ")
        names_a_key = message.split()[0].rstrip(":") in known
        raise InputError(
            prefix + message if names_a_key or not key else f"{key}: {message}"
        ) from None


def _unknown_kind(key: str, kind: str, classes: Mapping[str, Any]) -> InputError:
    short = [name for name in classes if "." not in name]
    error = unknown(f"{key}.kind".lstrip("."), kind, short)
    has_models = any(issubclass(x, NeuronModel | SynapseModel) for x in classes.values())
    what = "agent" if key == "agent" else "model" if has_models else ""
    if not what:
        return error
    fault, _, choices = str(error).rpartition("; ")
    return InputError(f"{fault}. For your own {what}, name its module with code=. Or {choices}")


def _in_words(options: Sequence[Any]) -> str:
    words = ["a group of keys"] if _classes(options) else []
    for option in options:
        if get_origin(option) is Literal:
            words += get_args(option)
        elif get_origin(option) is Callable:
            words.append("the name of a function")
        elif get_origin(option) in (Sequence, Mapping):
            words.append("a list" if get_origin(option) is Sequence else "a group of keys")
        elif isinstance(option, type) and option in _WORDS:
            words.append(_WORDS[option])
    return " or ".join(words)
