"""The network of the streaming agent, against autograd and closed forms, and its open parts."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary

import torchsnn_rl as snn
from tests.tasks.test_agents import endings
from torchsnn_rl.agents import Actions, Batch, Encoding, Spaces, Step, Streaming, SymbolEncoder
from torchsnn_rl.config import functions
from torchsnn_rl.models import AdEx

SMALL = Streaming(neurons=8)
CUES = Spaces(Discrete(3), 3)


def built(config=SMALL, spaces=CUES, agents=1, backend="cpu", **options):
    return config.build(spaces, Batch(range(agents), backend, **options))


def show(agent, cue, reward=0.0, terminated=False):
    each = torch.ones(len(agent.sim.seeds))
    step = Step.first((cue * each).long())
    return agent.act(step._replace(reward=reward * each, terminated=(terminated * each).bool()))


def play(agent, decisions):
    for t in range(decisions):
        show(agent, t % 3, float(t % 2))
    return agent.sim


def test_a_decision_gets_all_of_its_own_spikes_and_none_of_the_last_ones():
    agent, windows = built(Streaming(steps=5, neurons=2, inhibition=False), learning=False), []
    agent.sim.set_weights("actor", torch.tensor([[1.0], [0.0], [0.5], [0.0]]))
    agent.sim.register_run_hook(windows.append)
    for cue in (0, 1, 2, 0):
        show(agent, cue)
    assert [window.counts["actor"].tolist() for window in windows] == [
        [[n, n]] for n in (4, 0, 2, 4)
    ]
    assert all(window.counts["choice_0"].sum() == 1 for window in windows)


def test_the_choice_samples_the_softmax_of_its_outputs():
    agent, logits = built(agents=50, learning=False), torch.tensor([1.0, 0.0, -1.0])
    agent.sim.set_weights("actor_bias", logits)
    actions = torch.cat([show(agent, 0) for _ in range(100)])
    assert (actions.bincount() / 5000).tolist() == pytest.approx(
        logits.softmax(0).tolist(), abs=0.02
    )


def test_a_new_trace_is_autograds_gradient_of_the_actions_log_probability():
    agent = built(Streaming(neurons=8, entropy=0, revival=0, inhibition=False, weight_sd=0.4))
    sim = play(agent, 20)
    action = show(agent, 1, terminated=True)
    x, h = sim.read("senses.rate")[0], sim.read("actor.rate")[0]
    hidden, readout = (sim.weights(name)[0].requires_grad_() for name in ("actor", "actor_readout"))
    slope = torch.where((h > 0) & (h < 1), 1.0, 0.05)
    rates = h + slope * (x @ hidden - (x @ hidden).detach())
    (rates @ readout + sim.weights("actor_bias")[0, 0]).log_softmax(0)[action].backward()
    assert hidden.grad.abs().max() > 1e-4
    torch.testing.assert_close(sim.read("actor.eligibility")[0], hidden.grad)
    torch.testing.assert_close(sim.read("actor_readout.eligibility")[0], readout.grad)


def test_the_feedback_learns_the_readouts_weights_without_reading_them():
    sim = play(agent := built(), 20)
    torch.testing.assert_close(sim.weights("actor_feedback"), sim.weights("actor_readout").mT)
    sim.set_weights("actor_readout", sim.weights("actor_readout") + 1)
    play(agent, 3)
    torch.testing.assert_close(sim.weights("actor_feedback") + 1, sim.weights("actor_readout").mT)


def test_it_bootstraps_after_truncation_only():
    config = Streaming(neurons=8, gamma=0.8, reward_scale=0.1, novelty=0)
    endings(agent := built(config, Spaces(Discrete(1), 2), 2), 300)
    assert agent.sim.read("value.value")[:, 0].tolist() == pytest.approx([0.1, 0.5], abs=0.03)


def test_the_torch_backend_learns_as_the_kernels_do():
    config = Streaming(steps=4, hidden=[3, 2], memory=True, weight_sd=0.5)
    ours, reference = (play(built(config, backend=name), 4) for name in ("cpu", "torch"))
    for name in ours.network.projections:
        torch.testing.assert_close(ours.weights(name), reference.weights(name))


@pytest.mark.parametrize(
    ("part", "frozen"), [("td_error", "critic_readout"), ("actor_feedback", "actor")]
)
def test_a_lesion_stops_the_learning_that_needs_the_part(part, frozen):
    whole, lesioned = (play(built(lesions=lesions), 10) for lesions in ((), [part]))
    first = built().sim.weights(frozen)
    assert torch.equal(lesioned.weights(frozen), first)
    assert not torch.equal(whole.weights(frozen), first)


def test_an_episode_begins_with_a_decision_though_the_simulation_was_run_by_hand():
    agent = built(agents=2, learning=False)
    agent.sim.set_weights("actor_bias", torch.tensor([0.0, 0.0, 99.0]))
    agent.sim.run(25.0, agents=[1])
    agent.forget_episode()
    show(agent, 0)
    assert agent.sim.read("senses.rate").tolist() == [[1, 0, 0, 1]] * 2


def test_inhibition_holds_the_mean_input_at_the_bias_and_limits_its_spread():
    agent = built(learning=False)
    inputs = 7 + 5 * torch.linspace(-1, 1, 8)
    agent.sim.set_weights("actor", torch.cat([inputs[None], torch.zeros(3, 8)]))
    show(agent, 0)
    expected = 0.8 * torch.nn.functional.layer_norm(inputs, [8]) - 0.07
    torch.testing.assert_close(
        agent.sim.read("actor.rate")[0], expected.clamp(0, 1), atol=0.04, rtol=0
    )


def test_memory_repeats_three_observations_keeps_a_trace_and_ends_with_its_episode():
    agent = built(Streaming(neurons=8, memory=True))
    for cue in (0, 1, 1, 1, 1, 1, 2, 1, 0, 2):
        show(agent, cue)
    rates = agent.sim.read("senses.rate")[0, :-1].view(5, 3)
    assert torch.equal(rates[:4], torch.eye(3)[[2, 0, 1, 2]])
    assert rates[4].tolist() == pytest.approx([0.97**5, 1, 0], abs=0.05)
    show(agent, 1, terminated=True)
    assert agent.sim.read("senses.rate")[0, :-1].nonzero().tolist() == [[1]]


def test_the_synapses_of_a_rare_input_take_a_larger_step():
    changes = []
    for rare_inputs in (0, 1):
        agent = built(Streaming(neurons=8, rare_inputs=rare_inputs))
        play(agent, 5).write("td_error.decisions", 990.0)
        agent.sim.write("familiarity.seen", torch.tensor([9.0, 1e3, 1e3, 1e3]))
        show(agent, 1)
        before, trace = agent.sim.weights("critic"), agent.sim.read("critic.eligibility")
        show(agent, 1, reward=1.0)
        step = agent.sim.read("critic_step.hidden_gain") * trace
        changes.append(
            ((agent.sim.weights("critic") - before).sum(2) / step.sum(2))[0, :2].tolist()
        )
    assert changes == [pytest.approx(x, rel=0.02) for x in ([1, 1], [1 + 15 / 2, 1])]


def test_a_receptive_field_is_never_rare_but_a_bit_is():
    agent = built(SMALL, Spaces(Dict(bit=MultiBinary(1), number=Box(-9, 9, (1,))), 2))
    for number in np.random.default_rng(0).normal(size=300):
        agent.act(Step.first(torch.tensor([[0.0, number]])))
    agent.sim.write("td_error.decisions", 1e6)  # in so many, every input has seldom spiked
    agent.act(Step.first(torch.tensor([[1.0, 0.5]])))
    *fields, bit, _ = agent.sim.read("familiarity.rarity")[0].tolist()
    assert [*fields[1:-1], bit] == pytest.approx([0] * 12 + [1], rel=0.01)


def test_the_bonus_for_novelty_fades_with_the_episodes_that_end_in_a_reward():
    config = Streaming(neurons=8, novelty=1, novelty_patience=1e30, novelty_endings=2)
    agent = built(config, agents=3)
    for _ in range(2):
        show(agent, 0, reward=torch.tensor([-1.0, 0.0, 1.0]), terminated=True)
    show(agent, 1)
    plain = (2 / 3) / np.sqrt(2) - (2 / 3) / np.sqrt(3)  # seen once and twice in three decisions
    expected = pytest.approx([plain, plain, plain / 2], 1e-5)
    assert agent.sim.read("novelty.bonus")[:, 0].tolist() == expected


def test_an_agent_of_a_batch_too_large_for_the_cache_learns_as_it_does_alone():
    batch, alone = (play(built(Streaming(), agents=n, threads=1), 6) for n in (80, 1))
    assert torch.equal(batch.weights("actor")[:1], alone.weights("actor"))


def test_the_revival_of_a_lost_action_fades_until_an_episode_is_cut_short():
    agent = built(Streaming(neurons=8, entropy=0, rare_inputs=0, revival=0.2, revival_patience=2))
    agent.sim.set_weights("actor_bias", torch.tensor([0.0, 0.0, -30.0]))
    for truncated, share in ((False, 2 / 3), (False, 1 / 2), (True, 1), (False, 2 / 3)):
        agent.act(Step.first(torch.tensor([0]))._replace(truncated=torch.tensor([truncated])))
        assert agent.sim.read("choice_0.push")[0, 2] == pytest.approx(share * 0.2 * 0.015)


def test_a_cost_thins_the_spikes_of_the_senses_and_each_then_counts_more():
    agent = built(Streaming(steps=41, neurons=8, inhibition=False, activity_cost=0.5))
    agent.sim.set_weights("actor", 0.2)
    show(agent, 0)
    assert agent.sim.read("senses.count").tolist() == [[20, 0, 0, 20]]
    assert agent.sim.read("senses.rate").tolist() == [[1, 0, 0, 1]]
    assert agent.sim.read("actor.rate")[0].tolist() == pytest.approx([0.4 - 0.075] * 8, abs=0.026)


def test_a_continuous_agent_is_more_curious_until_its_own_first_termination():
    spaces = Spaces(Discrete(2), 0).with_actions(Actions(Box(-1, 1, (1,))))
    agent = built(Streaming(neurons=8, novelty=1, novelty_patience=1e30), spaces, 2)
    for cue, terminated in ((0, torch.tensor([1, 0])), (0, False), (1, False)):
        show(agent, cue, terminated=terminated)
    plain = (2 / 3) / np.sqrt(2) - (2 / 3) / np.sqrt(3)  # seen once and twice in three decisions
    assert agent.sim.read("novelty.bonus")[:, 0].tolist() == pytest.approx([plain, 8 * plain], 1e-5)


def test_a_bit_or_a_code_has_one_input_and_a_fraction_makes_a_number():
    bits = SymbolEncoder(MultiBinary(3), 1, 14)
    assert bits.encode(torch.tensor([[1.0, 0.0, 1.0]])).tolist() == [[1, 0, 1]]
    encoder = SymbolEncoder(Box(0, 255, (3,)), 1, 2)
    for row in ([0, 1, 0.5], [200, 2, 1], [7, 3, 1]):
        encoder.adapt(torch.tensor([row]))
    assert encoder.is_number.tolist() == [[False, True, True]]
    seen = [encoder.encode(torch.tensor([[x, 1, 1]]))[0, :2].tolist() for x in (0.0, 200.0, 7.0)]
    assert seen == [[0, 0], [1, 0], [0, 1]]


OWN = """
from dataclasses import dataclass
import torch
import torchsnn_rl as snn

