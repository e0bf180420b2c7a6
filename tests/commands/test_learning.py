"""Each agent beats its control. These runs are short; docs/results.md has the full ones."""

import shutil
from pathlib import Path

import pytest

import torchsnn_rl as snn
from tests.processes import ROOT, median, refusal, succeed, train
from torchsnn_rl.agents import AgentConfig, Streaming
from torchsnn_rl.experiments import KINDS, register_agent

EXAMPLES = ROOT / "examples"
OFF = "learning=false"

# Arguments, control, metric, a value that the run reaches, and one that the control does not.
CASES = {
    "gridworld": ("decisions=2000", OFF, "relative_steps", 1.2, 5),
    "first spike": ("decisions=2000 agent.selection=first_spike", OFF, "relative_steps", 2.5, 5),
    "larger populations": (
        "experiment=association agent=actor_critic_tuned agent.population=16 "
        "agent.neurons_per_action=2 agent.encoder.copies=2",
        OFF,
        "accuracy",
        0.8,
        0.5,
    ),
    "association": ("experiment=association", OFF, "accuracy", 0.9, 0.5),
    "pong": ("experiment=pong decisions=1500", OFF, "reward", 0.6, 0.25),
    "aversive": (
        "experiment=aversive decisions=1800",
        "agent.aversive_critic=false",
        "hazard_visits",
        40,
        70,
    ),
    "history": ("experiment=history decisions=1000", "agent.recurrent=false", "success", 0.8, 0.6),
    "q-learning": ("agent=q_learning decisions=1500", OFF, "relative_steps", 1.3, 5),
    "tabular": ("agent=tabular_actor_critic decisions=1500", OFF, "relative_steps", 1.3, 5),
    "iris": ("experiment=classify epochs=4 agent.test_window=500", OFF, "accuracy", 0.8, 0.5),
    "own task": (
        f"code={EXAMPLES}/own_task.py experiment=gym env.id=Corridor-v0 episodes=200",
        OFF,
        "return",
        0.9,
        0.7,
    ),
    "own rule": (
        f"code={EXAMPLES}/own_rule.py experiment=association agent=reinforce",
        OFF,
        "accuracy",
        0.9,
        0.5,
    ),
    "own circuit": (
        f"--config-dir {EXAMPLES}/own_circuit experiment=two_choices",
        OFF,
        "accuracy",
        0.9,
        0.65,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_learning_beats_its_control(case):
    arguments, control, metric, good, bad = CASES[case]
    arguments = [*arguments.split(), "seed=1000", "seeds=3"]
    sign = 1 if good > bad else -1
    assert sign * median(train("on", *arguments), metric) >= sign * good
    assert sign * median(train("off", *arguments, control), metric) <= sign * bad


def test_stdp_selects_the_short_delays_and_opens_the_last_layer():
    result = train("a", "experiment=delay_selection", "seed=1000", "seeds=1", "test_packets=8")
    assert median(result, "delay_mean") < 8
    assert median(result, "delay_sd") < 2.5
    assert median(result, "snr_before") < 3
    assert median(result, "snr_after") > 50


def test_a_run_with_its_own_code_opens_only_when_that_is_named_again():
    code = f"code={EXAMPLES}/own_rule.py"
    train("a", code, "experiment=association", "agent=reinforce", "seeds=1", "decisions=10")
    assert "name its module with code=" in refusal("train", "resume=a")
    succeed("train", "resume=a", "decisions=20", code)
    succeed("evaluate", "run=a", code)


def test_a_copy_of_our_agents_folder_is_an_agent_of_ones_own():
    copy = Path(shutil.copytree(ROOT / "torchsnn_rl/agents/streaming", "own/copied_agent"))
    with (copy / "settings.py").open("a") as file:
        file.write("from torchsnn_rl.experiments import register_agent\n")
        file.write('Streaming.kind = "copied"\nregister_agent(Streaming)\n')
    keys = "experiment=control", "seeds=2", "decisions=150"

    def episodes(folder, *more):
        train(folder, *keys, *more)
        return Path(folder, "episodes.csv").read_text()

    ours = episodes("ours")
    assert episodes("same", "code=own/copied_agent/", "agent=copied") == ours
    with (copy / "errors.py").open("a") as file:
        file.write("_FLOOR = 1000.0\n")
    assert episodes("changed", "code=own/copied_agent/__init__.py", "agent=copied") != ours


def test_an_agent_needs_a_kind_of_its_own(monkeypatch):
    monkeypatch.setitem(KINDS, AgentConfig, dict(KINDS[AgentConfig]))
    with pytest.raises(snn.InputError, match="Nameless needs a name"):
        register_agent(type("Nameless", (AgentConfig,), {}))
    with pytest.warns(UserWarning, match="give it a kind of its own"):
        register_agent(type("Variant", (Streaming,), {}))
