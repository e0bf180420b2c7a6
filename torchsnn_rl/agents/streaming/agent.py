"""Shows observations and rewards to the agent's network, and reads its actions."""

import warnings
from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl import Window
from torchsnn_rl.agents import Actions, Approximation, Batch, Encoder, ScalesRewards, Step

from . import migration
from .choice import LEVELS
from .circuit import SIDES
from .nearest import nearest_network

if TYPE_CHECKING:
    from .settings import Streaming

_LONGEST_SILENCE = 30


class StreamingAgent(ScalesRewards):
    """A decision is one `run`. Only observations and rewards are scaled outside the network."""

    saved = (*ScalesRewards.saved, "senses")

    def __init__(
        self, config: "Streaming", senses: Encoder, actions: Actions, batch: Batch
    ) -> None:
        self._config, self._actions, self._batch, self.senses = config, actions, batch, senses
        self._period, agents = float(config.timing.period), len(batch)
        self.sim = batch.simulate(config.network(senses, actions))
        for name in SIDES:
            weights = self.sim.weights(name)
            weights[:, -1] = batch.each(config.bias)[:, None]
            self.sim.set_weights(name, weights)
        populations = self.sim.network.populations
        sizes = {name: x.size for name, x in populations.items() if name.startswith("choice_")}
        ends = pairwise(accumulate(sizes.values(), initial=0))
        self._choices = {name: slice(*part) for name, part in zip(sizes, ends, strict=True)}
        self._currents = np.zeros((agents, populations["senses"].size), dtype=np.float32)
        self._currents[:, -1] = 1
        self.recent_reward, self.largest_reward = np.zeros((2, agents))
        self._silent_decisions = 0
        self._gamma = batch.each(config.gamma).cpu().numpy()
        self._reward_scale = batch.each(config.reward_scale).cpu().numpy()

    def act(self, step: Step) -> Tensor:
        observation, final, reward, terminated, truncated = step.on_host()
        ended = terminated | truncated
        given: dict[str, Any] = {"senses.ended": ended} if self._config.memory else {}
        if self.sim.learning:
            self.senses.adapt(observation)
            if truncated.any():  # an episode that was cut short still had a future
                self._present(final, {"outcome.glimpse": 1.0}, agents=truncated)
                given["outcome.truncated"] = truncated
            if terminated.any():
                given["outcome.terminated"] = terminated
            largest = self.largest_return(reward, ended, self._gamma) + 1e-30
            given["outcome.reward"] = reward * self._reward_scale / largest
        elif self.deterministic:
            given["outcome.greedy"] = 1.0
        counts = self._present(observation, given).counts
        if self._config.neuron and self._silent_decisions >= 0 and counts["senses"].any():
            self._watch_for_silence()
        parts = [counts[name] for name in self._choices]
        spikes = (torch.cat(parts, 1) if parts[1:] else parts[0]).cpu().numpy()  # in one transfer
        options = np.array([spikes[:, part].argmax(1) for part in self._choices.values()]).T
        chosen = options if self._actions.choices else LEVELS[options].astype(np.float32)
        return torch.from_numpy(np.ascontiguousarray(chosen).reshape(-1, *self._actions.shape))

    def forget_episode(self) -> None:
        self._finish_decision()
        super().forget_episode()

    def raster(self, step: Step) -> dict[str, Tensor]:
        parts = self.sim.network.projections
        spiking = ["senses", *(name for name in parts if f"{name}_readout" in parts)]
        record = {name: f"{name}.spikes" for name in spiking}
        glimpse = self._present(
            step.on_host()[0], {"outcome.glimpse": 1.0}, record=[*record.values()]
        )
        counted = self._config.timing.counted
        return {name: glimpse.recorded[x][:, :counted] for name, x in record.items()}

    def acting_projections(self) -> list[str]:
        parts = self.sim.network.projections.items()
        return [
            name
            for name, x in parts
            if x.onto in ("echo", "drive", "readout") and x.pre != "constant"
        ]

    def approximation(self) -> Approximation | None:
        return nearest_network(self._config, self.sim, self._actions)

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        if migration.is_earlier(state):
            state = migration.migrated(state, self.state_dict(), self._config, self._batch)
        super().load_state_dict(state)

    def _present(self, observation: Tensor, given: Mapping[str, Any], **options: Any) -> Window:
        """Runs a decision. `given` has a number, or one for each agent, for some `Input`s."""
        self._currents[:, : self.senses.size] = self.senses.encode(observation).numpy()
        currents = {
            name: x if isinstance(x, float) else x.astype(np.float32)[:, None]
            for name, x in given.items()
        }
        return self.sim.run(
            self._period, currents={"senses": self._currents, **currents}, **options
        )

    def _watch_for_silence(self) -> None:
        """Warns if a user's neurons have not fired in the first decisions, and then stops."""
        self._silent_decisions += 1
        if any(self.sim.read(f"{side}.rate").any() for side in SIDES):
            self._silent_decisions = -1
        elif self._silent_decisions == _LONGEST_SILENCE:
            self._silent_decisions = -1
            warnings.warn(
                f"agent.neuron has not fired in {_LONGEST_SILENCE} decisions; it must give about "
                "one spike for each 1 of s.input_ex, so scale its input or lower its threshold",
                stacklevel=3,
            )

    def _finish_decision(self) -> None:
        """Runs to the end of a decision, if the simulation was run by hand into one."""
        left = (-self.sim.time % self._period).cpu()
        if left.any():
            learning, self.sim.learning = self.sim.learning, False
            for steps in left[left > 0].unique().tolist():
                self.sim.run(steps, agents=left == steps)
            self.sim.learning = learning