@dataclass(frozen=True, kw_only=True)
class Metronome(snn.NeuronModel):
    def state(self):
        return {"odd": False}

    def step(self, s):
        s.odd = ~s.odd
        return s.odd

@dataclass(frozen=True, kw_only=True)
class Creeping(snn.SynapseModel):
    by: snn.Number = 1.0

    def on_tick(self, s):
        s.w = s.w + self.by * s.post.count

def signs(x):
    return (x > 0).float()
"""


def test_a_users_neuron_rule_and_encoder_come_from_yaml_sweep_and_load(tmp_path):
    (tmp_path / "own_parts.py").write_text(OWN)
    keys = {"neuron.kind": "Metronome", "rule.kind": "Creeping", "encoder": "signs"}
    keys |= {"hidden": [3, 2], "weight_sd": 0}
    jobs = [{f"agent.{k}": x for k, x in (keys | {"rule.by": by}).items()} for by in (1, 2)]
    code = tmp_path / "own_parts.py"
    runs = snn.train("control", jobs, code=code, seeds=1, decisions=3, progress=False)
    for by, run in enumerate(runs, 1):
        sim = snn.load(run.folder, code).simulation
        assert sim.weights("actor").shape == (1, 5, 3)
        assert sim.weights("critic_2").unique().tolist() == [by * 3 * 10]


def test_a_stored_run_never_takes_another_lambda_for_its_encoder(monkeypatch):
    def name(shift, sign=1):
        monkeypatch.setattr(functions, "_GIVEN", {})  # as in a new process
        return functions.name_of((lambda x: x + shift) if sign > 0 else (lambda x: x - shift))

    stored = name(3)
    assert name(3) == stored != name(4) != name(4, sign=-1)
    with pytest.raises(snn.InputError, match="define it with def"):
        functions.function_named(stored)


def test_neurons_that_never_fire_are_named_in_a_warning():
    with pytest.warns(UserWarning, match="agent.neuron has not fired"):
        play(built(Streaming(neurons=8, neuron=AdEx(1))), 30)
    with warnings.catch_warnings(action="error"):
        play(built(Streaming(neurons=8, neuron=AdEx(1)), lesions=["senses"]), 30)


@pytest.mark.parametrize("key", ["agent.neuron", "agent.rule"])
def test_an_unknown_model_asks_for_its_code(key):
    with pytest.raises(snn.InputError, match="name its module with code="):
        snn.train("control", {key: {"kind": "Mine"}})


def test_an_encoder_of_the_library_gives_the_senses():
    sim = play(built(Streaming(neurons=8, encoder=Encoding(copies=2))), 2)
    assert sim.read("senses.rate").tolist() == [[0, 0, 1, 1, 0, 0, 1]]


@dataclass(frozen=True)
class Clashing(snn.NeuronModel):
    def state(self):
        return {"rate": 0.0}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"steps": 1}, "steps must be 2 or more"),
        ({"hidden": []}, "must list the layers' widths"),
        ({"hidden": [8, 0]}, "each a whole number, 1 or more"),
        ({"neuron": snn.Lif(1)}, "neuron must be a NeuronModel"),
        ({"neuron": Clashing(1)}, 'keeps "rate" itself'),
        ({"rule": snn.SynapseModel(period=5.0)}, "ticks once a decision"),
        ({"encoder": lambda x: x}, "activities from 0 to 1"),
        ({"encoder": "fourier"}, "encoder must be"),
        ({"activity_cost": 1}, "below 1"),
    ],
)
def test_a_part_that_does_not_fit_is_refused(keys, message):
    with pytest.raises(snn.InputError, match=message):
        built(Streaming(**keys))
