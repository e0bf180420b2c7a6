"""A program written against a release keeps working."""

import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.processes import ROOT, succeed, train
from tests.released import surface

SHRUNK = "seeds=1", "decisions=4"
SEARCHING = "hydra.sweeper.trials=2", "hydra.sweeper.fresh_seeds=1"


def test_every_released_name_still_takes_its_arguments(release):
    now = surface.names()
    for name, before in json.loads((release / "names.json").read_text()).items():
        assert name in now
        positional = [[a[0] for a in each if "POSITIONAL" in a[1]] for each in (before, now[name])]
        assert positional[1][: len(positional[0])] == positional[0], name
        defaults = {argument: default for argument, _, default in now[name]}
        for argument, _, default in before:
            assert default in (defaults.pop(argument), None), (name, argument)
        assert None not in defaults.values(), f"{name} needs a new argument"


def test_every_released_config_key_keeps_its_default(release):
    for command, before in json.loads((release / "keys.json").read_text()).items():
        now = surface.keys(command)
        assert {key: now.get(key, "gone") for key in before} == before, command


def test_the_python_of_the_released_manual_runs(release):
    text = "".join(page.read_text() for page in (release / "manual").iterdir())
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert len(blocks) >= 2
    for block in blocks:
        exec(block, {})


def test_the_released_examples_run(release, monkeypatch, capsys):
    plt.switch_backend("agg")
    scripts = [path for path in Path("examples").glob("*.py") if "code=" not in path.read_text()]
    for script in scripts:
        monkeypatch.setattr(sys, "argv", [script.name, "iris", "1"])
        runpy.run_path(str(script))
        plt.close("all")
        assert capsys.readouterr().out or Path(f"{script.stem}.png").exists()
    assert len(scripts) >= 7


@pytest.mark.parametrize("page", ["README", "experiments", "extending", "runs", "sweeps"])
def test_the_commands_of_the_released_manual_run(release, page):
    """As they are printed, but short. Slurm's keys are only composed."""
    text = (release / "manual" / f"{page}.md").read_text().replace("\\\n", "")
    for target in re.findall(r"^make (\w+)", text, re.MULTILINE):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    if "torchsnn-info" in text:
        assert "cpu:   ready" in succeed("info").out
    if "resume=runs/a" in text:
        train("runs/a", "seeds=1", "decisions=4", "agent=q_learning")
    commands = re.findall(r"^python (train|evaluate)\.py (.*)", text, re.MULTILINE)
    assert commands
    for name, line in commands:
        arguments = shlex.split(line.replace("...", "seed=0,1"), comments=True)
        if name == "evaluate":
            arguments += ["episodes=1"]
        elif "resume=" not in line:
            arguments += SEARCHING if re.search(r"search=|=search", line) else ()
            arguments += SHRUNK if "search" not in line else ("seeds=1", "decisions=60")
        if "slurm" in line:
            arguments = [*(a for a in arguments if a.startswith(("hydra", "+"))), "--cfg", "hydra"]
        succeed(name, *arguments)
