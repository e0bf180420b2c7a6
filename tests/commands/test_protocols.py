"""Starting from a trained run, and events on the way."""

import pytest
import torch

import torchsnn_rl as snn
from tests.processes import assert_same_run, median, refusal, succeed, summary, train

GRID = "experiment=gridworld", "agent=basal_ganglia", "seeds=3", "log_every=20"


def test_init_takes_the_weights_and_the_settings_but_not_the_time():
    first = snn.train("gridworld", {"env.size": 3}, seeds=3, decisions=200, folder="a")
    train(
        "b",
        "init=a",
        "env.goal=[0,2]",
        "learning=false",
        "decisions=5",
        "agent.lateral_inhibition=-900",
    )
    second = snn.load("b")
    assert second.config["env"]["size"] == 3 and second.config["seeds"] == 3
    for name in ("actor", "critic"):
        assert torch.equal(second.simulation.weights(name), first.simulation.weights(name))
    assert second.simulation.weights("rivalry").min() == -900
    assert second.simulation.time.tolist() == [1000] * 3
    keys = {"env.goal": [0, 2], "agent.lateral_inhibition": -900}
    snn.train(None, keys, init="a", learning=False, decisions=5, folder="c")
    assert_same_run("b", "c")


@pytest.mark.parametrize(
    ("arguments", "metric", "least"),
    [
        (["agent=q_learning", "decisions=1500"], "optimal_actions", 0.9),
        (["experiment=classify_tuned", "epochs=5"], "accuracy", 0.85),
        (["experiment=classify", "epochs=5"], "accuracy", 0.7),
        (["experiment=control", "episodes=45"], "return", 50),
    ],
)
def test_every_kind_of_agent_keeps_what_it_has_learnt(arguments, metric, least):
    train("a", "seeds=2", *arguments)
    length = "episodes=3" if metric == "return" else "decisions=5"
    assert median(train("b", "init=a", "learning=false", length), metric) > least


def test_init_refuses_what_does_not_fit_by_name():
    train("a", "seeds=2", "decisions=2")
    for more, message in (
        (["env.size=5"], "needs the shape [25, 4]"),
        (["seeds=3"], "it has 2 seeds"),
        (["agent=q_learning"], "it trained actor_critic, and this run has q_learning"),
    ):
        assert message in refusal("train", "init=a", *more, "hydra.run.dir=b")
    assert "holds no run" in refusal("train", "init=nowhere")


def test_an_event_that_changes_nothing_changes_no_bit():
    plain = snn.train("gridworld", seeds=2, decisions=40)
    event = {"at": 10, "until": 30, "every": 5, "key": "agent.actor.a_plus", "to": 2.15}
    staged = snn.train("gridworld", schedule={"same": event}, seeds=2, decisions=40)
    torch.testing.assert_close(
        staged.simulation.state_dict(), plain.simulation.state_dict(), rtol=0, atol=0
    )


def test_a_number_moves_in_a_line_and_a_fixed_weight_follows():
    event = {"at": 10, "until": 30, "every": 5, "key": "agent.lateral_inhibition", "to": -1700}
    runs = [
        snn.train("gridworld", schedule={"e": event}, seeds=1, decisions=n) for n in (15, 21, 31)
    ]
    assert [run.simulation.weights("rivalry").min() for run in runs] == [-5700, -3700, -1700]


def test_the_agent_relearns_a_goal_that_moves_and_the_curve_marks_it():
    move = {"at": 1500, "key": "env.goal", "to": [0, 0]}
    run = snn.train(
        "gridworld", agent="basal_ganglia", schedule={"move": move}, seeds=4, decisions=5000
    )
    optimal = run.metrics.groupby("decision").optimal_actions.median()
    assert optimal[1500] > 0.8 > 0.5 > optimal[1600] and optimal[5000] > 0.8
    assert [text.get_text() for text in run.plot().axes[0].texts] == ["move"]
    assert run.evaluate(20)["metrics"]["relative_steps"]["median"] < 1.3


@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_a_lesion_silences_a_population_or_cuts_a_projection(backend):
    populations = {"a": snn.PoissonSource(2, 900.0), "b": snn.models.Izhikevich(2), "c": snn.Lif(2)}
    projections = {
        "ab": snn.Projection("a", "b", 9.0),
        "bc": snn.Projection("b", "c", 3e3, plasticity=snn.Stdp()),
    }
    for name, firing in (("a", ""), ("ab", "a"), ("b", "a"), ("bc", "ab"), ("c", "ab")):
        sim = snn.Simulation(snn.Network(populations, projections, dt=0.5), backend=backend)
        state = sim.state_dict()
        sim.lesion(name)
        sim.load_state_dict(state)
        assert "".join(key for key, n in sim.run(30.0).counts.items() if n.any()) == firing
        assert (sim.weights("bc") == 3e3).all()


def test_a_schedule_resumes_and_sweeps_like_any_key():
    events = (
        "+schedule.move={at:20,key:env.goal,to:[0,0]}",
        "+schedule.cool={at:10,until:70,every:10,key:agent.actor_rate,to:1}",
        "+schedule.cut={at:50,lesion:direct}",
    )
    train("whole", *GRID, *events, "decisions=80")
    for stop in (20, 55):
        train(f"part{stop}", *GRID, *events, f"decisions={stop}")
        succeed("train", f"resume=part{stop}", "decisions=80")
        assert_same_run("whole", f"part{stop}")
    sweep = "schedule.cut.at=50,30", "agent.critic_rate=0.2,0.1", "hydra.sweep.dir=s"
    succeed("train", "-m", *GRID, *events, "decisions=80", *sweep)
    assert_same_run("whole", "s/0")
    assert summary("s/2")["metrics"] != summary("whole")["metrics"]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"key": "env.size", "to": 5}, "would change the shape"),
        ({"key": "agent.window", "to": 100}, "shape|delays"),
        ({"key": "agent.reward_curent", "to": 1}, 'did you mean "reward_current"'),
        ({"key": "seeds", "to": 1}, "cannot be scheduled"),
        ({"key": "env.goal", "to": [9, 9]}, "goal must be"),
        ({"key": "env.goal", "to": 3, "until": 9000}, "not a number that can move"),
        ({"lesion": "striatun"}, 'did you mean "striatum"'),
        ({}, "needs either a key"),
    ],
)
def test_a_bad_event_is_refused_before_the_run(event, message):
    with pytest.raises(snn.InputError, match=f"schedule.late.*({message})"):
        snn.train("gridworld", schedule={"late": {"at": 2000, **event}}, seeds=1)
