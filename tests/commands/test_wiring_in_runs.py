"""Runs of circuits that use positions, functions of distance, multapses and a convolution."""

import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import torchsnn_rl as snn
from tests.processes import assert_same_run
from torchsnn_rl.config import functions
from torchsnn_rl.runs import jobs

CIRCUIT = """
defaults: [{/kind: reinforcement}, {/agent: circuit}, {/env: association}, _self_]
agent:
  window: 10
  network:
    dt: 1
    populations:
      input: {kind: PoissonSource, size: 3}
      motor: {kind: Lif, size: 3, i_e: 900}
      dopamine: {kind: Lif, size: 1}
    positions:
      input: [[0, 0], [0, 1], [0, 2]]
      motor: {rows: 1, columns: 3, wrap: true}
    projections:
      near:
        pre: input
        post: motor
        connectivity: {kind: ByDistance, f: falling, cutoff: 1}
        weight: {kind: ByDistance, f: falling}
        delay: {kind: ByDistance, f: profiles_of_a_test.rising}
      many:
        pre: input
        post: motor
        connectivity: {kind: FixedTotalNumber, n: 20, multapses: true}
        weight: {kind: Normal, mean: 5, sd: 9, low: 0, high: 20}
        plasticity: {kind: Stdp, w_max: 20}
      blur:
        pre: input
        post: motor
        connectivity:
          {kind: Convolution, shape: [1, 1, 3], kernel: [[[[1, 2, 3]]]], padding: [0, 1]}
"""
PROFILES = "def falling(d):\n    return 1 / (1 + d)\n\ndef rising(d):\n    return 2 + d\n"
CODE, PROJECTIONS = "profiles_of_a_test.py", "agent.network.projections"
BLUR = torch.tensor([[2.0, 1, 0], [3, 2, 1], [0, 3, 2]])


@pytest.fixture(autouse=True)
def circuit_file(in_a_folder_of_its_own, monkeypatch):
    monkeypatch.setattr(jobs, "draw", lambda *_: {})
    Path("experiment").mkdir()
    Path("experiment/mine.yaml").write_text(CIRCUIT)
    Path(CODE).write_text(PROFILES)


def train(settings=None, **keys):
    keys = {"seeds": 2, "decisions": 6, "progress": False, "code": CODE, **keys}
    return snn.train("mine", settings, config_dir=".", **keys)


def test_a_yaml_circuit_is_wired_as_it_says_and_resumes_and_sweeps_with_the_same_bits(monkeypatch):
    events = {"double": {"at": 2, "key": f"{PROJECTIONS}.blur.weight", "to": 2.0}}
    whole = train(schedule=events)
    train(schedule=events, decisions=3, folder="part")
    monkeypatch.setattr(functions, "_GIVEN", {})  # as in a new process
    assert_same_run(whole.folder, snn.train(resume="part", decisions=6, code=CODE).folder)
    swept = train([{}, {f"{PROJECTIONS}.many.weight.high": 1.0}], schedule=events)
    assert_same_run(whole.folder, swept[0].folder)
    sim = snn.load(whole.folder, code=CODE).simulation
    pre, post, weight, delay = sim.synapses("near")
    assert torch.equal(weight, 1 / (1 + (pre != post))) and torch.equal(delay, 2.0 + (pre != post))
    assert len(sim.synapses("many").pre) == 20
    assert torch.equal(sim.weights("blur")[0], 2 * BLUR)


def test_a_projection_that_is_stored_as_compressed_rows_follows_a_schedule_and_starts_a_run():
    cells = {"input": snn.PoissonSource(3), "motor": snn.Lif(3), "dopamine": snn.Lif(1)}
    many = snn.FixedTotalNumber(50_000, multapses=True)
    drawn = snn.Projection("input", "motor", snn.Normal(0, 1), snn.Uniform(1, 4), connectivity=many)
    keys = {"agent": snn.Network(cells, {"p": drawn}), "seeds": 1, "progress": False}
    events = {"shift": {"at": 1, "key": f"{PROJECTIONS}.p.weight.mean", "to": 5.0}}
    plain = snn.train("association", decisions=2, folder="plain", **keys)
    shifted = snn.train("association", decisions=2, schedule=events, **keys)
    started = snn.train("association", decisions=1, init="plain", seed=7, **keys)
    assert "p.row_start" in plain.simulation.state_dict()
    expected = plain.simulation.synapses("p")
    torch.testing.assert_close(started.simulation.synapses("p"), expected)
    moved = expected._replace(weight=expected.weight + 5)
    torch.testing.assert_close(shifted.simulation.synapses("p"), moved)


@pytest.mark.parametrize("name", ["missing", "os.getcwd", "this.s"])
def test_a_config_names_only_functions_that_code_has_loaded(name):
    with pytest.raises(snn.InputError, match=r"near\.weight\.f: there is no function.*code="):
        train({f"{PROJECTIONS}.near.weight.f": name})
    assert "this" not in sys.modules


def test_two_lambdas_in_a_network_from_python_stay_apart():
    cells = {"input": snn.PoissonSource(3), "motor": snn.Lif(3), "dopamine": snn.Lif(1)}
    projections = {
        f"times_{k}": snn.Projection("input", "motor", snn.ByDistance(lambda d, k=k: k * d))
        for k in (1, 2)
    }
    network = snn.Network(cells, projections, positions={"input": np.zeros(3), "motor": [1, 2, 3]})
    sim = snn.train("association", agent=network, seeds=1, decisions=1, progress=False).simulation
    assert sim.weights("times_1")[0, 0].tolist() == [1, 2, 3]
    assert sim.weights("times_2")[0, 0].tolist() == [2, 4, 6]
