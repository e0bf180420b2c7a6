"""Wires the agent's populations and projections into one network."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from torchsnn_rl import Network, Normal, OneToOne, Projection
from torchsnn_rl.agents import Actions, Encoder

from . import choice, errors, exploration, layers, rules

if TYPE_CHECKING:
    from .settings import Streaming

SIDES = {"critic": "value", "actor": "policy"}
"""Each with the population of its outputs."""
_ACTIVITY = 3.0, 15.0
"""The summed inputs that the first weights are stated for. Beyond, those are scaled."""
_HIDDEN_RATE = 0.2
_RARE_BOOST = {"critic": 15.0, "actor": 60.0}
_ECHOES = 3
"""The earlier observations that memory repeats. Slow neurons hold those before them."""
_SLOW = 0.97


class Circuit:
    """Builds the network for the settings, an encoder's inputs and a task's actions."""

    def __init__(self, config: "Streaming", senses: Encoder, actions: Actions) -> None:
        self._config, self._timing = config, config.timing
        self._populations: dict[str, Any] = {}
        self._projections: dict[str, Projection] = {}
        copies = self._add_senses(senses)
        outputs = self._add_choices(actions)
        self._add("value", errors.Value, 1)
        self._add("policy", choice.Outputs, outputs)
        for side in SIDES:
            self._add_side(side, copies * senses.activity)
        self._add_td_error(senses, continuous=not actions.choices)
        self.network = Network(self._populations, self._projections, dt=1.0)

    def _add(self, name: str, model: Any, size: int, /, **fields: Any) -> None:
        self._populations[name] = model(size, timing=self._timing, **fields)

    def _add_senses(self, senses: Encoder) -> int:
        """Returns how many copies of the encoder's inputs there are.

        The last neuron fires whenever it can, so its weights are the first layer's biases.
        """
        size, cost = senses.size, self._config.activity_cost
        if not self._config.memory:
            self._add("senses", layers.Senses, size + 1, activity_cost=cost)
            return 1
        repeated = (1 + _ECHOES) * size
        lasting = [0.0] * repeated + [_SLOW] * size + [0.0]
        self._add(
            "senses", layers.RememberingSenses, len(lasting), activity_cost=cost, lasting=lasting
        )
        self._projections["memory"] = Projection(
            f"senses[:{repeated}]",
            f"senses[{size}:{repeated + size}]",
            delay=float(self._timing.period),
            connectivity=OneToOne(),
            onto="echo",
        )
        return 2 + _ECHOES

    def _add_choices(self, actions: Actions) -> int:
        """Returns the number of the actor's outputs."""
        config, first = self._config, 0
        for part, outputs in enumerate(actions.choices or (2,) * actions.shape[0]):
            name, target = f"choice_{part}", f"policy[{first}:{first + outputs}]"
            weights = np.eye(outputs) if actions.choices else choice.BASIS
            self._add(
                name,
                choice.Choice if actions.choices else choice.LevelChoice,
                len(weights),
                first_output=first,
                rare_inputs=config.rare_inputs,
                entropy=config.entropy,
                entropy_patience=config.entropy_patience,
                revival=config.revival if actions.choices else 0.0,
                revival_patience=config.revival_patience,
            )
            wiring: Any = {"connectivity": OneToOne()} if actions.choices else {"weight": weights}
            for variable in ("gradient", "push"):
                rule = rules.Sends(variable=variable, **self._timing.ticks(self._timing.chosen))
                self._projections[f"{name}_{variable}"] = Projection(
                    name, target, plasticity=rule, onto=variable, **wiring
                )
            first += outputs
        return first

    def _add_side(self, side: str, activity: float) -> None:
        config, names, source = self._config, [], "senses"
        learning = getattr(config, side)
        fading = config.gamma * learning.trace
        for lag, size in enumerate(config.widths):
            names.append(name := f"{side}_{lag + 1}" if lag else side)
            self._add_layer(name, size, lag)
            self._connect_layer(name, side, source, activity, fading)
            source, activity = name, _HIDDEN_RATE * size
        self._projections[f"{side}_bias"] = self._readout("constant", side)
        shared = {"side": side, "fading": fading, "hidden_plasticity": config.hidden_plasticity}
        boost = _RARE_BOOST[side] * config.rare_inputs
        self._add(
            f"{side}_step", errors.StepSize, 1, rate=learning.rate, rare_boost=boost, **shared
        )
        self._add(
            f"{side}_traces", errors.TraceSize, 1, output=SIDES[side], layers=tuple(names), **shared
        )

    def _add_layer(self, name: str, size: int, lag: int) -> None:
        config = self._config
        neuron = replace(config.neuron or layers.Integrator(size), size=size)
        self._add(
            name,
            layers.Layer,
            size,
            neuron=neuron,
            noise=neuron.noise,
            initial=neuron.initial,
            inhibition=config.inhibition,
            activity_cost=config.activity_cost,
            lag=lag,
            feeds_a_layer=lag + 1 < len(config.widths),
            bias=config.bias,
        )
        self._add(f"{name}_dendrites", layers.Dendrites, size, layer=name)

    def _connect_layer(
        self, name: str, side: str, source: str, activity: float, fading: Any
    ) -> None:
        config, timing, dendrites = self._config, self._timing, f"{name}_dendrites"
        rule = config.rule or rules.ThreeFactor(fading=fading)
        hosted = rules.OntoLayer(
            rule=rule,
            side=side,
            dendrites=dendrites,
            from_senses=source == "senses",
            axonal=rule.axonal,
            lag=rule.lag,
            **timing.ticks(timing.fed_back),
        )
        scale = (np.clip(activity, *_ACTIVITY) / activity) ** 0.5
        weight = Normal(0.0, config.weight_sd * float(scale))
        feedback = rules.Feedback(side=side, signal=f"{name}.rate", **timing.ticks(timing.marked))
        self._projections |= {
            name: Projection(source, name, weight, plasticity=hosted, onto="drive"),
            f"{name}_readout": self._readout(name, side),
            f"{name}_feedback": Projection(
                SIDES[side], dendrites, 0.0, plasticity=feedback, onto="top_down"
            ),
        }

    def _readout(self, source: str, side: str) -> Projection:
        timing = self._timing
        steps = *[timing.counted] * (side == "critic"), timing.learnt, timing.marked
        rule = rules.Readout(side=side, timing=timing, **timing.ticks(*steps))
        return Projection(source, SIDES[side], 0.0, plasticity=rule, onto="readout")

    def _add_td_error(self, senses: Encoder, continuous: bool) -> None:
        config = self._config
        self._add("outcome", errors.Outcome, 1)
        self._add("constant", errors.Constant, 1)
        inputs = self._populations["senses"].size
        self._add("familiarity", exploration.Familiarity, inputs, observed=senses.size)
        self._add(
            "novelty",
            exploration.Novelty,
            1,
            weight=config.novelty * (1 / senses.dimensions),
            patience=config.novelty_patience,
            endings=config.novelty_endings,
            continuous=continuous,
        )
        self._add(
            "td_error",
            errors.TdError,
            1,
            gamma=config.gamma,
            patience=config.patience,
            noise_level=config.noise,
        )
        self._add("persistence", exploration.Persistence, 1, chance=config.persistence)
