"""Python objects among the settings: a network, an agent's settings, a maker of environments."""

import re
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

import gymnasium

from torchsnn_rl.agents.base import AgentConfig
from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.experiments import KINDS
from torchsnn_rl.jobs.kinds import kind_of
from torchsnn_rl.network.network import Network

_NAMESPACE = "python"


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
        KINDS[AgentConfig].setdefault(kind_of(type(agent)), type(agent))
    if isinstance(keys.get("env"), gymnasium.Env):
        raise InputError(
            "each agent needs an environment of its own; give a function that makes one"
        )
    if callable(keys.get("env")):
        keys["env.id"] = register(keys.pop("env"))
    return keys


def register(make: Callable[..., Any], name: str | None = None) -> str:
    """With Gymnasium, under a name that a config can hold. Returns that name."""
    if name is None:
        stem = re.sub(r"\W", "", getattr(make, "__name__", "environment"))
        names = (f"{_NAMESPACE}/{stem}{f'_{n}' * (n > 1)}-v0" for n in range(1, 10**6))
        name = next(
            n
            for n in names
            if n not in gymnasium.registry or gymnasium.registry[n].entry_point is make
        )
    if not isinstance(sample := make(), gymnasium.Env):
        raise InputError(f"env must make a Gymnasium environment, but made {sample!r:.60}")
    with closing(sample):
        known = {
            key: getattr(sample.spec, key, None)
            for key in ("reward_threshold", "max_episode_steps")
        }
    gymnasium.registry.pop(name, None)
    gymnasium.register(name, make, **known)  # type: ignore[arg-type]
    return name
