import copy
import os
import signal
import subprocess
import sys
import threading

import pytest
import safetensors.torch
import torch

import torchsnn_rl as snn
from tests.engine.random_networks import assert_same_bits, random_network, run
from tests.released.releases import RELEASES
from torchsnn_rl.lockstep.state import of_agents
from torchsnn_rl.machine.files import FORMAT

samples = RELEASES[0].samples


def test_saving_and_resetting_work_before_the_first_step(backend):
    touched, fresh = (snn.Simulation(random_network(1), [0], backend) for _ in range(2))
    touched.load_state_dict(touched.state_dict())
    touched.reset()
    assert torch.equal(*(run(s, record=["lif.v"]).recorded["lif.v"] for s in (touched, fresh)))


@pytest.mark.parametrize("seed", range(4))
def test_a_state_restored_twice_runs_the_same_both_times(seed, backend):
    sim = snn.Simulation(random_network(seed), [0, 1], backend)
    run(sim, 12.0)
    state = sim.state_dict()
    run(sim, 12.0)
    expected = sim.state_dict()
    for _ in range(2):
        sim.load_state_dict(state)
        run(sim, 12.0)
        assert_same_bits(expected, sim.state_dict())


def test_a_state_opens_in_a_new_process_and_carries_its_parameters(tmp_path):
    noise = snn.PoissonNoise(5000.0, 10.0)
    sim = snn.Simulation(snn.Network({"n": snn.Lif(2, e_l=-62.0, tau_m=7.0, noise=noise)}), [9])
    sim.run(5.0)
    safetensors.torch.save_file(sim.state_dict(), tmp_path / "state")
    sim.run(5.0)
    program = """if True:
        import sys, safetensors.torch, torchsnn_rl as snn
        sim = snn.Simulation(snn.Network({"n": snn.Lif(2, noise=snn.PoissonNoise(1.0, 1.0))}))
        sim.load_state_dict(safetensors.torch.load_file(sys.argv[1]))
        sim.run(5.0)
        print(sim.read("n.v").tolist())"""
    printed = subprocess.check_output(
        [sys.executable, "-c", program, tmp_path / "state"], text=True
    )
    assert printed.strip() == str(sim.read("n.v").tolist())


def test_the_state_of_another_network_is_refused_and_changes_nothing():
    def sim(delay, seeds=(0,)):
        projection = snn.Projection("n", "n", delay=delay)
        return snn.Simulation(snn.Network({"n": snn.Lif(2)}, {"p": projection}), seeds)

    target = sim(1.0)
    before = target.state_dict()
    with pytest.raises(snn.InputError, match="other sizes, delays or dt"):
        target.load_state_dict(sim(1.1, [5]).state_dict())
    with pytest.raises(snn.InputError, match="has 2 agents and the simulation 1"):
        target.load_state_dict(sim(1.0, [0, 1]).state_dict())
    assert_same_bits(before, target.state_dict())


def test_a_deep_copy_runs_on_its_own(backend):
    sim = snn.Simulation(random_network(1), [0, 1], backend)
    twin = copy.deepcopy(sim)
    run(twin, 10.0)
    assert sim.time.tolist() == [0, 0]
    run(sim, 10.0)
    assert_same_bits(sim.state_dict(), twin.state_dict())


def test_to_moves_every_tensor():
    sim = snn.Simulation(random_network(0), backend="torch").to("meta")
    assert {tensor.device.type for tensor in sim.state_dict().values()} == {"meta"}


def test_resetting_one_agent_leaves_the_others_and_its_weights_untouched(backend):
    network = random_network(5)
    sim = snn.Simulation(network, range(3), backend)
    run(sim)
    before, weights = sim.state_dict(), {name: sim.weights(name) for name in network.projections}
    sim.reset(agents=[0])
    assert_same_bits(of_agents(before, slice(1, 3)), sim.state_dict(), slice(1, 3))
    assert (sim.read("lif.v")[0] == -70).all()
    for name, weight in weights.items():
        assert torch.equal(sim.weights(name), weight)


def test_a_reset_drops_the_spikes_in_flight(backend):
    populations = {"in": snn.SpikeSource([[1.0]]), "out": snn.Lif(1)}
    network = snn.Network(populations, {"p": snn.Projection("in", "out", 100.0, 3.0)})
    sim = snn.Simulation(network, [0, 0], backend)
    sim.run(2.0)
    sim.reset(agents=[True, False])
    sim.run(3.0)
    assert sim.read("out.v")[0] == -70 < sim.read("out.v")[1]


