"""Changes far below a variable's last bit add up. Expected values are closed forms."""

import math
from dataclasses import dataclass

import pytest
import torch

import torchsnn_rl as snn
from tests.models.sketches import neuron, put, rule, simulate
from torchsnn_rl.engine.plan import Plan

K = 4e-9
UPDATES = {
    "a drift": (lambda x: x + 1e-6, lambda n: 1e-6 * n),
    "a drift in place": (lambda x: x.clone().sub_(3e-7), lambda n: -3e-7 * n),
    "two drifts": (lambda x: 2e-7 + x + 3e-7, lambda n: 5e-7 * n),
    "a bounded drift": (lambda x: (x + 1e-6).clamp(-60, -40), lambda n: 1e-6 * n),
    "a chosen drift": (lambda x: torch.where(x < 0, x + 1e-6, 0.0), lambda n: 1e-6 * n),
    "a factor": (lambda x: x * (1 + K), lambda n: -50 * math.expm1(K * n)),
    "a factor of a tensor": (lambda x: x * (1 + K * (x < 0)), lambda n: -50 * math.expm1(K * n)),
    "a divisor": (lambda x: x / (1 + K), lambda n: -50 * math.expm1(-K * n)),
    "an exponential": (lambda x: x * torch.exp(K * x / 50), lambda n: -50 * math.expm1(-K * n)),
    "a leak": (lambda x: x + K * (30 - x), lambda n: -80 * math.expm1(-K * n)),
    "a mixture": (lambda x: (1 - K) * x + K * 30, lambda n: -80 * math.expm1(-K * n)),
    "lerp": (lambda x: x.lerp(torch.zeros_like(x), K), lambda n: -50 * math.expm1(-K * n)),
    "an exact step": (lambda x: 30 + (x - 30) * (1 - K), lambda n: -80 * math.expm1(-K * n)),
}
LAST_BIT = 2**-18
"""Of 50."""


def steps_for(backend):
    return {"torch": 20, "emulator": 200}.get(backend, 20_000)


def with_a_rule(backend, plasticity, weight=1.0):
    projection = snn.Projection("n", "n", weight, plasticity=plasticity)
    return simulate(backend, {"n": snn.SpikeSource([[1.0]])}, {"p": projection})


def test_small_changes_add_up_in_every_kind_of_variable(backend):
    names = {f"x{i}": update for i, (update, _) in enumerate(UPDATES.values())}

    def change_all(s):
        put(s, **{name: update(getattr(s, name)) for name, update in names.items()})

    firsts = {"plain": -50.0, "learnt": snn.Learnt(-50.0)}
    states = {kind: dict.fromkeys(names, first) for kind, first in firsts.items()}
    populations = {f"{kind}_neuron": neuron(x, change_all) for kind, x in states.items()}
    rules = {f"{kind}_rule": rule(x, on_tick=change_all) for kind, x in states.items()}
    rules |= {
        name: rule(on_tick=lambda s, update=update: put(s, w=update(s.w)))
        for name, update in names.items()
    }
    projections = {n: snn.Projection("a", "a", -50.0, plasticity=x) for n, x in rules.items()}
    sim = simulate(backend, populations | {"a": snn.SpikeSource(size=1)}, projections)
    sim.run(float(steps := steps_for(backend)))
    missed = [
        f"{label}: {variable}"
        for name, (label, (_, change)) in zip(names, UPDATES.items(), strict=True)
        for variable in sim.variables
        if variable.endswith(f".{name}") or variable == f"{name}.weights"
        if sim.read(variable).item() + 50 != pytest.approx(change(steps), 1e-3, LAST_BIT / 2)
    ]
    assert not missed


@pytest.mark.parametrize("tau", [1e4, 1e6, 1e7, 1e9])
def test_a_long_trace_decays_as_its_exponential(backend, tau):
    state, steps = {"x": snn.Trace(tau), "sum": 0.0}, steps_for(backend)
    rules = {
        "untouched": rule(state),
        "ticked": rule(state, on_tick=lambda s: put(s, sum=s.x)),
        "seldom": rule(state, {"period": 2.0}, on_tick=lambda s: put(s, sum=s.x)),
        "spiked": rule(state, on_pre=lambda s: put(s, sum=s.x)),
    }
    projections = {name: snn.Projection("n", "n", plasticity=x) for name, x in rules.items()}
    sim = simulate(backend, {"n": neuron(state, lambda s: s.sum == 0)}, projections)
    for name in ("n", *rules):
        sim.write(f"{name}.x", 1.0)
    sim.run(float(steps))
    found = {name: sim.read(f"{name}.x").item() for name in ("n", *rules)}
    tolerance = 1e-3 * -math.expm1(-steps / tau) + 1e-7
    assert found == pytest.approx(dict.fromkeys(found, math.exp(-steps / tau)), abs=tolerance)


def test_a_trace_of_a_thousand_seconds_is_at_one_over_e_after_them():
    sim = simulate("cpu", {"n": neuron({"x": snn.Trace(1e6)}, initial={"x": 1.0})}, dt=0.5)
    sim.run(1e6)
    assert sim.read("n.x").item() == pytest.approx(1 / math.e, 1e-5)


