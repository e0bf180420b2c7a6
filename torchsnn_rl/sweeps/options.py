"""The keys under hydra.launcher; conf/hydra/launcher/lockstep.yaml explains them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from torchsnn_rl.values import check


@dataclass(frozen=True, kw_only=True)
class LaunchOptions:
    executor: Literal["inline", "local", "slurm"] = "inline"
    shards: int | None = None
    max_agents: int | None = None
    metric: str | None = None
    figures: bool = False
    timeout_min: int = 1440
    slurm: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = ("shards", "max_agents", "timeout_min")
        check(self, count=" ".join(name for name in names if getattr(self, name) is not None))
