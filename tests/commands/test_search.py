import csv
import re
from pathlib import Path

import optuna
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from tests.processes import refusal, succeed
from torchsnn_rl.sweeps.space import Space

SEARCH = [
    "-m",
    "hydra/sweeper=search",
    "hydra.sweeper.trials=6",
    "hydra.sweeper.generation=3",
    "seeds=1",
    "hydra.sweeper.fresh_seeds=1",
    "hydra.sweep.dir=s",
    "agent=q_learning",
    "agent.epsilon=interval(0,1)",
]


def winner(result):
    return re.search(r"Trial (\d+) on fresh seeds", result.out)[1]


def best_by(metric, choose):
    rows = csv.DictReader(Path("s/results.csv").read_text().splitlines())
    return choose(rows, key=lambda row: float(row[metric]))["job"]


def test_a_second_launch_with_another_metric_crowns_the_best_by_that():
    arguments = *SEARCH, "env=hazards", "decisions=400"
    first = winner(succeed("train", *arguments))
    assert first == best_by("relative_steps", min)
    second = winner(succeed("train", *arguments, "hydra.launcher.metric=hazard_visits"))
    assert first != second == best_by("hazard_visits", min)
    assert (
        str(
            optuna.load_study(
                study_name="search", storage="sqlite:///s/search.db"
            ).best_trial.number
        )
        == second
    )


def test_a_metric_that_no_trial_has_crowns_none():
    error = refusal("train", *SEARCH, "env.size=30", "decisions=1")
    assert "relative_steps is undefined in every trial" in error
    assert not Path("s/experiment").exists()


def test_trials_that_failed_can_win_once_the_cause_is_gone():
    arguments = *SEARCH, "env.map=map.txt", "decisions=300", "hydra.sweeper.trials=3"
    for _ in range(2):
        assert "every trial failed" in refusal("train", *arguments)
    Path("map.txt").write_text("...\n..G\n")
    assert winner(succeed("train", *arguments)) == best_by("relative_steps", min)


@pytest.mark.parametrize(
    ("text", "values", "median"),
    [
        ("range(2,11,4)", {2, 6, 10}, (6, 6)),
        ("range(0.1,0.35,0.1)", {0.1, 0.2, 0.3}, (0.2, 0.2)),
        ("tag(log,range(1,1001))", set(range(1, 1001)), (10, 60)),
        ("tag(log,range(10,10001,10))", set(range(10, 10001, 10)), (150, 700)),
    ],
)
def test_a_range_keeps_its_values_their_order_and_its_log_tag(text, values, median):
    space = Space(OverridesParser.create().parse_overrides([f"x={text}"]))
    assert not isinstance(space.distributions["x"], optuna.distributions.CategoricalDistribution)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    trials = [study.ask(space.distributions) for _ in range(200)]
    drawn = sorted(float(space.overrides(trial.params)[0][2:]) for trial in trials)
    assert set(drawn) <= values
    assert median[0] <= drawn[100] <= median[1]
