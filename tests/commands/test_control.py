"""experiment=control, and the other agents that need no tuning."""

import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from safetensors.numpy import load_file

import torchsnn_rl as snn
from tests.processes import ROOT, assert_same_run, median, refusal, succeed, train
from torchsnn_rl.agents import Batch
from torchsnn_rl.cli.command import compose_experiment
from torchsnn_rl.runs import config_file

SEEN = {
    "dict": spaces.Dict({"cue": spaces.Discrete(2, start=3), "noise": spaces.Box(-1, 1, (2,))}),
    "image": spaces.Box(0, 255, (6, 6, 3), np.uint8),
    "category": spaces.Discrete(2),
}
DONE = {
    "choices": spaces.MultiDiscrete([2, 3], start=[1, 0]),
    "bits": spaces.MultiBinary(2),
    "numbers": spaces.Box(np.float32([0, -4]), np.float32([1, 4])),
}


class Cue(gymnasium.Env):
    """Each part of the action must be at the end of its range that the cue names."""

    steps = 0

    def __init__(self, seen, done, length=10):
        self.observation_space, self.action_space = SEEN[seen], DONE[done]
        self._ends = {
            "choices": ([1, 0], [2, 2]),
            "bits": ([0, 0], [1, 1]),
            "numbers": ([0, -4], [1, 4]),
        }[done]
        self._seen, self._length = seen, length

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._left = self._length or int(
            self.np_random.integers(1, 1 + 100 * (seed % 5)) if seed % 5 else 1
        )
        return self._show(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        Cue.steps, self._left = Cue.steps + 1, self._left - 1
        share = (action - np.array(self._ends[0])) / np.subtract(self._ends[1], self._ends[0])
        reward = 1 - np.abs(share - self._cue).mean()
        return self._show(), float(reward), self._left == 0, False, {}

    def _show(self):
        self._cue, random = int(self.np_random.integers(2)), self.np_random
        if self._seen == "dict":
            return {"cue": 3 + self._cue, "noise": random.uniform(-1, 1, 2).astype(np.float32)}
        image = random.integers(0, 50, (6, 6, 3), dtype=np.uint8)
        image[3 * self._cue] += 200
        return image if self._seen == "image" else self._cue


@pytest.mark.parametrize(
    ("seen", "done"), [("dict", "numbers"), ("image", "choices"), ("category", "bits")]
)
def test_it_learns_with_any_kind_of_observation_and_action_and_resumes(seen, done):
    keys = {"env": lambda: Cue(seen, done, length=2), "seeds": 2}
    run = snn.train("control", keys, episodes=800, checkpoint_every=1333, folder="whole")
    assert run.evaluate(200)["metrics"]["return"]["median"] > 1.15  # chance earns 1
    shutil.copytree("whole", "part")
    Path("part/checkpoint.safetensors").write_bytes(b"")  # so the one before takes over
    snn.train(resume="part")
    assert "starts at decision 1333" in Path("part/train.log").read_text()
    assert_same_run("whole", "part")


class Aim(gymnasium.Env):
    observation_space, action_space = spaces.Discrete(2), spaces.Box(0.0, 10.0, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._cue = int(self.np_random.integers(2))
        return self._cue, {}

    def step(self, action):
        return self._cue, -abs(float(action[0]) - (3.0, 6.5)[self._cue]), True, False, {}


def test_a_continuous_action_closes_in_on_a_target_between_its_bounds():
    run = snn.train("control", {"env": Aim}, seeds=3, episodes=2000)
    assert median(run.summary, "return") > -1.2  # chance earns -2.8, and the middle -1.75


def test_an_agent_that_has_had_its_episodes_takes_no_more_steps_and_equals_itself_alone():
    keys = {"env": lambda: Cue("category", "bits", length=0), "episodes": 3}
    steps = []
    for seed in range(4):
        Cue.steps = 0
        snn.train("control", keys, seeds=1, seed=seed, folder=f"alone/{seed}", progress=False)
        steps.append(snn.load(f"alone/{seed}").summary["decisions"])
    Cue.steps = 0
    snn.train("control", [keys | {"seed": seed} for seed in range(4)], seeds=1, folder="batch")
    assert len(set(steps)) > 1 and Cue.steps == sum(steps)
    for seed in range(4):
        assert_same_run(f"alone/{seed}", f"batch/{seed}")


def test_it_learns_cartpole_where_its_control_does_not():
    run, control = snn.train("control", [{}, {"learning": False}], seeds=2, episodes=50)
    assert median(run.summary, "return") > 2 * median(control.summary, "return")


class LateReward(gymnasium.Env):
    """The first action must say whether a cue is odd, and is paid one step later.

    Chance earns 0.5. Only if the task is `telling` does the state in between show the outcome.
    With fewer cues, that state's value would follow the last outcomes and stand in for a trace.
    """

    observation_space, action_space = spaces.Discrete(11), spaces.Discrete(2)

    def __init__(self, telling=False):
        self._telling = telling

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._cue, self._right = int(self.np_random.integers(8)), None
        return self._cue, {}

    def step(self, action):
        if self._right is None:
            self._right = int(action == self._cue % 2)
            return 9 + self._right if self._telling else 8, 0.0, False, False, {}
        return 8, float(self._right), True, False, {}


def returns(run):
    return run.summary["metrics"]["return"]["per_seed"]


@pytest.mark.parametrize("agent", ["streaming", "basal_ganglia"])
def test_the_actors_trace_carries_a_late_reward_back_to_its_action(agent):
    run = snn.train("control", agent=agent, env=LateReward, seeds=6, episodes=400)
    assert median(run.summary, "return") > 0.85


def test_the_streaming_critic_teaches_an_actor_that_has_no_trace():
    keys = {"env": lambda: LateReward(telling=True), "agent.actor.trace": 0}
    assert median(snn.train("control", keys, seeds=6, episodes=400).summary, "return") > 0.85


class Parity(gymnasium.Env):
    """The action must say whether a cue is odd. Chance earns 0.5."""

    observation_space, action_space = spaces.Discrete(12), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._cue = int(self.np_random.integers(12))
        return self._cue, {}

    def step(self, action):
        return self._cue, float(action == self._cue % 2), True, False, {}


def test_the_streaming_agents_hidden_layer_learns_what_its_readout_alone_cannot():
    keys = [{"agent.neurons": 4}, {"agent.neurons": 4, "agent.hidden_plasticity": 0}]
    run, frozen = snn.train("control", keys, env=Parity, seeds=4, episodes=1500)
    assert min(returns(run)) > 0.8 > max(returns(frozen))


def test_an_agent_for_choices_refuses_continuous_actions():
    arguments = "experiment=control", "env.id=Pendulum-v1", "agent=td_stdp", "hydra.run.dir=a"
    assert "use agent=streaming" in refusal("train", *arguments)


def test_the_spiking_actor_critic_learns_the_maze():
    assert (
        median(train("a", "experiment=maze", "seeds=3", "decisions=9000"), "relative_steps") < 1.5
    )


# The manual's own Izhikevich, if this process has run that page, would hide the library's.
IZHIKEVICH = (
    "agent=actor_critic_izhikevich",
    "agent.network.populations.relay.kind=torchsnn_rl.models.Izhikevich",
)


def test_the_actor_critic_learns_with_izhikevich_neurons_and_the_triplet_rule():
    result = train("a", *IZHIKEVICH, "seeds=3", "decisions=2000")
    assert median(result, "relative_steps") < 2.5
    sim = snn.load("a").simulation
    triplet = np.array([sim.synapses("sensory", agent).weight.tolist() for agent in range(3)])
    # They start at their cap of 7.5. Depression moves some, and potentiation holds all near it.
    assert 5 < triplet.min() < 7.4


def test_a_stored_run_keeps_the_librarys_model_beside_a_later_one_of_that_name(monkeypatch):
    train("a", *IZHIKEVICH, "seeds=1", "decisions=2")
    stored = Path("a/config.yaml")
    assert "kind: TripletStdp" in stored.read_text()
    mine = type("Mine", (snn.models.TripletStdp,), {})
    monkeypatch.setattr(mine, "kind", "TripletStdp", raising=False)
    rule = snn.load("a").simulation.network.projections["sensory"].plasticity
    assert type(rule) is snn.models.TripletStdp


@pytest.mark.parametrize(("version", "is_the_users"), [(2, True), (3, False)])
def test_a_name_that_the_library_took_later_stays_the_users(version, is_the_users, tmp_path):
    values = config_file.from_yaml(f"format: {version}\nrule: {{kind: GapJunction}}", tmp_path)
    assert (config_file.FIRST_LIBRARY in values) == is_the_users


def test_models_of_ones_own_learn_sweep_and_resume_from_yaml():
    code = f"code={ROOT}/examples/own_models.py"
    own = code, "--config-dir", ROOT / "examples/own_circuit", "experiment=own_models", "seeds=3"
    assert median(train("whole", *own), "accuracy") > 0.9
    eta = "agent.network.projections.policy.plasticity.eta=0,0.002"
    printed = succeed("train", "-m", *own, eta, "decisions=100", "hydra.sweep.dir=s").out
    assert "6 agents of 2 jobs" in printed
    assert "name its module with code=" in refusal("train", "resume=s/1")
    succeed("train", "resume=s/1", code, "decisions=300")
    assert_same_run("whole", "s/1")


def test_the_distal_reward_experiment_draws_its_figure_and_its_control_stays_at_zero():
    run, control = snn.train("distal_reward", [{}, {"learning": False}], seeds=2, seconds=40)
    assert control.summary["metrics"]["chosen_weight"]["per_seed"] == [0, 0]
    assert median(control.summary, "mean_weight") == pytest.approx(0.25, abs=1e-4)
    assert median(run.summary, "mean_weight") != median(control.summary, "mean_weight")
    assert 1 < median(run.summary, "rate") < 1.5 and median(run.summary, "rewards") > 0
    assert run.plot("synapse").axes[0].get_xlabel() == "time (minutes)"


def test_a_reward_that_comes_seconds_late_lifts_the_chosen_synapse_above_the_others():
    """A small network, with more drive and less depression, takes minutes and not an hour."""
    sizes = {"excitatory": 40, "inhibitory": 10, "targets": 8, "thalamus": 9, "depression": 1}
    keys = {f"network.{key}": value for key, value in sizes.items()}
    both = [keys, keys | {"network.reward": 0}]
    run, unrewarded = snn.train("distal_reward", both, seeds=6, seconds=400)
    assert median(run.summary, "chosen_weight") > median(run.summary, "mean_weight") > 0.25
    assert median(unrewarded.summary, "chosen_weight") < 0.25  # where the others start


@pytest.mark.parametrize(
    ("lengths", "decisions"),
    [
        ("", 3600),
        ("decisions=5000", 5000),
        ("seconds=5000", 5000),
        ("seconds=20 decisions=30", 20),
        ("seconds=30 decisions=20", 20),
    ],
)
def test_a_distal_run_ends_at_the_first_length_that_was_given(lengths, decisions):
    small = "network.excitatory=4 network.inhibitory=1 network.targets=2"
    config = compose_experiment(f"experiment=distal_reward {small} {lengths}".split())
    training = config.build(Batch([0]))
    training.advance()
    assert training.progress() == 1 / decisions


def test_a_distal_run_needs_a_length():
    assert "set seconds or decisions" in refusal(
        "train", "experiment=distal_reward", "seconds=null"
    )


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("keys", "parameter"),
    [
        ("delay_selection layers.count=2 test_packets=1", "e1.i_e"),
        ("classify data.source=xor agent.test_window=1", "output.i_e"),
        ("control agent=td_stdp episodes=5", "actor.i_e"),
    ],
)
def test_a_checkpoint_with_edited_parameters_goes_on_without_a_warning(keys, parameter):
    config = compose_experiment(f"experiment={keys}".split())
    edited, training = (config.build(Batch(range(3))) for _ in range(2))
    edited.simulation.set_parameters({parameter: 0.125})
    training.load_state_dict(edited.state_dict())
    training.advance()
    while keys.startswith("control") and len(training.simulation.seeds) == 3:
        training.advance()  # until the batch is rebuilt without its finished agents
    training.results()


class Corridor(gymnasium.Env):
    """The goal lies three steps to the right. A step costs little, and the third action much."""

    observation_space, action_space = spaces.Box(0.0, 3.0, (1,)), spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._place = 0
        return np.float32([0]), {}

    def step(self, action):
        self._place = max(self._place + (-1, 1, 0)[action], 0)
        return np.float32([self._place]), (-1, -1, -100)[action], self._place == 3, False, {}


def test_curiosity_does_not_keep_the_agent_from_a_goal_that_ends_its_episode():
    run = snn.train("control", {"env": Corridor}, seeds=4, episodes=2000, decisions=3000)
    assert median(run.summary, "return") > -15  # the best is -3, and chance earns about -600


class Coin(gymnasium.Env):
    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, 1.0 if self.np_random.random() < 0.5 else -1.0, True, False, {}


def test_the_critic_averages_over_rewards_that_are_left_to_chance():
    both = [{"env": Coin, "agent.noise": noise} for noise in (0.3, 1e9)]
    snn.train("control", both, seeds=8, episodes=1200, log_every=1200, folder="coin")
    careful, hasty = (
        load_file(f"coin/{job}/checkpoint.safetensors")["agent.sim.value.value"] for job in range(2)
    )
    assert np.abs(careful).mean() < np.abs(hasty).mean() / 2  # the true value is 0
