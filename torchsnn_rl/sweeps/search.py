"""Hyperparameter search with Optuna. Each generation of trials is one batch."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import optuna
import yaml
from hydra.core.override_parser.types import (
    ChoiceSweep,
    IntervalSweep,
    Override,
    RangeSweep,
)
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import TrialState

from torchsnn_rl.errors import InputError
from torchsnn_rl.experiments.base import MACHINE_KEYS, Experiment
from torchsnn_rl.experiments.schema import plain
from torchsnn_rl.files import FORMAT, check_format, write_atomically
from torchsnn_rl.reporting import tables
from torchsnn_rl.reporting.statistics import direction, ranked
from torchsnn_rl.sweeps.launching import Outcome, Sweep
from torchsnn_rl.training.folder import RunFolder
from torchsnn_rl.values import check


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The keys under hydra.sweeper; conf/hydra/sweeper/search.yaml explains them."""

    trials: int = 96
    generation: int = 16
    minutes: float | None = None
    seed: int = 0
    fresh_seeds: int = 16

    def __post_init__(self) -> None:
        check(self, count="trials generation fresh_seeds", not_negative="seed")


class Search:
    def __init__(self, sweep: Sweep, overrides: Sequence[Override], options: SearchOptions) -> None:
        self._sweep, self._options = sweep, options
        given = {override.get_key_element(): override for override in overrides}
        self._space = {k: _distribution(o) for k, o in given.items() if o.is_sweep_override()}
        self._fixed = [
            f"{key}={override.get_value_element_as_str()}"
            for key, override in given.items()
            if key not in self._space
        ]
        if not self._space:
            raise InputError(
                "there is nothing to search; give a key a range, as in 'x=interval(1,2)'"
            )

    def run(self) -> None:
        lock = RunFolder(self._sweep.folder)
        lock.lock()
        try:
            study, start = self._open_study(), time.monotonic()
            # Trials of an earlier launch come from their folders, or go on there.
            earlier = [trial for trial in study.trials if trial.params.keys() == self._space.keys()]
            outcomes = self._run_trials(study, earlier)
            while (missing := self._options.trials - len(outcomes)) > 0:
                if outcomes and time.monotonic() - start > 60 * (self._options.minutes or 1e9):
                    break
                outcomes += self._run_trials(study, self._ask(study, missing))
                if not any(outcome.summary for outcome in outcomes):
                    raise InputError(f"every trial failed, the first with: {outcomes[0].error}")
            self._sweep.report(outcomes)
            self._confirm(study.best_trial)
        finally:
            lock.unlock()

    def _open_study(self) -> optuna.Study:
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        path = self._sweep.folder / "search.db"
        url = "sqlite:///" + str(path.resolve()).replace("%", "%25").replace("?", "%3F")
        study = optuna.create_study(storage=url, study_name="search", load_if_exists=True)
        fixed = sorted(text for text in self._fixed if text.split("=")[0] not in MACHINE_KEYS)
        question = repr((fixed, sorted(self._space.items())))
        if not study.user_attrs.get("question"):
            study.set_user_attr("format", FORMAT)
            study.set_user_attr("question", question)
        check_format(study.user_attrs.get("format"), path)
        if study.user_attrs["question"] != question:
            raise InputError(f'"{path}" holds a search with other settings; use another folder')
        return study

    def _ask(self, study: optuna.Study, missing: int) -> list[Any]:
        study.sampler = optuna.samplers.TPESampler(
            seed=(self._options.seed + len(study.trials)) % 2**32,
            n_startup_trials=self._options.generation,
            constant_liar=True,
        )
        return [study.ask(self._space) for _ in range(min(missing, self._options.generation))]

    def _run_trials(self, study: optuna.Study, trials: Sequence[Any]) -> list[Outcome]:
        overrides = [self._overrides(trial.params) for trial in trials]
        outcomes = self._sweep.launch(overrides, [trial.number for trial in trials])
        running = {trial.number for trial in study.get_trials(states=[TrialState.RUNNING])}
        for trial, outcome in zip(trials, outcomes, strict=True):
            if trial.number not in running:
                continue
            if outcome.error or (metric := self._sweep.metric) is None:
                study.tell(trial.number, state=TrialState.FAIL)
            else:
                score = ranked(metric, self._sweep.score(outcome))  # type: ignore[arg-type]
                study.tell(trial.number, float(-direction(metric) * score))
        return outcomes

    def _confirm(self, best: optuna.trial.FrozenTrial) -> None:
        """The best of many trials was also lucky, so it runs again on seeds that none has seen."""
        overrides = self._overrides(best.params)
        config = self._sweep.composer.compose(overrides, best.number).config
        assert config is not None
        fresh = [f"seed={max(1000, config.seed_list.stop)}", f"seeds={self._options.fresh_seeds}"]
        folder = f"hydra.sweep.subdir=winner_{best.number}"
        (winner,) = self._sweep.launch([[*overrides, *fresh, folder]], [best.number])
        if winner.summary is None:
            raise InputError(f"the winner failed on fresh seeds: {winner.error}")
        tables.show_metrics(f"Trial {best.number} on fresh seeds", winner.summary["metrics"])
        name = f"{config.experiment}_tuned"
        write_atomically(
            self._sweep.folder / "experiment" / f"{name}.yaml", _experiment_file(config)
        )
        print(f"Run it with: --config-dir {self._sweep.folder} experiment={name}")

    def _overrides(self, params: Mapping[str, Any]) -> list[str]:
        return [*self._fixed, *(f"{key}={params[key]}" for key in self._space)]


def _distribution(override: Override) -> BaseDistribution:
    sweep = override.value()
    if isinstance(sweep, IntervalSweep):
        kind = IntDistribution if isinstance(sweep.start, int) else FloatDistribution
        try:
            return kind(sweep.start, sweep.end, log="log" in sweep.tags)  # type: ignore[arg-type]
        except ValueError as error:
            raise InputError(f"{override.input_line}: {error}") from None
    if not isinstance(sweep, ChoiceSweep | RangeSweep):
        raise InputError(f"{override.input_line}: a search takes interval, range or choice")
    return CategoricalDistribution(list(map(str, override.sweep_string_iterator())))


def _experiment_file(config: Experiment) -> str:
    values = plain(config)
    for key in ("experiment", "seed", "seeds", *MACHINE_KEYS):
        del values[key]
    groups = [{"/kind": values.pop("kind")}]
    groups += [
        {f"/{g}": values[g].pop("kind")} for g in ("agent", "env") if "kind" in values.get(g, ())
    ]
    body = yaml.safe_dump({"defaults": [*groups, "_self_"], **values}, sort_keys=False)
    return f"# @package _global_\n# format: {FORMAT}\n{body}"
