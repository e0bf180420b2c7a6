"""Python objects among the settings: a network, an agent's settings, a maker of environments."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium

from torchsnn_rl.agents.base import AgentConfig
from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.config.kinds import kind_of
from torchsnn_rl.envs import factories
from torchsnn_rl.envs.gym import Gym
from torchsnn_rl.experiments import KINDS, check_kind
from torchsnn_rl.network.network import Network
from torchsnn_rl.training.experiment import Experiment


def as_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The same settings, with each object under the key that a config has for it."""
    keys = dict(settings)
    for name in ("network", "agent"):
        if isinstance(keys.get(name), Network):
            keys["agent.network"] = keys.pop(name)
    if isinstance(keys.get("agent.network"), Network):
        keys.setdefault("agent", "circuit")
    if isinstance(agent := keys.get("agent"), AgentConfig):
        if inside := [key for key in keys if key.startswith("agent.")]:
            raise InputError(f"{inside[0]} cannot be set beside an agent object; set it in that")
        if hasattr(agent, "kind"):  # else its class's name stands for it
            check_kind(type(agent))
        KINDS[AgentConfig].setdefault(kind_of(type(agent)), type(agent))
    if make := pop_factory(keys):
        if "env.id" in keys:
            raise InputError("env.id cannot be set beside a function that makes the environment")
        keys["env.id"] = factories.register(make)
    return keys


def pop_factory(keys: dict[str, Any]) -> Any:
    """Takes the function or class that `env` holds, if it holds one, out of the keys."""
    if isinstance(keys.get("env"), gymnasium.Env):
        raise InputError(
            "each agent needs an environment of its own; give a function that makes one"
        )
    return keys.pop("env") if callable(keys.get("env")) else None


def with_factory(config: Experiment, make: Any) -> Experiment:
    """A stored run's settings, with the factory that its folder could not hold."""
    if not isinstance(env := getattr(config, "env", None), Gym):
        raise InputError("env cannot be given, since this run has no Gymnasium environment")
    return with_env(config, id=factories.register(make, env.id))


def with_env(config: Any, **changes: Any) -> Experiment:
    changed: Experiment = replace(config, env=replace(config.env, **changes))
    return changed
