"""A trained run, as `train` and `load` give it."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from torchsnn_rl.agents.base import Batch
from torchsnn_rl.checking.errors import InputError, about, counted, unknown, warn
from torchsnn_rl.checking.values import check_count
from torchsnn_rl.engine.simulation import Simulation
from torchsnn_rl.experiments.classify import ClassifierTraining, Classify
from torchsnn_rl.jobs import stages, storage
from torchsnn_rl.jobs.merging import at_rest, build_batch
from torchsnn_rl.jobs.running import draw, one_thread, summary_of
from torchsnn_rl.jobs.schema import plain
from torchsnn_rl.lockstep.state import of_agents
from torchsnn_rl.machine.files import write_atomically
from torchsnn_rl.reporting.curves import Curve
from torchsnn_rl.reporting.tables import in_short
from torchsnn_rl.training.base import Figures, Training
from torchsnn_rl.training.checkpoint import Checkpoint
from torchsnn_rl.training.experiment import Experiment
from torchsnn_rl.training.folder import RunFolder

if TYPE_CHECKING:
    import pandas as pd


class Run:
    """Nothing that is done with it changes its folder."""

    def __init__(
        self,
        folder: RunFolder,
        code: Sequence[str] = (),
        config: Experiment | None = None,
        holder: object = None,
    ) -> None:
        self._folder, self._code, self._known = folder, code, config
        self._saved, self._holder = folder.read_config(), holder  # it keeps a temporary folder
        self._machine: dict[str, Any] = (
            {"backend": config.backend, "threads": config.threads}
            if config
            else {"backend": "auto", "threads": None}
        )

    def __repr__(self) -> str:
        summary = self._folder.read_summary() or {"metrics": {}}
        medians = [f"{name} {in_short(m['median'])}" for name, m in summary["metrics"].items()]
        seeds = counted(self._saved["seeds"], "seed")
        return (
            f"<Run of {self._saved['experiment']}, {seeds}: {', '.join(medians) or 'unfinished'}>"
        )

    @property
    def folder(self) -> Path:
        return self._folder.path

    @property
    def config(self) -> dict[str, Any]:
        """Every setting, as in config.yaml."""
        return dict(plain(self._saved))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds: each metric for each seed, with its median and intervals."""
        if (summary := self._folder.read_summary()) is None:
            raise InputError(f'"{self.folder}" has not ended; go on with resume={self.folder}')
        return summary

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """The learning curves, as metrics.csv: one row for each logged step and seed."""
        import pandas as pd  # slow to import

        if not self._folder.metrics.exists():
            raise InputError(f'"{self.folder}" has no metrics yet; go on with resume={self.folder}')
        return pd.read_csv(self._folder.metrics, float_precision="round_trip")

    @cached_property
    def simulation(self) -> Simulation:
        """The trained network, with one agent for each seed. Its `learning` is false."""
        with closing(self._training()) as training:
            if training.simulation is None:
                raise InputError("this run's agent has no spiking network")
            return training.simulation

    def evaluate(self, episodes: int = 100) -> dict[str, Any]:
        """A summary of fresh episodes, or of a classifier's held-out rows, with learning off."""
        check_count(episodes, "episodes")
        with one_thread(), torch.no_grad(), closing(self._training()) as training:
            return self._summary_of(
                training.evaluate(episodes), slice(None), training.batch, episodes
            )

    def predict(self, rows: str | Path | pd.DataFrame) -> pd.DataFrame:
        """A classifier's labels for a table. "prediction" is the vote of the seeds."""
        import pandas as pd

        with tempfile.TemporaryDirectory() as folder:
            if isinstance(rows, pd.DataFrame):
                own, mark = (
                    Path(folder, "rows.csv"),
                    getattr(getattr(self._settings, "data", None), "decimal_mark", None),
                )
                rows.to_csv(own, index=False, sep=";" if mark == "," else ",", decimal=mark or ".")
            header, *table = self._predictions(str(own if isinstance(rows, pd.DataFrame) else rows))
        return pd.DataFrame(table, columns=header)

    def plot(self, name: str = "learning_curve") -> Any:
        """A matplotlib figure: "learning_curve", "weights", or one of the experiment's own.

        Those are the files of `figures/`, such as "policy", "raster" and "confusion". "voltages"
        shows one decision.
        """
        from torchsnn_rl.reporting import figures  # matplotlib is slow to import

        if name == "learning_curve":
            return figures.learning_curve(self._curve)
        if name in ("weights", "voltages"):
            from torchsnn_rl.training import drawing

            with closing(self._training(seeds=1)) as training:
                return getattr(drawing, name)(training)
        drawn = {Path(file).stem: x for file, x in self._figures().items() if file.endswith(".png")}
        if name not in drawn:
            raise unknown("figure", name, [*drawn, "weights", "voltages"])
        return drawn[name]

    def video(self, file: str | Path) -> None:
        """Writes a GIF of one episode of the first seed, beside the spikes of its network."""
        from torchsnn_rl.training import video

        with one_thread(), torch.no_grad(), closing(self._training(seeds=1)) as training:
            write_atomically(Path(file), video.episode(training))

    @cached_property
    def _checkpoint(self) -> Checkpoint:
        return self._folder.load()

    @cached_property
    def _trained_with(self) -> Experiment:
        config = self._known or storage.restore(self._folder, self._saved, self._code)
        edits = storage.edits(self._folder, self._saved, self._checkpoint, config.changeable)
        for key, edit in edits.items():
            if not key.startswith("env."):  # an evaluation makes its own environments
                raise InputError(f"{edit}; undo that edit")
            warn(edit)
        return config

    @cached_property
    def _settings(self) -> Experiment:
        return at_rest(self._trained_with, self._checkpoint.state, **self._machine)

    @cached_property
    def _curve(self) -> Curve:
        with closing(self._training()) as training:
            return self._marked(training.curve(slice(None), True))

    def _marked(self, curve: Curve) -> Curve:
        return stages.marked(curve, self._trained_with, self._checkpoint.state)

    def _training(self, seeds: int | None = None) -> Training:
        config = replace(self._settings, seeds=seeds or self._settings.seeds)
        with about(f'"{self.folder}"'):
            return build_batch([config], [of_agents(self._checkpoint.state, slice(seeds))])[0]

    def _figures(self) -> Figures:
        with one_thread():
            return draw(self._settings, self._checkpoint.state, self._curve)

    def _summary_of(
        self, metrics: Any, agents: slice, batch: Batch, episodes: int
    ) -> dict[str, Any]:
        facts = {"decisions": self._checkpoint.decisions, "episodes": episodes}
        return summary_of(self._settings, metrics, agents, batch, run=str(self.folder), **facts)

    def _predictions(self, path: str) -> list[list[Any]]:
        """A header and its rows."""
        if not isinstance(self._settings, Classify):
            raise InputError("predict needs one run, of experiment=classify or classify_tuned")
        rows, training = self._settings.data.rows_to_predict(path), self._training()
        assert isinstance(training, ClassifierTraining)
        with one_thread():
            classes, guesses = training.dataset.classes, training.predict(rows.features)
        votes = (guesses[:, :, None] == np.arange(len(classes))).mean(0)
        header = ["row", "prediction", "share_of_seeds"]
        header += ["input_" * (name in header) + name for name in rows.ids]
        table = [
            [line, classes[own.argmax()], float(own.max()), *ids]
            for line, own, *ids in zip(rows.lines, votes, *rows.ids.values(), strict=True)
        ]
        return [header, *table]