def test_small_changes_at_spikes_add_up(backend):
    def on_pre(s):
        s.w, s.x = s.w * (1 + 2e-8), s.x + 1e-6

    projection = snn.Projection("n", "n", 50.0, plasticity=rule({"x": 50.0}, on_pre=on_pre))
    sim = simulate(backend, {"n": neuron(step=lambda s: True)}, {"p": projection})
    sim.run(float(steps := steps_for(backend)))
    for name in ("p.weights", "p.x"):
        assert sim.read(name).item() - 50 == pytest.approx(1e-6 * steps, 1e-3, LAST_BIT)


@dataclass(frozen=True, kw_only=True)
class Relaxing(snn.NeuronModel):
    tau: snn.Milliseconds = 10.0

    def state(self):
        return {"v": -50.0}

    def step(self, s):
        s.v = s.v + s.dt / self.tau * (-40 - s.v)


def test_a_variable_that_a_new_parameter_makes_slow_keeps_its_changes(backend):
    sim = simulate(backend, {"n": Relaxing(1)})
    sim.set_parameters({"n.tau": 1e7})
    sim.run(float(steps := steps_for(backend)))
    assert sim.read("n.v").item() + 50 == pytest.approx(1e-6 * steps, 2e-3, LAST_BIT)


def test_a_slow_agent_leaves_the_bits_of_a_fast_one_alone(kernel):
    alone = simulate(kernel, {"n": Relaxing(1)})
    beside = simulate(kernel, {"n": Relaxing(1, tau=snn.PerAgent([10.0, 1e7]))}, seeds=[0, 1])
    first, second = (x.run(150.0, record=["n.v"]).recorded["n.v"][0] for x in (alone, beside))
    assert torch.equal(first, second)


def test_a_fast_variable_pays_for_no_residual():
    plan = Plan(snn.Network({"n": neuron({"x": snn.Trace(20.0), "v": 0.0}, fast), "m": snn.Lif(1)}))
    assert not plan.programs["n"].compensated


def fast(s):
    s.v = torch.where(s.v > 1, 0.0, 0.95 * s.v + s.x)


def test_what_rounding_owes_is_stored_but_does_not_outlive_a_write(backend):
    first, second = (
        with_a_rule(backend, rule({"x": 50.0}, on_tick=lambda s: put(s, x=s.x + 1e-6)))
        for _ in range(2)
    )
    for _ in range(20):
        second.load_state_dict(first.state_dict())
        second.run(1.0)
        first, second = second, first
    assert first.read("p.x").item() == pytest.approx(50.00002, abs=LAST_BIT / 2)
    first.write("p.x", 0.0)
    first.run(1.0)
    assert first.read("p.x").item() == pytest.approx(1e-6)


@pytest.mark.parametrize(
    ("cells", "name"),
    [
        (snn.Lif(2, tau_m=[10.0, 1e7]), "tau_m"),
        (snn.Lif(1, synapse=snn.Exponential(1e7)), "tau_ex"),
        (snn.ConductanceLif(1, tau_in=1e7), "tau_in"),
    ],
)
def test_a_built_in_neuron_names_the_decay_that_it_would_round_away(cells, name):
    with pytest.warns(UserWarning, match=f'"n": {name} is over a million steps'):
        simulate("cpu", {"n": cells})


def test_small_changes_to_a_total_add_up_across_a_stored_state(backend):
    def tick(s):
        s.total = torch.where(s.total == 0, -50.0, s.total + K * (s.mean(s.w) - s.total))

    plasticity, steps = rule({"total": snn.Total()}, on_tick=tick), steps_for(backend)
    sim, resumed = (with_a_rule(backend, plasticity, 30.0) for _ in range(2))
    sim.run(steps // 4 + 1)
    resumed.load_state_dict(sim.state_dict())
    for each in (sim, resumed):
        each.run(steps - steps // 4)
    moved = sim.read("p.total").item() + 50
    assert moved == pytest.approx(-80 * math.expm1(-K * steps), abs=LAST_BIT)
    torch.testing.assert_close(sim.state_dict(), resumed.state_dict(), rtol=0, atol=0)


def test_an_uncompensated_variable_rounds_as_float32_does(backend):
    state = {"plain": snn.Uncompensated(-50.0), "kept": -50.0}
    model = neuron(state, lambda s: put(s, plain=s.plain + 1e-6, kept=s.kept + 1e-6))
    sim = simulate(backend, {"n": model})
    sim.run(20.0)
    assert sim.read("n.plain").item() == -50
    assert sim.read("n.kept").item() == pytest.approx(-50 + 20e-6, abs=LAST_BIT)


def test_an_uncompensated_weight_rounds_as_float32_does(backend):
    for step, expected in ((1e-6, -50), (0.25, -45)):
        plain = rule({"w": snn.Uncompensated()}, on_tick=lambda s, x=step: put(s, w=s.w + x))
        sim = with_a_rule(backend, plain, -50.0)
        sim.run(20.0)
        sim.learning = False
        sim.run(20.0)
        assert sim.weights("p").item() == expected
    with pytest.raises(snn.InputError, match="w starts from the projection's weight"):
        with_a_rule(backend, rule({"w": snn.Uncompensated(1.0)}))
    with pytest.raises(snn.InputError, match="with its brackets"):
        with_a_rule(backend, rule({"w": snn.Uncompensated}))
