"""Evaluates stored runs with learning off. All seeds of like runs share one batch."""

import json
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchsnn_rl.checking.errors import InputError, about, counted, warn
from torchsnn_rl.checking.values import (
    Count,
    check_fields,
)
from torchsnn_rl.engine.backends import BackendName
from torchsnn_rl.experiments.classify import ClassifierTraining, Classify
from torchsnn_rl.jobs import storage
from torchsnn_rl.jobs.merging import build_batch, structure
from torchsnn_rl.jobs.running import draw, summary_of
from torchsnn_rl.machine.files import FORMAT, write_atomically
from torchsnn_rl.reporting import figures, tables
from torchsnn_rl.reporting.curves import Curve
from torchsnn_rl.reporting.progress import progress_bar
from torchsnn_rl.reporting.statistics import direction, probability_of_improvement, ranked
from torchsnn_rl.training.checkpoint import Checkpoint
from torchsnn_rl.training.experiment import Experiment
from torchsnn_rl.training.folder import RunFolder

_MOST_COMPARED = 8


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    run: str | Sequence[str]
    """Run folders, or sweep folders."""
    episodes: Count = 100
    predict: str | None = None
    """A table for a classifier to label."""
    backend: BackendName = "auto"
    threads: Count | None = None

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass
class Run:
    folder: RunFolder
    config: Experiment
    checkpoint: Checkpoint
    summary: dict[str, Any] = field(init=False)
    curve: Curve = field(init=False)


def evaluate(settings: Evaluation, code: Sequence[str], output: Path | None = None) -> None:
    paths = [Path(p).expanduser() for p in np.atleast_1d(settings.run).tolist()]
    runs = [_opened(folder, settings, code) for path in paths for folder in _folders(path)]
    if not runs:
        raise InputError("run is empty; name a run folder, as in run=runs/a")
    output = output or paths[0] / ("evaluation" if len(paths) == 1 else "comparison")
    if settings.predict is not None:
        _predict(runs, settings.predict, output)

    groups = defaultdict(list)
    for run in runs:
        groups[structure(run.config), run.checkpoint.decisions, run.checkpoint.format].append(run)
    title = counted(sum(run.config.seeds for run in runs), "agent")
    with progress_bar(title) as show, torch.no_grad():
        for done, group in enumerate(groups.values()):
            show(done / len(groups))
            _evaluate_together(group, settings.episodes)

    report = _report_one(runs[0], output) if len(runs) == 1 else _compare(runs, output)
    write_atomically(output / "evaluation.json", json.dumps(report, indent=1) + "\n")
    print(f"Written to {output}")


def _folders(path: Path) -> list[RunFolder]:
    if RunFolder(path).holds_run() or not path.is_dir():
        return [RunFolder(path)]
    jobs = sorted((f.parent for f in path.rglob("config.yaml")), key=lambda p: (len(str(p)), p))
    trained = [folder for folder in map(RunFolder, jobs) if folder.checkpoint.exists()]
    if skipped := len(jobs) - len(trained):
        print(f'Left out: {counted(skipped, "job")} in "{path}" with no checkpoint')
    return trained or [RunFolder(path)]


def _opened(folder: RunFolder, settings: Evaluation, code: Sequence[str]) -> Run:
    saved = folder.read_config()
    config, checkpoint = storage.restore(folder, saved, code), folder.load()
    for key, edit in storage.edits(folder, saved, checkpoint, config.changeable).items():
        if not key.startswith("env."):  # an evaluation makes its own environments
            raise InputError(f"{edit}; undo that edit")
        warn(edit)
    config = replace(config, learning=False, backend=settings.backend, threads=settings.threads)
    return Run(folder, config, checkpoint)


def _evaluate_together(runs: Sequence[Run], episodes: int) -> None:
    try:
        with about(f'"{runs[0].folder.path}"'):
            states = [run.checkpoint.state for run in runs]
            training, agents = build_batch([run.config for run in runs], states)
    except InputError:
        if len(runs) == 1:
            raise
        for half in (runs[: len(runs) // 2], runs[len(runs) // 2 :]):
            _evaluate_together(half, episodes)
        return
    for run, own in zip(runs, agents, strict=True):
        run.curve = training.curve(own, True)
    with closing(training):
        metrics = training.evaluate(episodes)
    for run, own in zip(runs, agents, strict=True):
        facts = {"decisions": run.checkpoint.decisions, "episodes": episodes}
        run.summary = summary_of(run.config, metrics, own, run=str(run.folder.path), **facts)


def _report_one(run: Run, output: Path) -> dict[str, Any]:
    title = f"{run.folder.path}: {counted(run.config.seeds, 'seed')}, learning off"
    tables.show_metrics(title, run.summary["metrics"])
    for name, figure in draw(run.config, run.checkpoint.state, run.curve).items():
        figures.save(figure, output / name)
    return run.summary


def _compare(runs: Sequence[Run], output: Path) -> dict[str, Any]:
    metrics: dict[str, dict[str, Any]] = defaultdict(dict)
    for run in runs:
        for name, summary in run.summary["metrics"].items():
            metrics[name][str(run.folder.path)] = summary
    chances: dict[str, Any] = {}
    for name, by_run in metrics.items():
        order = sorted(by_run, key=lambda r: -direction(name) * ranked(name, by_run[r]["median"]))
        metrics[name] = {run: by_run[run] for run in order}
        tables.show_metrics(f"{name}, learning off, best first", metrics[name], "run")
        seeds = {run: by_run[run]["per_seed"] for run in order}
        chances[name] = {
            a: {b: probability_of_improvement(name, seeds[a], seeds[b]) for b in seeds if b != a}
            for a in seeds
        }
    name = next(iter(metrics))
    best = list(metrics[name])[:_MOST_COMPARED]
    rows = [[a, *(chances[name][a].get(b, "") for b in best)] for a in best]
    title = f"The probability that a seed of the row beats a seed of the column in {name}"
    tables.show(title, ["", *best], rows)
    figures.save(figures.comparison(metrics), output / "comparison.png")
    summaries = [run.summary for run in runs]
    return {"format": FORMAT, "runs": summaries, "probability_of_improvement": chances}


def _predict(runs: Sequence[Run], path: str, output: Path) -> None:
    if len(runs) > 1 or not isinstance(config := runs[0].config, Classify):
        raise InputError("predict needs one run, of experiment=classify")
    rows = config.data.rows_to_predict(path)
    training, _ = build_batch([config], [runs[0].checkpoint.state])
    assert isinstance(training, ClassifierTraining)
    classes, guesses = training.dataset.classes, training.predict(rows.features)
    votes = (guesses[:, :, None] == np.arange(len(classes))).mean(0)
    header = ["row", "prediction", "share_of_seeds"]
    header += ["input_" * (name in header) + name for name in rows.ids]
    table = [
        [line, classes[own.argmax()], float(own.max()), *ids]
        for line, own, *ids in zip(rows.lines, votes, *rows.ids.values(), strict=True)
    ]
    write_atomically(output / "predictions.csv", tables.as_csv([header, *table]))
    title = f"{output / 'predictions.csv'} has {counted(len(table), 'row')}, and begins"
    tables.show(title, header, table[:10])
