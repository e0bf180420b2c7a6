"""What the commands share: their arguments, their config sources and how they end."""

import os
import re
import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FrameType
from typing import Any

import hydra
import torch
import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, OverrideParseException
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from torchsnn_rl.errors import InputError, unknown
from torchsnn_rl.experiments.base import Experiment
from torchsnn_rl.experiments.registry import GROUPS, KINDS
from torchsnn_rl.experiments.schema import defaults, flattened
from torchsnn_rl.experiments.storage import import_code
from torchsnn_rl.sweeps.composing import experiment_of
from torchsnn_rl.text import read_text

CONFIGS = "pkg://torchsnn_rl.conf"
_OVERRIDE = re.compile(r"\+*\w[\w./@-]*=|~\w")


def run_command(command: Callable[[], Any]) -> None:
    """Bad input ends in one message on standard error; only a fault shows a traceback."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach this function
    torch.set_num_threads(1)  # the tensors are small, and the kernel has threads of its own
    signal.signal(signal.SIGTERM, _terminate)
    try:
        # Hydra takes flags only before or after all the overrides, so they go last.
        sys.argv[1:] = sorted(map(_quoted, sys.argv[1:]), key=lambda a: not _OVERRIDE.match(a))
        import_code(named_code())
        _prepare_hydra()
        command()
    except (KeyboardInterrupt, _Terminated) as stop:
        print(
            "stopped; resume= goes on with a run, and a second launch with a sweep", file=sys.stderr
        )
        sys.exit(128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT))
    except (InputError, OSError, HydraException, OmegaConfBaseException) as error:
        sys.exit(f"error: {_message(error)}")


def compose_experiment(overrides: Sequence[str]) -> Experiment:
    """What train.py would run with these arguments."""
    _prepare_hydra()
    with hydra.initialize_config_module(CONFIGS.removeprefix("pkg://"), version_base="1.3"):
        cfg = hydra.compose("train", list(overrides), return_hydra_config=True)
    return experiment_of(cfg, cfg.hydra.runtime)


def arguments() -> dict[str, Any]:
    """The key=value arguments that hold one value."""
    texts = [text for text in sys.argv[1:] if _OVERRIDE.match(text)]
    overrides = OverridesParser.create().parse_overrides(texts)
    return {o.key_or_group: o.value() for o in overrides if not o.is_sweep_override()}


def named_code() -> list[str]:
    code = arguments().get("code") or []
    return [str(name) for name in (code if isinstance(code, list) else [code])]


class _Terminated(BaseException):
    pass


def _terminate(number: int, frame: FrameType | None) -> None:
    raise _Terminated


class _AnyEncodingSource(FileConfigSource):
    """Hydra's own reads only UTF-8, and misses the package header behind a byte-order mark."""

    def load_config(self, config_path: str) -> ConfigResult:
        file = Path(self.path, self._normalize_file_name(config_path))
        if not file.exists():
            raise ConfigLoadError(f"Config not found : {file}")
        text = read_text(file)
        try:
            config = OmegaConf.create(text)
        except (yaml.YAMLError, AssertionError) as error:
            raise InputError(f'"{file}" is not a YAML mapping: {error}') from None
        header = self._get_header_dict(re.sub(r"(?m)^---.*\n", "", text))
        if config_path.startswith(("experiment/", "search/")):
            header["package"] = header["package"] or "_global_"  # or its keys would be ignored
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, header)


def _prepare_hydra() -> None:
    Plugins.instance()
    SourcesRegistry.instance().types["file"] = _AnyEncodingSource
    # Plain values rather than typed nodes: those would fail a whole sweep for one job's bad value.
    for group, base in GROUPS.items():
        for kind, cls in KINDS[base].items():
            package = "_global_" if group == "kind" else group
            ConfigStore.instance().store(kind, defaults(cls), group, package)


def _quoted(argument: str) -> str:
    """Hydra's grammar has no accents or brackets in a bare value; paths do."""
    key, equals, value = argument.partition("=")
    if not equals or key.startswith("-") or _parses(argument):
        return argument
    if value.startswith("[") and value.endswith("]"):
        return f"{key}=[{','.join(map(_quote, value[1:-1].split(',')))}]"
    if {"-m", "--multirun"} & set(sys.argv) and not key.startswith("hydra."):
        return f"{key}={','.join(map(_quote, value.split(',')))}"
    return f"{key}={_quote(value)}"


def _quote(value: str) -> str:
    return value if _parses(f"key={value}") else "'" + value.strip().replace("'", r"\'") + "'"


def _parses(argument: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([argument])
    except OverrideParseException:
        return False
    return True


def _message(error: Exception) -> str:
    cause = error.__cause__ or error.__context__
    if isinstance(error, HydraException) and isinstance(cause, InputError):
        return str(cause)
    text = str(error).strip()
    if key := re.match(r"Could not override '([^']+)'\.\s+To append to your config", text):
        return _unknown_key(key[1], _all_keys())
    if isinstance(error, HydraException) and isinstance(cause, OmegaConfBaseException):
        text += f": {cause}"
    if isinstance(error, OmegaConfBaseException) and error.full_key:
        return f"{error.full_key}: {text.splitlines()[0]}"
    return re.split(r"\n+(?:Config search path|See https|\s+full_key)", text)[0]


def _unknown_key(key: str, known: Sequence[str]) -> str:
    if key in known:
        return f'"{key}" is not a key of this experiment; --cfg job lists its keys'
    message = str(unknown("key", key, known))
    return (
        message if "did you mean" in message else f'unknown key "{key}"; --cfg job lists the keys'
    )


def _all_keys() -> list[str]:
    keys = ["experiment", "resume", "code", "run", "predict"]
    for group, base in GROUPS.items():
        for cls in KINDS[base].values():
            keys += dict(flattened(defaults(cls), "" if group == "kind" else f"{group}."))
    return keys
