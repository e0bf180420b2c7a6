"""What a config calls a class, and the users' models that it can name."""

from collections.abc import Iterator
from typing import Any, get_args

from torchsnn_rl import models
from torchsnn_rl.network.models import NeuronModel, SynapseModel
from torchsnn_rl.network.plasticity import Plasticity
from torchsnn_rl.network.populations import Population
from torchsnn_rl.network.snntorch import ModuleNeurons


def model_kinds(base: type) -> dict[str, type]:
    """Every subclass that has been defined, by its name and by its module's and its own.

    A user's model hides the library's of the same name, but never a built-in one.
    """
    ours = [getattr(models, name) for name in models.__all__]
    found = sorted(_descendants(base), key=lambda cls: cls not in ours)
    built_in = {cls.__name__ for cls in get_args(Population) + get_args(Plasticity)}
    short = {_name(cls): cls for cls in found if _name(cls) not in built_in}
    public = {f"{models.__name__}.{cls.__name__}": cls for cls in found if cls in ours}
    return short | public | {f"{cls.__module__}.{cls.__name__}": cls for cls in found}


def with_library_kinds(values: Any) -> Any:
    """Stored settings, in which no user's model that is defined now hides the library's.

    When they were stored, a user's model with a name of the library got its module's name too.
    """
    if not isinstance(values, dict):
        return values
    named = {key: x if key == "kwargs" else with_library_kinds(x) for key, x in values.items()}
    if values.get("kind") in models.__all__:
        named["kind"] = kind_of(getattr(models, values["kind"]))
    return named


def kind_of(cls: Any) -> str:
    """What a config calls the class. A model whose name is not its alone gets its module's too."""
    for base in (NeuronModel, SynapseModel):
        if issubclass(cls, base):
            rivals = [other for other in _descendants(base) if _name(other) == _name(cls)]
            alone = rivals == [cls] and _name(cls) in model_kinds(base)
            return _name(cls) if alone else f"{cls.__module__}.{cls.__name__}"
    return _name(cls)


def _name(cls: Any) -> str:
    """A model does not inherit its kind, since a variant of one is another model."""
    is_model = issubclass(cls, NeuronModel | SynapseModel)
    return str((vars(cls).get("kind") if is_model else getattr(cls, "kind", None)) or cls.__name__)


def _descendants(base: Any) -> Iterator[type]:
    for cls in base.__subclasses__():
        private = cls.__name__.startswith("_") or cls.__module__.startswith("torchsnn_rl.agents.")
        if cls is not ModuleNeurons and not private:
            yield cls
        yield from _descendants(cls)
