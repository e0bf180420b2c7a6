"""What a release stored opens whole."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import safetensors.torch
import torch

import torchsnn_rl as snn
from tests.processes import succeed, summary
from tests.released import samples
from torchsnn_rl.engine.rules import large_stdp

WRITE_WEIGHTS = """if True:
    import safetensors.torch
    from tests.released.samples import learnt
    from torchsnn_rl.jobs import running
    def train(training, *arguments, train=running.train):
        weights = {name: x.contiguous() for name, x in learnt(training).items()}
        safetensors.torch.save_file(weights, "weights.safetensors")
        return train(training, *arguments)
    running.train = train"""


def numbers(text):
    rows = list(csv.reader(text.splitlines()))[1:]
    return torch.tensor([[float(cell or "nan") for cell in row] for row in rows])


@pytest.mark.parametrize("name", samples.RUNS)
def test_an_unfinished_run_evaluates_and_goes_on_from_its_weights_as_it_did(release, name):
    folder = shutil.copytree(release / "folders" / name, Path("run"))
    code = [word for word in samples.RUNS[name].split() if word.startswith("code=")]
    succeed("evaluate", "run=run", "episodes=1", *code)
    assert json.loads((folder / "evaluation/evaluation.json").read_text())["metrics"]

    succeed("train", "resume=run", *code, before=WRITE_WEIGHTS)
    stored = safetensors.torch.load_file(release / "weights.safetensors")
    expected = {key.split("/")[1]: x for key, x in stored.items() if key.startswith(f"{name}/")}
    opened = safetensors.torch.load_file("weights.safetensors")
    torch.testing.assert_close(opened, expected, rtol=0, atol=0)
    ended = numbers(json.loads((release / "ended.json").read_text())[name])
    ours = numbers((folder / "metrics.csv").read_text())
    torch.testing.assert_close(ours, ended, rtol=1e-4, atol=0, equal_nan=True)

    before = summary(folder)["metrics"]
    succeed("train", "resume=run", *code)
    assert summary(folder)["metrics"] == before


@pytest.mark.parametrize("name", samples.SWEEPS)
def test_an_unfinished_sweep_goes_on(release, name):
    shutil.copytree(release / "folders" / name, "s")
    succeed("evaluate", "run=s", "episodes=1")
    succeed("train", *samples.SWEEPS[name].split(), "hydra.sweep.dir=s")
    assert "starts at decision 25" in Path("s/0/train.log").read_text()
    assert summary("s/1")["decisions"] == 40


def test_a_search_goes_on_and_its_winner_runs(release):
    shutil.copytree(release / "folders/search", "s")
    succeed("train", "--config-dir", "s", "experiment=association_tuned", "seeds=1")
    before = list(csv.DictReader(Path("s/results.csv").read_text().splitlines()))
    log = Path("s/0/train.log").read_text()
    succeed("train", *samples.SEARCH.split(), "hydra.sweeper.trials=4", "hydra.sweep.dir=s")
    rows = csv.DictReader(Path("s/results.csv").read_text().splitlines())
    after = {row["job"]: row for row in rows}
    assert len(after) == 4
    assert Path("s/0/train.log").read_text() == log
    for row in before:
        for key in ("agent.reward_current", "accuracy"):
            assert after[row["job"]][key] == row[key]


@pytest.mark.parametrize("name", samples.RULES)
def test_a_simulation_goes_on_from_a_state_with_spikes_in_flight(release, name, backend):
    sim = samples.simulation(name, seeds=(8, 9), backend=backend)
    sim.load_state_dict(safetensors.torch.load_file(release / f"states/{name}.safetensors"))
    expected = safetensors.torch.load_file(release / f"states/{name}.later.safetensors")
    later = {key: x.cpu() for key, x in samples.advance(sim, 15.0).items()}
    torch.testing.assert_close(later, expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("name", ["stdp", "axonal_stdp"])
def test_a_released_state_opens_in_the_form_of_a_large_projection(release, name, monkeypatch):
    monkeypatch.setattr(large_stdp, "FEWEST_SLOTS", 0)
    test_a_simulation_goes_on_from_a_state_with_spikes_in_flight(release, name, "cpu")


def test_a_released_state_of_a_network_with_another_delay_is_refused(release):
    network = samples.simulation("fixed").network
    late = snn.Projection("timed", "jumps", 1.0, 3.5)
    other = snn.Network(network.populations, {**network.projections, "late": late}, network.dt)
    state = safetensors.torch.load_file(release / "states/fixed.safetensors")
    with pytest.raises(snn.InputError, match="other sizes, delays or dt"):
        snn.Simulation(other, [1, 2]).load_state_dict(state)
