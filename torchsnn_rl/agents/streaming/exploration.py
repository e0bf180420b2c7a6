"""The populations that note what is rare, and help the agent explore."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch

from torchsnn_rl import Learnt, Number

from .timing import Timed, signals

_CONTINUOUS_BOOST = 8.0
"""A continuous policy shrinks to doing nothing where effort costs. So until one of its episodes
has reached an end, its bonus is this much larger."""
_DECISIONS_KEPT, _CALM = 30, 0.7
_RARE = 0.01
"""The mean rate at which an input's rarity is a half."""


@dataclass(frozen=True, kw_only=True)
class Familiarity(Timed):
    """Sums each input's rates so far, and gives it a `rarity` from 0 to 1.

    An input that fires at graded rates, as a receptive field does, is never rare: it stands for
    no event of its own, and large steps there upset a policy that works.

    `power` is the sum of this decision's squared rates, and `rare_power` the part of rare inputs.
    `surplus` is how far the seldom seen inputs are above their mean rates.
    """

    observed: int
    """The inputs that show the present observation. Those after them repeat earlier ones."""

    def state(self) -> Mapping[str, Any]:
        return {
            **self.timing.clock(self.timing.steps),
            **signals("senses", "rate"),
            **signals("outcome", "acts"),
            **signals("td_error", "decisions"),
            **{"seen": Learnt(0.0), "graded": Learnt(False)},
            **dict.fromkeys(("rarity", "power", "rare_power", "surplus"), 0.0),
        }

    def step(self, s: Any) -> None:
        rate = s.rate * s.acts
        s.seen, s.graded = s.seen + rate, s.graded | ((rate > 0) & (rate < 0.5))
        commonness = ((s.seen + 1) / (_RARE * (s.decisions + 10))) ** 2
        s.rarity = torch.where(s.graded, 0.0, 1 / (1 + commonness))
        s.power, s.rare_power = s.sum(s.rate * s.rate), s.sum(s.rarity * s.rate * s.rate)
        surplus = (s.rate - s.seen / (1 + s.decisions)) / torch.sqrt(1 + s.seen)
        s.surplus = s.sum(surplus * (torch.arange(self.size) < self.observed))


@dataclass(frozen=True, kw_only=True)
class Novelty(Timed):
    """A reward bonus for inputs that have seldom spiked. It is 0 on average, since one that was
    always positive would pay the agent to avoid its goal.

    It fades with time, and with each episode that ends in a reward, since those show the way.
    """

    weight: Number
    patience: Number
    endings: Number
    continuous: bool

    def state(self) -> Mapping[str, Any]:
        return {
            **self.timing.clock(self.timing.valued),
            **signals("outcome", "reward", "terminated"),
            **signals("td_error", "decisions"),
            **signals("familiarity[0]", "surplus"),
            "boost": Learnt(_CONTINUOUS_BOOST if self.continuous else 1.0),
            "rewarded_endings": Learnt(0.0),
            "bonus": 0.0,
        }

    def step(self, s: Any) -> None:
        s.boost = torch.where(s.terminated > 0, 1.0, s.boost)
        s.rewarded_endings = s.rewarded_endings + s.terminated * (s.reward > 0)
        fading = 1 + s.decisions / self.patience + s.rewarded_endings / self.endings
        s.bonus = self.weight * s.boost * s.surplus / fading * (1 - s.terminated)


@dataclass(frozen=True, kw_only=True)
class Persistence(Timed):
    """Correlates exploration: while TD errors are small, the choices may keep their noise.

    Independent choices would never try one action for long, which some tasks ask for.
    """

    chance: Number

    def state(self) -> Mapping[str, Any]:
        return {
            **self.timing.clock(self.timing.learnt),
            **signals("td_error", "error", "error_size", "continues", "acts"),
            **{"surprise": Learnt(0.0), "keeps": False},
        }

    def step(self, s: Any) -> None:
        s.surprise = s.surprise + 0.2 * s.acts * (s.error.abs() - s.surprise)
        chance = torch.where(s.keeps, 1 - 1 / _DECISIONS_KEPT, self.chance)
        calm = (s.surprise <= _CALM * s.error_size) & (s.continues > 0)
        s.keeps = (s.uniform() < chance) & calm & s.learning