def test_an_agent_that_stands_still_goes_on_as_if_no_time_had_passed(backend):
    network = random_network(3)
    sim, alone = snn.Simulation(network, [0, 1], backend), snn.Simulation(network, [1], backend)
    run(sim, 10.0)
    assert run(sim, 10.0, agents=[0]).counts["poisson"][1].sum() == 0
    run(sim, 10.0)
    run(alone, 20.0)
    assert sim.time.tolist() == [30.0, 20.0]
    torch.testing.assert_close(sim.read("lif.v")[1], alone.read("lif.v")[0])


def test_nothing_drifts_or_overflows_after_2_to_the_32_steps(backend):
    populations = {"a": snn.Lif(2, i_e=900.0), "b": snn.Lif(2, i_e=700.0)}
    rules = [snn.DopamineStdp("a", eligibility_delay=3.0), snn.Stdp(), snn.Tsodyks()]
    projections = {
        f"p{i}": snn.Projection("a", "b", 50.0, plasticity=r) for i, r in enumerate(rules)
    }
    sim = snn.Simulation(snn.Network(populations, projections), [0, 0], backend)
    state = sim.state_dict()
    state["control.step"][1] = 2**32 - 150
    sim.load_state_dict(state)
    sim.run(40.0)
    for name in ("b.v", "p0.weights", "p1.weights"):
        young, old = sim.read(name)
        assert torch.equal(young, old)
    assert (sim.weights("p0") != 50).all()


def test_a_window_that_is_run_in_pieces_returns_the_same(monkeypatch):
    def window():
        sim = snn.Simulation(random_network(0), [0, 1], "cpu")
        return run(sim, spikes={"timed": torch.arange(60)[:, None] % 3}, record=["timed.spikes"])

    whole = window()
    monkeypatch.setattr("torchsnn_rl.engine.runner._BYTES_A_CALL", 2500)
    pieces = window()
    assert torch.equal(whole.recorded["timed.spikes"], pieces.recorded["timed.spikes"])
    assert torch.equal(whole.counts["lif"], pieces.counts["lif"])


def test_a_long_window_answers_ctrl_c():
    sim = snn.Simulation(snn.Network({"n": snn.Lif(1000)}), backend="cpu")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        sim.run(1e9)
    signal.signal(signal.SIGINT, previous)
    assert sim.time.item() < 1e7


def test_a_call_restores_the_callers_denormal_mode(kernel):
    run(snn.Simulation(random_network(0), backend=kernel), 1.0)
    assert (torch.tensor(1e-30) * 1e-10).item() > 0


@pytest.mark.parametrize("seed", range(8))
def test_another_seeds_simulation_takes_a_state_whole(seed):
    network = random_network(seed)
    first, second = snn.Simulation(network, [0, 1], "cpu"), snn.Simulation(network, [2, 3], "cpu")
    run(first, 21.0), run(second, 4.0)
    second.load_state_dict(first.state_dict())
    run(first), run(second)
    assert_same_bits(first.state_dict(), second.state_dict())


@pytest.mark.parametrize("name", [name for name in samples.RULES if name != "snntorch"])
def test_a_state_holds_variables_by_their_names_and_takes_changes_to_them(name):
    sim = samples.simulation(name)
    samples.advance(sim, 30.0)
    state = sim.state_dict()
    assert state["format"].tolist() == [FORMAT] * 2
    for variable in ("cells.v", "dense.weights", "recurrent.weights"):
        assert torch.equal(state[variable], sim.read(variable))
    listed = state["sparse.pre"][1] >= 0
    pre, post, weights = (state[f"sparse.{key}"][1][listed] for key in ("pre", "post", "weights"))
    assert torch.equal(sim.weights("sparse")[1, pre, post], weights)

    state["cells.v"][0], state["dense.weights"][1] = -60.0, 7.0
    sim.load_state_dict(state)
    for variable in ("cells.v", "dense.weights"):
        assert torch.equal(state[variable], sim.read(variable))


def test_a_state_does_not_depend_on_where_the_engine_puts_its_populations():
    sim = samples.simulation("dopamine")
    samples.advance(sim, 30.0)
    populations = dict(reversed(sim.network.populations.items()))
    other = snn.Simulation(snn.Network(populations, sim.network.projections, 0.5), [7, 8], "cpu")
    other.load_state_dict(sim.state_dict())
    torch.testing.assert_close(samples.advance(other, 20.0), samples.advance(sim, 20.0))


def test_a_state_with_a_synapse_outside_its_populations_is_refused_and_changes_nothing():
    sim = samples.simulation("stdp")
    before, state = sim.state_dict(), samples.simulation("stdp", (5, 6)).state_dict()
    state["sparse.post"][1, 0] = 18
    with pytest.raises(snn.InputError, match='projection "sparse"'):
        sim.load_state_dict(state)
    assert_same_bits(before, sim.state_dict())
