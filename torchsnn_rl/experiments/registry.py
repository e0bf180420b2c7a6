"""The config groups: for each, the classes that its `kind` key can name."""

from typing import TypeVar

from torchsnn_rl.agents.actor_critic import ActorCritic
from torchsnn_rl.agents.base import AgentConfig
from torchsnn_rl.agents.circuit import Circuit
from torchsnn_rl.agents.rstdp import RStdp
from torchsnn_rl.agents.tabular import QLearning, TabularActorCritic
from torchsnn_rl.agents.td_stdp import TdStdp
from torchsnn_rl.envs.base import Task
from torchsnn_rl.envs.gym import Gym
from torchsnn_rl.envs.single import TASKS
from torchsnn_rl.experiments.base import Experiment
from torchsnn_rl.experiments.classify import Classify
from torchsnn_rl.experiments.delay_selection import DelaySelection
from torchsnn_rl.experiments.episodic import Episodic
from torchsnn_rl.experiments.reinforcement import Reinforcement

_AGENTS = (ActorCritic, RStdp, TdStdp, Circuit, QLearning, TabularActorCritic)

KINDS: dict[type, dict[str, type]] = {
    Experiment: {cls.kind: cls for cls in (Reinforcement, Episodic, Classify, DelaySelection)},
    AgentConfig: {cls.kind: cls for cls in _AGENTS},
    Task: {**TASKS, Gym.kind: Gym},
}
GROUPS = {"kind": Experiment, "agent": AgentConfig, "env": Task}

Config = TypeVar("Config", bound=type[AgentConfig])


def register_agent(config: Config) -> Config:
    """A decorator for the settings of your own agent. `agent=<its kind>` then chooses it."""
    KINDS[AgentConfig][config.kind] = config
    return config
