"""Turns the overrides of many jobs into their configs.

Composing takes Hydra a tenth of a second, more than a job's share of a batch. So jobs that differ
only in plain values are composed once, and the values are then set.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import OverrideType
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict

from torchsnn_rl.errors import InputError, unknown
from torchsnn_rl.experiments.base import Experiment
from torchsnn_rl.experiments.schema import flattened, parse


class Composed(NamedTuple):
    folder: Path
    values: dict[str, Any]
    """What the overrides set."""
    config: Experiment | None
    error: str | None = None


def experiment_of(cfg: DictConfig, runtime: DictConfig) -> Experiment:
    """`runtime` is Hydra's own node, which knows the name of the chosen experiment."""
    own = OmegaConf.masked_copy(cfg, [str(k) for k in cfg if k not in ("hydra", "resume", "code")])
    own._set_parent(cfg)  # interpolations may name keys that the copy leaves out
    values: Any = OmegaConf.to_container(own, resolve=True, throw_on_missing=True)
    if isinstance(values.get("experiment"), dict):
        raise InputError('an experiment file must have the header "# @package _global_"')
    values["experiment"] = runtime.choices.get("experiment") or values.get("experiment", "custom")
    config: Experiment = parse(Experiment, values)
    return config


class Composer:
    def __init__(self, context: HydraContext, master: DictConfig) -> None:
        self._loader, self._master = context.config_loader, master
        self._parser = OverridesParser.create(config_loader=self._loader)
        self._parsed: dict[str, Any] = {}
        self._composed: dict[tuple[tuple[str, ...], ...], DictConfig] = {}

    def compose(self, overrides: Sequence[str], number: int) -> Composed:
        structural, plain, values = [], {}, {}
        for text in overrides:
            if text not in self._parsed:
                self._parsed[text] = self._parser.parse_override(text)
            override = self._parsed[text]
            key = override.key_or_group
            values[key] = override.value()
            group = key in self._master.hydra.runtime.choices or override.package is not None
            if override.type == OverrideType.CHANGE and not group and key.split(".")[0] != "hydra":
                plain[key] = values[key]
            else:
                structural.append(text)

        folder = Path(self._master.hydra.sweep.dir) / str(number)
        try:
            cfg = self._base(tuple(structural), tuple(plain))
            for key, value in plain.items():
                OmegaConf.update(cfg, key, value, merge=False)
            with open_dict(cfg):
                cfg.hydra.job.num = cfg.hydra.job.id = number
                cfg.hydra.job.override_dirname = _dirname(cfg, overrides)
            HydraConfig.instance().cfg = cast(Any, cfg)  # for ${hydra:...}
            folder = folder.parent / str(cfg.hydra.sweep.subdir)
            return Composed(folder, values, experiment_of(cfg, cfg.hydra.runtime))
        except Exception as error:
            return Composed(folder, values, None, str(error).strip().split("\n")[0])

    def _base(self, structural: tuple[str, ...], keys: tuple[str, ...]) -> DictConfig:
        if (structural, keys) not in self._composed:
            cfg = self._loader.load_sweep_config(self._master, list(structural))
            for key in keys:
                if OmegaConf.select(cfg, key, default=InputError) is InputError:
                    known: Any = OmegaConf.to_container(cfg)
                    raise unknown("key", key, dict(flattened({**known, "hydra": None})))
            self._composed[structural, keys] = cfg
        return self._composed[structural, keys]


def _dirname(cfg: DictConfig, overrides: Sequence[str]) -> str:
    style = cfg.hydra.job.config.override_dirname
    kept = [text for text in overrides if text.split("=")[0] not in style.exclude_keys]
    return str(style.item_sep.join(sorted(kept)).replace("=", style.kv_sep))
