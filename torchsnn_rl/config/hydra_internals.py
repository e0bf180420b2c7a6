"""The one module that uses Hydra's internals. tests/commands/test_hydra.py lists what it needs."""

import copy
import pickle
import re
import threading
from argparse import Namespace
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from os.path import expanduser
from pathlib import Path
from typing import Any

from hydra._internal import hydra as internal_hydra
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.core_plugins.importlib_resources_config_source import (
    ImportlibResourcesConfigSource,
)
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_store import ConfigNode, ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.errors import ConfigCompositionException
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.text import read_text
from torchsnn_rl.config.messages import DEFAULTS
from torchsnn_rl.config.schema import defaults
from torchsnn_rl.config.yaml_files import config_in
from torchsnn_rl.experiments import GROUPS, KINDS

_LOCK = threading.RLock()
_AS_A_RUN = "hydra.mode=RUN"
CONFIGS = "pkg://torchsnn_rl.conf"
KEYS_IN_FILES = "keys_in_files"
"""The entry of `hydra.runtime` that lists the top-level keys which the user's own files set."""


def prepare_hydra() -> None:
    """Gives Hydra our readers and loader, and the defaults of every kind as config groups."""
    Plugins.instance()
    SourcesRegistry.instance().types |= {"file": _Source, "pkg": _PackageSource}
    internal_hydra.ConfigLoaderImpl = _Loader  # type: ignore[misc]
    for group, base in GROUPS.items():
        stored = ConfigStore.instance().repo.setdefault(group, {})
        for kind, cls in KINDS[base].copy().items():  # another thread may register a kind
            name, package = f"{kind}.yaml", "_global_" if group == "kind" else group
            stored[name] = ConfigNode(name, _defaults_of(cls), group, package, provider=None)


@cache
def _defaults_of(cls: type) -> DictConfig:
    """Plain values rather than typed nodes: those would fail a sweep for one job's bad value."""
    return OmegaConf.create(defaults(cls))


@contextmanager
def isolated_hydra() -> Iterator[None]:
    """Prepares Hydra for a while. The caller may be a Hydra application, which must not notice."""
    with _LOCK:
        Plugins.instance()
        store, sources, module = ConfigStore.instance(), SourcesRegistry.instance(), internal_hydra
        before = store.repo, dict(sources.types), module.ConfigLoaderImpl
        kept = "hydra", "_dummy_empty_config_.yaml"
        store.repo = {name: copy.copy(x) for name, x in store.repo.items() if name in kept}
        try:
            if not OmegaConf.has_resolver("now"):
                setup_globals()
            prepare_hydra()
            yield
        finally:
            store.repo, sources.types, module.ConfigLoaderImpl = before  # type: ignore[misc]


def loader_of(folder: str | Path | None) -> Any:
    """A config loader for our configs, and for those in a user's folder."""
    path = create_config_search_path(CONFIGS)
    if folder is not None:
        path.append("command-line", f"file://{Path(folder).expanduser().absolute()}")
        path.append("schema", "structured://")  # Hydra wants it last
    return _Loader(path)


def flags() -> Namespace:
    """The command's arguments, as Hydra reads them."""
    return get_args_parser().parse_args()


def resolved(cfg: DictConfig, without: Collection[str], throw_on_missing: bool) -> Any:
    """The plain values of a config, `without` some keys, which interpolations may still name."""
    part = OmegaConf.masked_copy(cfg, [str(key) for key in cfg if key not in without])
    part._set_parent(cfg)
    return OmegaConf.to_container(part, resolve=True, throw_on_missing=throw_on_missing)


def groups_of(loader: Any, master: DictConfig) -> Callable[[str], bool]:
    """A function that tells whether a key of a sweep names a config group."""
    name, overrides = master.hydra.job.config_name, list(master.hydra.overrides.hydra)
    return loader._parse_overrides_and_create_caching_repo(name, overrides)[1].group_exists


def set_values(cfg: DictConfig, values: list[Override], every: Sequence[Override]) -> None:
    """Applies `values` to a job's config as Hydra would, and notes `every` override in it."""
    ConfigLoaderImpl._apply_overrides_to_config(values, cfg)
    task = [override for override in every if not override.is_hydra_override()]
    style = cfg.hydra.job.config.override_dirname
    cfg.hydra.overrides.task = [override.input_line for override in task]
    cfg.hydra.job.override_dirname = get_overrides_dirname(
        task, style.exclude_keys, style.item_sep, style.kv_sep
    )


class _Source(FileConfigSource):
    """Reads config files. Hydra's takes only UTF-8, and no header behind a byte-order mark."""

    def load_config(self, config_path: str) -> ConfigResult:
        file = Path(self.path, self._normalize_file_name(config_path))
        if not file.exists():
            raise ConfigLoadError(f"Config not found : {file}")
        config = config_in(text := read_text(file), file)
        header = self._get_header_dict(re.sub(r"(?m)^---.*\n", "", text))
        if config_path.startswith(("experiment/", "search/")):
            header["package"] = header["package"] or "_global_"  # or its keys would be ignored
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, header)


