"""An experiment's settings in its run folder, with copies of the files that they name."""

import copy
import importlib
import importlib.util
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from torchsnn_rl.data.datasets import BUNDLED
from torchsnn_rl.errors import InputError, about
from torchsnn_rl.experiments.base import Experiment
from torchsnn_rl.experiments.schema import flattened, parse, plain
from torchsnn_rl.files import write_atomically
from torchsnn_rl.training.folder import RunFolder

_FILE_KEYS = (("env", "map"), ("data", "source"))


def import_code(names: Sequence[str]) -> None:
    """Imports the modules or .py files that `code=` names. Nothing else imports users' code."""
    for name in names:
        path = Path(name).expanduser()
        folder, module = (path.parent, path.stem) if path.suffix == ".py" else (Path(), name)
        if str(folder.resolve()) not in sys.path:
            sys.path.insert(0, str(folder.resolve()))
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise InputError(f'code "{name}" cannot be imported: {error}') from None


def store(folder: RunFolder, config: Experiment) -> None:
    values = plain(config)
    for section, key, name in _files(values):
        write_atomically(folder.inputs / name, Path(section[key]).expanduser().read_bytes())
    folder.write_config(values)


def restore(folder: RunFolder, values: Mapping[str, Any], code: Sequence[str]) -> Experiment:
    """From the values of the folder's own config. They read no file outside the folder."""
    values = copy.deepcopy(dict(values))
    with about(f'"{folder.config}"'):
        flat = dict(flattened(values))
        for key in ("env.id", "env.kwargs.env_id"):  # Gymnasium imports what precedes a colon
            module, colon, _ = str(flat.get(key)).partition(":")
            if colon and module not in code:
                raise InputError(
                    f'{key} would import "{module}"; if you trust it, add code={module}'
                )
        for section, key, name in _files(values):
            section[key] = str(folder.inputs / name)
        config: Experiment = parse(Experiment, values)
        return config


def differences(folder: RunFolder, saved: Mapping[str, Any], config: Experiment) -> list[str]:
    """The keys in which `config` is another experiment than the saved one."""
    values = plain(config)
    free = set(config.changeable)
    changed = []
    for section, key, name in _files(values):
        free.add(name)
        kept = folder.inputs / name
        if not kept.exists() or kept.read_bytes() != Path(section[key]).expanduser().read_bytes():
            changed.append(name)
    old, new = dict(flattened(saved)), dict(flattened(values))
    return changed + [key for key in new | old if key not in free and old.get(key) != new.get(key)]


def _files(values: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], str, str]]:
    for group, key in _FILE_KEYS:
        section = values.get(group)
        if not isinstance(section, dict) or section.get(key) is None:
            continue
        if group != "data" or section[key] not in BUNDLED:
            yield section, key, f"{group}.{key}"
