"""torchsnn-train"""

import copy
from contextlib import suppress
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from torchsnn_rl.checking.errors import InputError, counted, unknown
from torchsnn_rl.cli.command import CONFIGS, arguments, flags, named_code, overrides, run_command
from torchsnn_rl.jobs import storage
from torchsnn_rl.jobs.running import Job, run_jobs
from torchsnn_rl.jobs.schema import flattened
from torchsnn_rl.reporting.tables import show_metrics
from torchsnn_rl.sweeps.composing import experiment_of
from torchsnn_rl.training.folder import RunFolder


def main() -> None:
    run_command(_start_or_resume)


def _start_or_resume() -> None:
    given = flags()
    about_hydra = given.help or given.hydra_help or given.info or given.shell_completion
    if arguments().get("resume") and not about_hydra and given.cfg != "hydra":
        _resume(arguments())
    else:
        _start()


@hydra.main(CONFIGS, "train", version_base="1.3")
def _start(cfg: DictConfig) -> float | None:
    hydra_config: Any = HydraConfig.get()
    folder = RunFolder(hydra_config.runtime.output_dir)
    if folder.path.is_relative_to(Path.cwd()):
        folder = RunFolder(folder.path.relative_to(Path.cwd()))
    try:
        if cfg.get("resume") or (cfg.get("code") and not named_code()):
            raise InputError("resume and code are read from the command line only")
        in_sweep = hydra_config.mode == RunMode.MULTIRUN
        config = experiment_of(cfg, hydra_config.runtime)
        return _run(Job(config, folder, may_continue=in_sweep, figures=not in_sweep))
    finally:
        if not folder.holds_run():  # a run that was refused leaves nothing behind
            with suppress(OSError):
                if [file.name for file in folder.path.iterdir()] == [".lock"]:
                    (folder.path / ".lock").unlink()
                folder.path.rmdir()


def _resume(given: dict[str, Any]) -> None:
    """The saved config is plain data, and never passes through Hydra or its resolvers."""
    if flags().multirun or given.get("hydra.mode") == "MULTIRUN":
        raise InputError("a sweep goes on when it is launched again with the same hydra.sweep.dir")
    for override in overrides():
        if override.is_sweep_override() or override.is_delete():
            raise InputError(f"{override.input_line}: a run goes on with one value for each key")
    folder = RunFolder(str(given.pop("resume")))
    if (
        Path(str(given.get("hydra.run.dir", folder.path))).expanduser().resolve()
        != folder.path.resolve()
    ):
        raise InputError("resume goes on in the run's own folder; copy that first to branch off")
    values = copy.deepcopy(folder.read_config())
    saved, code = dict(flattened(values)), named_code()
    changeable = storage.restore(folder, values, code).changeable
    for key, value in given.items():
        if key in changeable:
            values[key] = value
        elif key == "code" or key.startswith("hydra"):
            continue
        elif key not in saved and f"{key}.kind" not in saved:
            raise unknown("key", key, saved)
        elif value != saved.get(key, saved.get(f"{key}.kind")):
            raise InputError(
                f"{key} cannot change when a run goes on; only {', '.join(changeable)} can"
            )
    config = storage.restore(folder, values, code)
    if flags().cfg:
        _show(values, flags().package)
    else:
        _run(Job(config, folder, may_continue=True))


def _show(values: Any, package: str | None) -> None:
    for key in package.split(".") if package and package != "_global_" else ():
        if not isinstance(values, dict) or key not in values:
            raise InputError(f'the config has no "{package}"')
        values = values[key]
    print(yaml.safe_dump(values, sort_keys=False, allow_unicode=True), end="")


def _run(job: Job) -> float | None:
    """Returns the median of the first metric."""
    run_jobs([job])
    if job.summary is None:
        raise InputError(job.error)
    summary = job.summary
    title = (
        f"{job.folder.path}: {counted(job.config.seeds, 'seed')}, "
        f"{counted(summary['decisions'], 'decision')} "
        f"in {summary['loop_seconds']:.1f} s on the {summary['backend']} backend"
    )
    show_metrics(title, summary["metrics"])
    median: float | None = next(iter(summary["metrics"].values()))["median"]
    return median