class _PackageSource(ImportlibResourcesConfigSource):
    """Reads the config files of packages. Hydra's parses them anew for each composition."""

    def _read_config(self, res: Any) -> ConfigResult:
        text = res.read_text(encoding="utf-8")
        config, header = pickle.loads(_pickled_config(text)), self._get_header_dict(text)
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, header)


@lru_cache(256)
def _pickled_config(text: str) -> bytes:
    """Each reader needs a copy, and unpickling makes one several times faster than `deepcopy`."""
    return pickle.dumps(OmegaConf.create(text))


class _Repository(ConfigRepository):
    def __deepcopy__(self, memo: Any) -> "_Repository":
        """Hydra copies it only to replace its list of sources, and would copy every stored node."""
        return copy.copy(self)


class _Loader(ConfigLoaderImpl):
    _keys_in_files: frozenset[str] = frozenset()
    _single_run: tuple[Any, Any] = None, None

    def __init__(self, config_search_path: Any) -> None:
        super().__init__(config_search_path)
        self.repository = _Repository(config_search_path)

    def load_configuration(  # type: ignore[override]
        self, config_name: str, overrides: list[str], run_mode: RunMode, *more: Any, **options: Any
    ) -> DictConfig:
        """Hydra composes once to learn the mode, and then again. One time serves a single run."""
        cfg: DictConfig
        (known, cfg), self._single_run = self._single_run, (None, None)
        if known == (config_name, overrides, run_mode):
            cfg.hydra.mode = RunMode.RUN
            cfg.hydra.overrides.hydra.append(_AS_A_RUN)
            return cfg
        if options.get("validate_sweep_overrides") is False:
            with suppress(ConfigCompositionException, InputError):
                cfg = self._load(config_name, overrides, RunMode.RUN)
                self._single_run = (config_name, [*overrides, _AS_A_RUN], RunMode.RUN), cfg
                return cfg
        return self._load(config_name, overrides, run_mode, *more, **options)

    def _load(
        self, config_name: str, overrides: list[str], run_mode: RunMode, *more: Any, **options: Any
    ) -> DictConfig:
        def load(texts: list[str]) -> DictConfig:
            return super(_Loader, self).load_configuration(
                config_name, texts, run_mode, *more, **options
            )

        self._keys_in_files = frozenset()
        try:
            cfg = load(overrides)
        except ConfigCompositionException:
            if (
                run_mode != RunMode.MULTIRUN
                or (swept := self._sweep_config(load, overrides)) is None
            ):
                self._require_kind(load, overrides)
                raise
            cfg = swept
        for node in (cfg.hydra.run, cfg.hydra.sweep):
            # Hydra would write its own files to a folder that is named ~.
            if (folder := str(node._get_node("dir"))).startswith("~"):
                node.dir = expanduser(folder)  # noqa: PTH111  (a Path would tidy an interpolation)
        with open_dict(cfg.hydra.runtime):
            cfg.hydra.runtime[KEYS_IN_FILES] = sorted(self._keys_in_files)
        return cfg

    def _load_single_config(self, default: Any, repo: Any) -> ConfigResult:
        result = super()._load_single_config(default, repo)
        if result.path.startswith("file://") and isinstance(result.config, DictConfig):
            self._keys_in_files |= set(map(str, result.config))
        return result

    def _require_kind(self, load: Any, texts: list[str]) -> None:
        """Without a kind an experiment has no keys, and Hydra would blame the first one given."""
        overrides = OverridesParser.create().parse_overrides(texts)
        groups = [o for o in overrides if self.repository.group_exists(o.key_or_group)]
        cfg = load([o.input_line for o in groups])
        if "kind" not in cfg and not any(o.key_or_group == "kind" for o in overrides):
            raise InputError(
                f"kind is missing; begin the experiment's file as in {DEFAULTS}"
            ) from None

    def _sweep_config(self, load: Any, texts: list[str]) -> DictConfig | None:
        """A sweep's config, without the overrides that fit only some choices of a swept group."""
        overrides = OverridesParser.create().parse_overrides(texts)
        kept = [t for t, o in zip(texts, overrides, strict=True) if o.is_hydra_override()]
        cfg: DictConfig | None = None
        for text in (text for text in texts if text not in kept):
            with suppress(ConfigCompositionException):
                cfg = load([*kept, text])
                kept.append(text)
        if cfg is None:
            return None
        swept = [o.key_or_group for o in overrides if o.is_sweep_override()]
        swept += cfg.hydra.sweeper.get("params") or ()
        if not any(map(self.repository.group_exists, swept)):
            return None
        cfg = load(kept)
        cfg.hydra.overrides.task = [o.input_line for o in overrides if not o.is_hydra_override()]
        return cfg
