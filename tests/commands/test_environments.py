"""Whole runs on users' environments."""

from pathlib import Path

import pytest

from tests.processes import refusal, succeed, summary, train

TASKS = """
import gymnasium
from gymnasium.envs.classic_control import CartPoleEnv


class Counted(CartPoleEnv):
    def __init__(self):
        super().__init__()
        print("opened", flush=True)

    def close(self):
        print("closed", flush=True)


gymnasium.register("Counted-v0", lambda: Counted(), max_episode_steps=20)
gymnasium.register(
    "Normalised-v0",
    lambda: gymnasium.wrappers.NormalizeObservation(CartPoleEnv()),
    max_episode_steps=20,
)
"""
CODE, SMALL = "code=own/tasks.py", ("experiment=gym", "seeds=2", "episodes=4")


@pytest.fixture(autouse=True)
def tasks(in_a_folder_of_its_own):
    Path("own").mkdir()
    Path("own/tasks.py").write_text(TASKS)


@pytest.mark.parametrize(
    "task", ["env.id=Normalised-v0", "env.id=FrozenLake-v1 +env.kwargs.map_name=null"]
)
def test_only_resuming_needs_an_environment_that_repeats(task):
    ended = train("a", CODE, *SMALL, *task.split(), figures=True)
    assert "may differ" in succeed("evaluate", CODE, "run=a", "episodes=2", figures=True).err
    assert "cannot be resumed" in refusal("train", CODE, "resume=a", "episodes=200")
    assert summary("a") == ended


def test_every_environment_is_closed_and_the_code_that_trained_a_run_opens_it():
    for command in (
        ("train", *SMALL, "env.id=tasks:Counted-v0", "hydra.run.dir=a"),
        ("train", "resume=a", "episodes=12"),
        ("evaluate", "run=a", "episodes=1"),
    ):
        out = succeed(*command, CODE, figures=True).out
        assert out.count("closed") == out.count("opened") >= 2
