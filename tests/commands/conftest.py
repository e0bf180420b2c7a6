import re
import runpy
import sys

import matplotlib.pyplot as plt
import pytest

from tests.processes import ROOT


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def example(capsys, monkeypatch):
    """Runs a script, and returns the decimal numbers of each line that it prints."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        plt.switch_backend("agg")
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        plt.close("all")
        lines = capsys.readouterr().out.splitlines()
        return [[float(x) for x in re.findall(r"-?\d+\.\d+", line)] for line in lines]

    return run
