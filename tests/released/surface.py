"""The public surface as plain values: names, arguments and config keys with their defaults."""

import dataclasses
import importlib
import inspect

import hydra
from omegaconf import OmegaConf

from torchsnn_rl.cli.command import compose_experiment
from torchsnn_rl.experiments import GROUPS, KINDS
from torchsnn_rl.jobs.schema import flattened

MODULES = "torchsnn_rl", "torchsnn_rl.agents", "torchsnn_rl.experiments", "torchsnn_rl.data"


def arguments(function):
    """[name, kind, default] of each; the default is None if there is none."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def names():
    listed = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            listed[path] = arguments(value)
            fields = getattr(value, "__dataclass_fields__", {})
            for member in dir(value) if inspect.isclass(value) else ():
                if not member.startswith("_") and member not in fields:
                    own = getattr(value, member)
                    listed[f"{path}.{member}"] = arguments(own) if inspect.isfunction(own) else []
            for field in dataclasses.fields(value) if fields else ():
                listed[f"{path}.{field.name}"] = []
    return listed


def keys(command):
    """The keys of a command such as "train experiment=pong", with their values."""
    name, *overrides = command.split()
    compose_experiment([])  # registers the kinds with Hydra
    with hydra.initialize_config_module("torchsnn_rl.conf", version_base="1.3"):
        values = OmegaConf.to_container(hydra.compose(name, overrides, return_hydra_config=True))
    own = values.pop("hydra")
    if name == "train" and not any(text.startswith(("agent=", "env=")) for text in overrides):
        values["hydra"] = {key: own[key] for key in ("launcher", "sweeper")}
    return dict(flattened(values))


def commands(root):
    """One for each choice of each config group."""
    listed = ["train", "evaluate", "train hydra/sweeper=search"]
    for group in ("experiment", "agent", "env", "search"):
        choices = {path.stem for path in (root / "conf" / group).iterdir()}
        choices |= set(KINDS[GROUPS[group]]) if group in GROUPS else set()
        listed += [f"train {group}={choice}" for choice in sorted(choices)]
    return listed
