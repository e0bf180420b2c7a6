"""The machine code against the interpreter, which the other tests hold to PyTorch."""

import llvmlite.binding as llvm
import pytest
import torch

import torchsnn_rl as snn
from tests.engine.random_networks import random_network, run
from tests.models.random_models import drive, exercise, expression_network, language_network
from tests.models.sketches import neuron, put, rule
from torchsnn_rl.engine import backends
from torchsnn_rl.engine.compiler import assembler
from torchsnn_rl.engine.compiler.machine_code.jit import Jit
from torchsnn_rl.models import AdEx, Izhikevich, Mstdpet

SETS = backends.native().instruction_sets()


def assert_the_interpreters_bits(network, work, seed, monkeypatch):
    def outcome(interpret):
        monkeypatch.setenv("TORCHSNN_INTERPRET", str(interpret))
        sim = snn.Simulation(network, [seed, seed + 1], "cpu")
        assert backends.models_on("cpu") == ("interpreted" if interpret else "compiled")
        return work(sim), sim.state_dict()

    monkeypatch.setenv("TORCHSNN_INSTRUCTION_SET", SETS[-1 - seed % len(SETS)])
    torch.testing.assert_close(outcome(0), outcome(1), rtol=0, atol=0, equal_nan=True)


@pytest.mark.parametrize("seed", range(12))
def test_random_expressions_give_the_interpreters_bits(seed, monkeypatch):
    network = expression_network(seed)
    assert_the_interpreters_bits(
        network, lambda sim: drive(sim, 2.0).counts["cells"], seed, monkeypatch
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_whole_language_gives_the_interpreters_bits(seed, monkeypatch):
    network = language_network(seed, largest=100 if seed < 3 else 24)
    assert_the_interpreters_bits(network, exercise, seed, monkeypatch)


@pytest.mark.parametrize("seed", range(6))
def test_models_among_built_in_neurons_and_rules_give_the_interpreters_bits(seed, monkeypatch):
    network = random_network(seed, models=True)
    assert_the_interpreters_bits(network, lambda sim: dict(run(sim).counts), seed, monkeypatch)


@pytest.mark.parametrize("size", [1, 8, 9, 64, 83])
def test_a_long_program_gives_the_interpreters_bits_at_any_size(size, monkeypatch):
    cells = AdEx(size, i_e=snn.Uniform(600.0, 1500.0), noise=snn.PoissonNoise(2000.0, 30.0))
    network = snn.Network({"cells": cells})
    assert_the_interpreters_bits(network, lambda sim: dict(sim.run(30.0).counts), size, monkeypatch)


@pytest.mark.parametrize(("size", "targets"), [(70, 5), (250, 64), (700, 130), (4200, 20)])
def test_the_loop_over_the_steps_gives_the_interpreters_bits_at_any_width(
    size, targets, monkeypatch
):
    def step(s):
        s.v = 0.5 * s.v + s.input_ex + 2 * s.input_in + s.apical + s.uniform()
        s.spread = s.max(s.v) - s.mean(s.v) + s.sum(s.v * s.v)
        return s.uniform() < 0.01

    state, weight = {"v": 0.0, "spread": 0.0, "apical": snn.Input()}, snn.Normal(0.0, 1.0)
    counting = rule(
        {"n": 0.0}, {"tick_offset": 7.0, "period": 2.0}, on_tick=lambda s: put(s, n=s.n + 1)
    )
    populations = {"many": neuron(state, step, size), "few": neuron(state, step, targets + 3)}
    projections = {
        "fixed": snn.Projection("many[5:]", "few[3:]", weight),
        "late": snn.Projection("many[:-5]", "few[:-2]", weight, 3.0, onto="apical"),
        "plastic": snn.Projection("many[17:]", "few[3:]", weight, plasticity=counting),
    }
    network = snn.Network(populations, projections, dt=1.0)
    assert_the_interpreters_bits(network, lambda sim: dict(sim.run(12.0).counts), size, monkeypatch)


@pytest.mark.parametrize("width", range(1, 8))
def test_a_tick_over_short_rows_gives_the_interpreters_bits(width, monkeypatch):
    def on_tick(s):
        s.w = s.w + s.pre.v - 3 * s.post.v
        return s.w * s.pre.v

    cells = {
        name: neuron({"v": snn.Uniform(0.0, 1.0)}, lambda s: put(s, v=s.v + s.input_ex / 99), size)
        for name, size in (("pre", 41), ("post", width + 2))
    }
    plastic = snn.Projection("pre[3:]", "post[2:]", 0.5, plasticity=rule({}, {}, on_tick=on_tick))
    network = snn.Network(cells, {"p": plastic}, dt=1.0)
    assert_the_interpreters_bits(network, lambda sim: dict(sim.run(4.0).counts), width, monkeypatch)


@pytest.mark.parametrize("read_at", range(1, 8))
@pytest.mark.parametrize("period", [7, 8])
def test_a_variable_that_each_step_sets_anew_is_up_to_date_for_every_reader(
    read_at, period, monkeypatch
):
    def step(s):
        s.for_a_neuron, s.for_a_tick, s.for_a_spike, s.unread = (s.uniform() for _ in range(4))
        return s.uniform() < 0.5

    anew = dict.fromkeys(("for_a_neuron", "for_a_tick", "for_a_spike", "unread"), 0.0)
    reading = {"clock": snn.Clock(period, during=(read_at, read_at)), "total": 0.0}
    reading["heard"] = snn.Signal("cells[1].for_a_neuron")
    cells = {
        "cells": neuron({"clock": snn.Clock(8, during=(2, 5)), **anew}, step, 3),
        "reader": neuron(reading, lambda s: put(s, total=s.total + s.heard), 2),
    }
    adding = rule(
        {},
        {"period": float(period), "tick_offset": float(read_at)},
        on_tick=lambda s: put(s, w=s.w + s.pre.for_a_tick),
        on_post=lambda s: put(s, w=s.w + s.post.for_a_spike),
    )
    network = snn.Network(cells, {"p": snn.Projection("cells", "cells", plasticity=adding)}, dt=1.0)

    def work(sim):
        return [(sim.run(ms), sim.read("cells.unread"))[1] for ms in (19.0, 12.0, 1.0)]

    assert_the_interpreters_bits(network, work, read_at, monkeypatch)


@pytest.mark.parametrize(("interpret", "sparse"), [(0, False), (0, True), (1, True)])
def test_threads_that_share_an_agent_under_a_rule_give_the_bits_of_one(
    interpret, sparse, monkeypatch
):
    monkeypatch.setenv("TORCHSNN_INTERPRET", str(interpret))
    wiring = snn.FixedProbability(0.05) if sparse else snn.AllToAll()
    rule = Mstdpet(gamma=0.05, w_min=0.0, w_max=1.0, period=2.0, axonal=sparse)
    plastic = snn.Projection(
        "cells[3:70]", "cells[1:]", 0.1, 2.0, connectivity=wiring, plasticity=rule
    )
    cells = Izhikevich(1600, i_e=snn.Uniform(5.0, 30.0))
    network = snn.Network({"cells": cells}, {"p": plastic}, dt=1.0)

    def outcome(threads):
        sim = snn.Simulation(network, [0], "cpu", threads)
        assert sim._table.sections["models"][0].divisible == (threads > 1)
        sim.run(9.0, signals={"p": 1.0})
        sim.run(6.0, signals={"p": torch.linspace(-1, 1, 6).view(1, 6, 1)})
        recorded = sim.run(6.0, signals={"p": 1.0}, record=["p.z"], record_every=3.0).recorded
        assert recorded["p.z"].any()
        return dict(recorded), sim.state_dict()

    torch.testing.assert_close(outcome(3), outcome(1), rtol=0, atol=0)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_vectors_as_wide_as_those_of_avx512_give_the_interpreters_bits(monkeypatch):
    """LLVM splits them where the processor has none."""
    wide = Jit(SETS[-1], backends.native().library_functions(SETS[-1]))
    wide._width = 16
    monkeypatch.setattr(backends, "_jit", lambda _: wide)
    assert_the_interpreters_bits(
        language_network(0), lambda sim: dict(drive(sim, 8.0).counts), 0, monkeypatch
    )


@pytest.mark.parametrize("wiring", [snn.FixedOutDegree(40), snn.FixedProbability(0.7)])
def test_a_post_spike_finds_the_pre_neurons_of_even_and_uneven_rows(wiring, monkeypatch):
    model = rule({"sum": 0.0}, on_post=lambda s: put(s, sum=s.sum + s.pre.v))
    plastic = snn.Projection("cells", "cells", 0.1, connectivity=wiring, plasticity=model)
    network = snn.Network({"cells": Izhikevich(50, i_e=snn.Uniform(9.0, 40.0))}, {"p": plastic})
    assert_the_interpreters_bits(network, lambda sim: dict(sim.run(9.0).counts), 0, monkeypatch)


def circuit(gamma):
    populations = {"input": snn.PoissonSource(5, 100.0), "cells": Izhikevich(3, i_e=10.0)}
    rule = Mstdpet(gamma=gamma, signal=None)
    return snn.Network(populations, {"p": snn.Projection("input", "cells", 1.0, plasticity=rule)})


def test_other_numbers_need_no_new_code(monkeypatch):
    snn.Simulation(circuit(0.1), [0], "cpu")
    monkeypatch.setattr(Jit, "_compile", lambda *_: pytest.fail("it compiled again"))
    sim = snn.Simulation(circuit(snn.PerAgent([0.2, 0.3])), [1, 2], "cpu")
    sim.set_parameters({"cells.d": 4.0, "p.tau_z": 10.0})


def test_a_model_that_traces_alike_is_assembled_once_and_one_that_does_not_is_not(monkeypatch):
    def final_value():
        network = snn.Network({"cells": neuron({"v": 0.0}, lambda s: put(s, v=s.v + rise[0]))})
        sim = snn.Simulation(network, [0], "cpu")
        sim.run(1.0)
        return sim.read("cells.v").item()

    rise = [2.0]
    assert final_value() == 20
    with monkeypatch.context() as patch:
        patch.setattr(assembler, "_steps", lambda *_: pytest.fail("it assembled again"))
        assert final_value() == 20
    rise[0] = 3.0
    assert final_value() == 30


def test_without_executable_memory_it_says_so_once_and_interprets(monkeypatch):
    def forbid():
        raise OSError("cannot allocate executable memory")

    def weights():
        sim = snn.Simulation(circuit(0.1), [0], "cpu")
        sim.run(50.0, signals={"p": 1.0})
        return backends.models_on("cpu"), sim.weights("p")

    _, expected = weights()
    monkeypatch.setattr(llvm, "check_jit_execution", forbid)
    monkeypatch.setattr(backends, "_jit", backends.cache(backends._jit.__wrapped__))
    with pytest.warns(UserWarning, match="interpreted.*executable memory") as warnings:
        _, (how, interpreted) = weights(), weights()
    assert len(warnings) == 1
    assert how == "interpreted"
    assert torch.equal(interpreted, expected)


def test_a_plan_that_is_too_large_for_a_launchs_arguments_runs_as_on_the_cpu():
    wires = {f"p{index}": snn.Projection("input", "cell") for index in range(300)}
    network = snn.Network({"input": snn.SpikeSource([[0.1]]), "cell": snn.Lif(1)}, wires)
    ours, cpu = (
        snn.Simulation(network, backend=name).run(2.0, record=["cell.v"]).recorded["cell.v"]
        for name in ("emulator", "cpu")
    )
    assert torch.equal(ours, cpu) and ours.max() > -69.5
