"""An experiment's settings in its run folder, with copies of the files that they name."""

import copy
import hashlib
import importlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from torchsnn_rl.checking.errors import InputError, about, unknown
from torchsnn_rl.checking.text import read_bytes
from torchsnn_rl.data.datasets import is_bundled
from torchsnn_rl.jobs.schema import flattened, parse, plain
from torchsnn_rl.machine.files import write_atomically
from torchsnn_rl.training import settings
from torchsnn_rl.training.checkpoint import Checkpoint
from torchsnn_rl.training.experiment import Experiment
from torchsnn_rl.training.folder import RunFolder

_FILE_KEYS = (("env", "map"), ("data", "source"))


def import_code(names: Sequence[str]) -> None:
    """Imports the modules or .py files that `code=` names. Nothing else imports users' code."""
    for name in names:
        path = Path(name).expanduser()
        folder, module = path.parent if path.suffix == ".py" else Path(), _module_of(name)
        if str(folder.resolve()) not in sys.path:
            sys.path.insert(0, str(folder.resolve()))
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise InputError(f'code "{name}" cannot be imported: {error}') from None


def store(folder: RunFolder, config: Experiment) -> dict[str, Any]:
    values = plain(config)
    for section, key, name in _files(folder, values):
        write_atomically(folder.inputs / name, Path(section[key]).expanduser().read_bytes())
    folder.write_config(values)
    return values


def restore(folder: RunFolder, values: Mapping[str, Any], code: Sequence[str]) -> Experiment:
    """From the values of the folder's own config. They read no file outside the folder."""
    with about(f'"{folder.config}"'):
        flat = dict(flattened(values))
        for key in ("env.id", "env.kwargs.env_id"):  # Gymnasium imports what precedes a colon
            module, colon, _ = str(flat.get(key)).partition(":")
            if colon and module not in map(_module_of, code):
                raise InputError(
                    f'{key} would import "{module}"; if you trust it, add code={module}'
                )
        return _parsed(folder, values)


def inheriting(saved: Mapping[str, Any], config: Experiment) -> Experiment:
    """`config`, but reading its inputs as the saved run did if that began in an earlier format."""
    if settings.FIRST_FORMAT not in saved:
        return config
    inherited: Experiment = parse(Experiment, settings.with_first_readings(plain(config)))
    return inherited


def differences(folder: RunFolder, saved: Mapping[str, Any], config: Experiment) -> list[str]:
    """The keys in which `config` is another experiment than the saved one."""
    values = plain(config)
    free = set(config.changeable)
    changed = []
    for section, key, name in _files(folder, values):
        free.add(name)
        kept = folder.inputs / name
        if not kept.exists() or kept.read_bytes() != Path(section[key]).expanduser().read_bytes():
            changed.append(name)
    return changed or [
        key for key in _changed(plain(_parsed(folder, saved)), values) if key not in free
    ]


def fingerprint(folder: RunFolder, values: Mapping[str, Any]) -> str:
    """What a checkpoint keeps of the folder's config and inputs, so that an edit shows."""
    return settings.as_yaml(_with_digests(folder, values))


def edits(
    folder: RunFolder, saved: Mapping[str, Any], checkpoint: Checkpoint, free: Sequence[str]
) -> dict[str, str]:
    """Each key in which the folder is not what its checkpoint ran with, and a sentence on it."""
    now = dict(flattened(_with_digests(folder, saved)))
    if checkpoint.format > 1:
        ran = dict(flattened(settings.settings_in(checkpoint.settings, folder.checkpoint)))
    else:
        ran = now | _logged(folder, saved)
    files, sentences = [name for *_, name in _files(folder, saved)], {}
    for key in _changed(ran, now):
        if key in files:
            sentences[key] = f'"{folder.inputs / key}" is not the file that the checkpoint ran with'
        elif key not in free:
            sentences[key] = (
                f'{key} is {now.get(key, "missing")} in "{folder.config}", but the checkpoint ran '
                f"with {ran.get(key, 'no such key')}"
            )
    return sentences


def _logged(folder: RunFolder, saved: Mapping[str, Any]) -> dict[str, Any]:
    """The keys to which TensorBoard's table gives other values. A sweep logs only its overrides."""
    from torchsnn_rl.reporting.tensorboard import logged_hparams  # slow to import

    logged, files = logged_hparams(folder.tensorboard), [name for *_, name in _files(folder, saved)]
    others: dict[str, Any] = {}
    for key, value in flattened(saved):
        if key in logged and key not in files:
            if isinstance(logged[key], str):
                same = logged[key] == str(value) or "kind" not in logged
            else:
                same = str(value) == f"{logged[key]:.0f}" or logged[key] == _as_float(value)
            others |= {} if same else {key: logged[key]}
    return others


def _as_float(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) else None


def _changed(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    old, new = dict(flattened(first)), dict(flattened(second))
    return [
        key
        for key in new | old
        if key not in old
        or key not in new
        or (old[key] != new[key] and str(old[key]) != str(new[key]))
    ]


def _with_digests(folder: RunFolder, values: Mapping[str, Any]) -> dict[str, Any]:
    values = copy.deepcopy(dict(values))
    for section, key, name in _files(folder, values):
        section[key] = hashlib.sha256(read_bytes(folder.inputs / name)).hexdigest()
    return values


def _parsed(folder: RunFolder, values: Mapping[str, Any]) -> Experiment:
    values = {key: copy.deepcopy(x) for key, x in values.items() if key != settings.FIRST_FORMAT}
    for section, key, name in _files(folder, values):
        section[key] = str(folder.inputs / name)
    config: Experiment = parse(Experiment, values)
    return config


def to_start_from(folder: RunFolder, code: Sequence[str]) -> dict[str, Any]:
    """The folder's settings as those of a new run: with its own inputs, and without its past."""
    values = plain(restore(folder, folder.read_config(), code))
    return values | {"init": None, "schedule": {}, "backend": "auto", "threads": None}


def _module_of(code: str) -> str:
    return Path(code).stem if Path(code).suffix == ".py" else code


def _files(
    folder: RunFolder, values: Mapping[str, Any]
) -> Iterator[tuple[dict[str, Any], str, str]]:
    for group, key in _FILE_KEYS:
        section = values.get(group)
        if not isinstance(section, dict) or section.get(key) is None:
            continue
        if (
            group != "data"
            or not is_bundled(section[key])
            or (folder.inputs / "data.source").exists()
        ):
            yield section, key, f"{group}.{key}"


def to_go_on(folder: RunFolder, given: Mapping[str, Any], code: Sequence[str]) -> dict[str, Any]:
    """The folder's settings, with those of `given` that may change when a run goes on."""
    values = copy.deepcopy(folder.read_config())
    saved, changeable = dict(flattened(values)), restore(folder, values, code).changeable
    for key, value in given.items():
        if key in changeable:
            values[key] = value
        elif key not in saved and f"{key}.kind" not in saved:
            raise unknown("key", key, saved)
        elif value != saved.get(key, saved.get(f"{key}.kind")):
            raise InputError(
                f"{key} cannot change when a run goes on; only {', '.join(changeable)} can"
            )
    return values
