"""The kinds of experiment, and the classes that a config's `kind` keys can name."""

from typing import TypeVar

from torchsnn_rl.agents.actor_critic import ActorCritic
from torchsnn_rl.agents.basal_ganglia import BasalGanglia
from torchsnn_rl.agents.base import AgentConfig
from torchsnn_rl.agents.circuit import Circuit
from torchsnn_rl.agents.rstdp import RStdp
from torchsnn_rl.agents.streaming import Streaming
from torchsnn_rl.agents.tabular import QLearning, TabularActorCritic
from torchsnn_rl.agents.td_stdp import TdStdp
from torchsnn_rl.checking.errors import InputError, warn
from torchsnn_rl.envs.base import Task
from torchsnn_rl.envs.gym import AnyGym, Gym
from torchsnn_rl.envs.single import TASKS
from torchsnn_rl.experiments.classify import Classify, ClassifyTuned
from torchsnn_rl.experiments.delay_selection import DelaySelection
from torchsnn_rl.experiments.distal_reward import DistalReward
from torchsnn_rl.experiments.episodic import Control, Episodic
from torchsnn_rl.experiments.reinforcement import Reinforcement
from torchsnn_rl.experiments.water_maze import WaterMaze
from torchsnn_rl.training.experiment import Experiment

__all__ = ["register_agent"]

_AGENTS = (
    ActorCritic,
    BasalGanglia,
    RStdp,
    TdStdp,
    Streaming,
    Circuit,
    QLearning,
    TabularActorCritic,
)

KINDS: dict[type, dict[str, type]] = {
    Experiment: {
        cls.kind: cls
        for cls in (
            Reinforcement,
            Episodic,
            Control,
            Classify,
            ClassifyTuned,
            DelaySelection,
            DistalReward,
            WaterMaze,
        )
    },
    AgentConfig: {cls.kind: cls for cls in _AGENTS},
    Task: {**TASKS, Gym.kind: Gym, AnyGym.kind: AnyGym},
}
GROUPS = {"kind": Experiment, "agent": AgentConfig, "env": Task}

Config = TypeVar("Config", bound=type[AgentConfig])


def register_agent(config: Config) -> Config:
    """Registers the settings class of your own agent, so that `agent=<its kind>` chooses it."""
    check_kind(config)
    KINDS[AgentConfig][config.kind] = config
    return config


def check_kind(config: type[AgentConfig]) -> None:
    """Refuses an agent without a kind, and warns of one that has taken that of one of ours."""
    if not isinstance(getattr(config, "kind", None), str):
        raise InputError(f'{config.__name__} needs a name, as in `kind: ClassVar = "my_agent"`')
    if config not in _AGENTS and config.kind in (ours.kind for ours in _AGENTS):
        warn(
            f'{config.__name__} has the kind "{config.kind}" of one of our agents, so the two can '
            "be taken for each other, in a stored run too; give it a kind of its own"
        )
