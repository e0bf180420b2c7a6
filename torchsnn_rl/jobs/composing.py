"""From the keys of a command, or of `train`, to an experiment's settings."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import hydra._internal.hydra
import numpy as np
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import PerAgent
from torchsnn_rl.experiments import GROUPS
from torchsnn_rl.jobs import storage
from torchsnn_rl.jobs.loading import prepare_hydra
from torchsnn_rl.jobs.messages import in_plain_words
from torchsnn_rl.jobs.schema import parse
from torchsnn_rl.training.experiment import Experiment
from torchsnn_rl.training.folder import RunFolder

CONFIGS = "pkg://torchsnn_rl.conf"


def experiment_of(
    cfg: DictConfig, runtime: DictConfig, objects: Mapping[str, Any] | None = None
) -> Experiment:
    """`runtime` is Hydra's own node, which knows the name of the chosen experiment."""
    own = OmegaConf.masked_copy(cfg, [str(k) for k in cfg if k not in ("hydra", "resume", "code")])
    own._set_parent(cfg)  # interpolations may name keys that the copy leaves out
    values: Any = OmegaConf.to_container(own, resolve=True, throw_on_missing=not objects)
    if isinstance(values.get("experiment"), dict):
        raise InputError('an experiment file must have the header "# @package _global_"')
    values["experiment"] = runtime.choices.get("experiment") or values.get("experiment", "custom")
    for key, value in (objects or {}).items():
        *path, last = key.split(".")
        section = values
        for name in path:
            section = section.setdefault(name, {}) if isinstance(section, dict) else None
        if not isinstance(section, dict):
            raise InputError(f"{key} lies inside a value that has no keys")
        section[last] = value
    config: Experiment = parse(Experiment, values)
    return config


def offer_as_experiment(run: str, code: Sequence[str], chosen: Sequence[str]) -> str:
    """Lets a new run start from the settings of `run`, apart from the groups that are `chosen`.

    Returns the name of that experiment.
    """
    values = storage.to_start_from(RunFolder(run), code)
    name = re.sub(r"\W|(_continued)+$", "", values.pop("experiment")) + "_continued"
    defaults: list[Any] = [{"/kind": values["kind"]}]
    for group in ("agent", "env"):
        if "kind" in values.get(group, {}):
            defaults.append({f"/{group}": values[group]["kind"]})
            if group in chosen:
                del values[group]
    node = {"defaults": [*defaults, "_self_"], **_literal(values)}
    ConfigStore.instance().store(name, node, "experiment", "_global_")
    return name


def _literal(value: Any) -> Any:
    """A stored run is plain data, so its text must not reach OmegaConf's resolvers."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_literal, value))
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def loader_of(folder: str | Path | None) -> Any:
    """Of our configs, and of those in a folder of the user's own."""
    path = create_config_search_path(CONFIGS)
    if folder is not None:
        path.append("command-line", f"file://{Path(folder).expanduser().absolute()}")
        path.append("schema", "structured://")  # Hydra wants it last
    return hydra._internal.hydra.ConfigLoaderImpl(path)


def compose(
    experiment: str | None, settings: Sequence[Mapping[str, Any]], code: Sequence[str], folder: Any
) -> list[Experiment]:
    """One for each of `settings`."""
    configs, composed = [], dict[tuple[str, ...], Any]()
    with _hydra_of_our_own():
        loader = loader_of(folder)
        for own in settings:
            values = {key.lstrip("+"): _plain(key, value) for key, value in own.items()}
            chosen = [key for key in ("experiment", *GROUPS) if isinstance(values.get(key), str)]
            choices = {"experiment": experiment} | {key: values.pop(key) for key in chosen}
            if choices["experiment"] is None and values.get("init"):
                choices["experiment"] = offer_as_experiment(values["init"], code, chosen)
                composed.clear()
            texts = tuple(f"{group}='{name}'" for group, name in choices.items() if name)
            if texts not in composed:
                composed[texts] = loader.load_configuration(
                    "train", list(texts), RunMode.RUN, False
                )
            cfg = copy.deepcopy(composed[texts])
            objects = {key: value for key, value in values.items() if _holds_objects(value)}
            for key in (key for key in values if key not in objects):
                OmegaConf.update(cfg, key, values[key], force_add=True)
            configs.append(experiment_of(cfg, cfg.hydra.runtime, objects))
    return configs


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, PerAgent):
        raise InputError(f"{key} cannot be a PerAgent; give a list of settings, which is one batch")
    if isinstance(value, Mapping):
        return {name: _plain(key, item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(key, item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def _holds_objects(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_objects, value.values() if isinstance(value, dict) else value))
    return is_dataclass(value) or not isinstance(value, str | int | float | None)


@contextmanager
def _hydra_of_our_own() -> Iterator[None]:
    """The caller may be a Hydra application, whose store and loaders must stay as they are."""
    Plugins.instance()
    store, sources, module = (
        ConfigStore.instance(),
        SourcesRegistry.instance(),
        hydra._internal.hydra,
    )
    before = store.repo, dict(sources.types), module.ConfigLoaderImpl
    store.repo = {
        name: copy.copy(x)
        for name, x in store.repo.items()
        if name in ("hydra", "_dummy_empty_config_.yaml")
    }
    try:
        if not OmegaConf.has_resolver("now"):
            setup_globals()
        prepare_hydra()
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(in_plain_words(error)) from None
    finally:
        store.repo, sources.types, module.ConfigLoaderImpl = before  # type: ignore[misc]
