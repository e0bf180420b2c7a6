"""A run's settings in its folder, with copies of the files that they name."""

import copy
import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from torchsnn_rl.checking.errors import InputError, about, unknown
from torchsnn_rl.checking.text import read_bytes, read_text
from torchsnn_rl.config.kinds import with_library_kinds
from torchsnn_rl.config.limits import warn_of_other_limits
from torchsnn_rl.config.schema import flattened, parse, plain
from torchsnn_rl.config.settings_in_force import settings_at
from torchsnn_rl.config.user_code import module_of
from torchsnn_rl.data.datasets import is_bundled
from torchsnn_rl.envs import arguments, factories
from torchsnn_rl.envs.gym import Gym
from torchsnn_rl.machine.files import write_atomically
from torchsnn_rl.runs import config_file
from torchsnn_rl.runs.checkpoint import Checkpoint
from torchsnn_rl.runs.folder import RunFolder
from torchsnn_rl.training.experiment import Experiment

_FILE_KEYS = (("env", "map"), ("data", "source"))


@dataclass(frozen=True)
class StoredConfig:
    """The plain values of a folder's config.yaml. Nothing else reads or writes that file."""

    folder: RunFolder
    values: dict[str, Any]

    @classmethod
    def read(cls, folder: RunFolder) -> Self:
        """Reads the file as plain data: nothing in it is imported, resolved or run."""
        if not folder.config.is_file():
            raise InputError(f'"{folder.path}" holds no run: it has no {folder.config.name}')
        values = config_file.from_yaml(text := read_text(folder.config), folder.config)
        config_file.check_is_whole(folder, text)
        folder.read_summary()  # refuses one of a newer format
        return cls(folder, values)

    @classmethod
    def write(cls, folder: RunFolder, config: Experiment, earlier: Self | None) -> Self:
        """Stores a new run's settings and inputs, or the keys that an `earlier` one may change."""
        if earlier:
            stored = cls(
                folder, earlier.values | {k: getattr(config, k) for k in config.changeable}
            )
        else:
            stored = cls(folder, plain(config))
            for name, path in stored._inputs().items():
                write_atomically(folder.inputs / name, read_bytes(path))
        folder.note_version()
        write_atomically(folder.config, config_file.as_yaml(stored.values))
        return stored

    def parse(self, code: Sequence[str]) -> Experiment:
        """The checked settings. They read no file outside the folder, and import only `code`."""
        with about(f'"{self.folder.config}"'):
            config, modules = self._parsed(), list(map(module_of, code))
            changes = [event.at for event in config.schedule.values() if event.key]
            for settings in (config, *(settings_at(config, at) for at in changes)):
                if isinstance(env := getattr(settings, "env", None), Gym):
                    _check_imports(env, modules)
                    factories.register_class_in(filter(None, map(sys.modules.get, modules)), env.id)
            return config

    def resumed_with(self, given: Mapping[str, Any], code: Sequence[str]) -> Self:
        """These values with the `given` keys, which must be ones that may change on resuming."""
        values, config = copy.deepcopy(self.values), self.parse(code)
        saved = dict(flattened(plain(config))) | dict(flattened(values))
        saved |= _with_each_argument({"env.kwargs": values.get("env", {}).get("kwargs")})
        for key, value in _with_each_argument(given):
            if key in config.changeable:
                values[key] = value
            elif key == "callback" and value is None:
                continue
            elif key not in saved and f"{key}.kind" not in saved:
                raise unknown("key", key, saved)
            elif key in _unstored(config):
                values["env"]["kwargs"][key.removeprefix("env.kwargs.")] = value
            elif value != saved.get(key, saved.get(f"{key}.kind")):
                free = ", ".join(config.changeable)
                raise InputError(f"{key} cannot change when a run goes on; only {free} can")
        module = str(values.get("callback")).rpartition(".")[0]
        if (
            values.get("callback")
            and "callback" not in given
            and module not in map(module_of, code)
        ):
            raise InputError(
                f"the run has callback={values['callback']}; if you trust it, add code={module}, "
                "or else callback=null"
            )
        warn_of_other_limits(values, given, "this run")
        return replace(self, values=values)

    def continued_by(self, config: Experiment) -> Experiment:
        """Refuses a `config` of another experiment, and has it read its inputs as this run did."""
        if config_file.FIRST_FORMAT in self.values:
            config = parse(Experiment, config_file.with_first_readings(plain(config)))
        if config_file.FIRST_CIRCUIT in self.values:
            config = parse(Experiment, config_file.with_first_circuit(plain(config)))
        new = replace(self, values=plain(config))
        inputs, kept = new._inputs(), self.folder.inputs
        changed = [
            name
            for name, path in inputs.items()
            if not (kept / name).exists() or read_bytes(kept / name) != read_bytes(path)
        ]
        if not changed:
            old = self._parsed()
            free = tuple(f"{key}." for key in (*config.changeable, *inputs, *_unstored(old)))
            changed = [k for k in _changed(plain(old), new.values) if not f"{k}.".startswith(free)]
        if changed:
            raise InputError(
                f'"{self.folder.path}" already holds a run with another {changed[0]}; only '
                f"{', '.join(config.changeable)} can change when a run goes on"
            )
        return config

    def fingerprint(self) -> str:
        """What a checkpoint keeps of the config and its inputs, so that a later edit shows."""
        return config_file.as_yaml(self._with_digests())

    def edits(self, checkpoint: Checkpoint, free: Sequence[str]) -> dict[str, str]:
        """A message for each key, but the `free` ones, that is not what the checkpoint ran with."""
        folder, now, messages = self.folder, dict(flattened(self._with_digests())), {}
        if checkpoint.format > 1:
            ran = dict(flattened(config_file.from_yaml(checkpoint.settings, folder.checkpoint)))
        else:
            ran = now | self._logged_otherwise()
        for key in _changed(ran, now):
            if key in self._inputs():
                messages[key] = (
                    f'"{folder.inputs / key}" is not the file that the checkpoint ran with'
                )
            elif key not in free:
                messages[key] = (
                    f'{key} is {now.get(key, "missing")} in "{folder.config}", but the checkpoint '
                    f"ran with {ran.get(key, 'no such key')}"
                )
        return messages

    def _logged_otherwise(self) -> dict[str, Any]:
        """The keys with other values in TensorBoard's table, which is format 1's only record."""
        from torchsnn_rl.reporting.tensorboard import logged_hparams  # slow to import

        logged, others = logged_hparams(self.folder.tensorboard), dict[str, Any]()
        for key, value in flattened(self.values):
            if key in logged and key not in self._inputs():
                if isinstance(logged[key], str):  # a sweep logs only its overrides, as given
                    same = logged[key] == str(value) or "kind" not in logged
                else:
                    same = str(value) == f"{logged[key]:.0f}" or logged[key] == value
                others |= {} if same else {key: logged[key]}
        return others

    def _inputs(self) -> dict[str, str]:
        """The path of each file that the settings name, by its key."""
        sections = {(group, key): self.values.get(group) for group, key in _FILE_KEYS}
        paths = {".".join(k): x.get(k[1]) for k, x in sections.items() if isinstance(x, dict)}
        copied = (self.folder.inputs / "data.source").exists()
        if (source := paths.get("data.source")) and is_bundled(source) and not copied:
            del paths["data.source"]
        return {key: path for key, path in paths.items() if path is not None}

    def _with_inputs(self, stand_in: Callable[[Path], str]) -> dict[str, Any]:
        values = dict(self.values)
        for name in self._inputs():
            group, key = name.split(".")
            values[group] = {**values[group], key: stand_in(self.folder.inputs / name)}
        return values

    def _with_digests(self) -> dict[str, Any]:
        return self._with_inputs(lambda file: hashlib.sha256(read_bytes(file)).hexdigest())

    def _parsed(self) -> Experiment:
        values = self._with_inputs(str)
        for mark in (config_file.FIRST_FORMAT, config_file.FIRST_CIRCUIT):
            values.pop(mark, None)
        if not values.pop(config_file.FIRST_LIBRARY, False):
            values = with_library_kinds(values)
        config: Experiment = parse(Experiment, values)
        return config


def _check_imports(env: Gym, modules: Sequence[str]) -> None:
    for key, name in (("env.id", env.id), ("env.kwargs.env_id", env.kwargs.get("env_id"))):
        module, colon, _ = str(name).partition(":")  # Gymnasium imports what precedes a colon
        if colon and module not in modules:
            raise InputError(f'{key} would import "{module}"; if you trust it, add code={module}')


def _changed(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    old, new = dict(flattened(first)), dict(flattened(second))
    same = [k for k in old.keys() & new.keys() if old[k] == new[k] or str(old[k]) == str(new[k])]
    return [key for key in new | old if key not in same]


def _unstored(config: Experiment) -> list[str]:
    """The keys of the Python objects that a run folder could not hold."""
    kwargs = getattr(getattr(config, "env", None), "kwargs", {})
    return [f"env.kwargs.{name}" for name, x in kwargs.items() if isinstance(x, arguments.Unstored)]


def _with_each_argument(given: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in given.items():
        if key == "env.kwargs" and isinstance(value, dict) and value:
            yield from ((f"{key}.{name}", item) for name, item in value.items())
        else:
            yield key, value
