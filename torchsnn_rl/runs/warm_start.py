"""Starts a run from what another has learnt: `init=`."""

import sys
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import torch

from torchsnn_rl.checking.errors import InputError, about, warn
from torchsnn_rl.checking.values import Drawn
from torchsnn_rl.config import python_values
from torchsnn_rl.config.batches import build_batch
from torchsnn_rl.config.schema import plain
from torchsnn_rl.config.settings_in_force import final_settings, settings_at
from torchsnn_rl.engine.parameters import is_array
from torchsnn_rl.engine.simulation import Simulation
from torchsnn_rl.envs import factories
from torchsnn_rl.envs.arguments import Unstored
from torchsnn_rl.envs.gym import Gym
from torchsnn_rl.lockstep.state import State, restored, under
from torchsnn_rl.network.models import SynapseModel, parameters
from torchsnn_rl.runs.folder import RunFolder
from torchsnn_rl.runs.stored_config import StoredConfig
from torchsnn_rl.training.base import Training
from torchsnn_rl.training.experiment import Experiment

_WIRING = "pre", "post", "delay_steps", "row_start", "targets"


def settings_to_start_from(run: str, code: Sequence[str]) -> dict[str, Any]:
    """The settings that a run ended with, as those of a new one. Its lesions are there at once."""
    folder = RunFolder(run)
    config = StoredConfig.read(folder).parse(code)
    if config.schedule:
        config = final_settings(config, folder.load().state)
    lesions = {
        "_".join(filter(None, ("inherited", event.lesion, event.kind))): event
        for event in config.schedule.values()
    }
    values = plain(replace(config, schedule=lesions))
    values.pop("callback", None)  # a folder must not choose what code runs
    return {**values, "init": None, "backend": "auto", "threads": None}


def warm_start(training: Training, configs: Sequence[Experiment], agents: Sequence[slice]) -> None:
    """Gives each job's agents the learnt state of its `init`. They keep their settings and time."""
    if not any(config.init for config in configs):
        return
    state = _of_learner(training)
    for config, job in zip(configs, agents, strict=True):
        if config.init:
            with about(f'init "{config.init}"'):
                for name, values in _learnt(config, training, state).items():
                    state[name][job] = values
    _into_learner(training, state)


def _of_learner(training: Training) -> State:
    """The state of the agent, or of the simulation where an experiment has no agent."""
    if (sim := training.simulation) and isinstance(training.learner, Training):
        return {f"sim.{name}": x.cpu() for name, x in sim.state_dict().items()}
    return {name: x.cpu() for name, x in training.learner.state_dict().items()}


def _into_learner(training: Training, state: State) -> None:
    learner, sim = training.learner, training.simulation
    with restored():
        if sim and isinstance(learner, Training):
            sim.load_state_dict(under("sim.", state))
        else:
            learner.load_state_dict(state)
    if sim and (arrays := _synapse_parameters(sim)):  # this run's, on the wiring that it now has
        sim.set_parameters({".".join(name): value for name, value in arrays.items()})
    if hasattr(learner, "forget_episode"):
        learner.forget_episode()


def _learnt(config: Experiment, new: Training, wanted: State) -> State:
    folder = RunFolder(str(config.init))
    # The run may name only modules that are imported already, as its code= would be.
    earlier, stored = StoredConfig.read(folder).parse(list(sys.modules)), folder.load()
    earlier = final_settings(
        earlier, stored.state, learning=False, backend=config.backend, threads=config.threads
    )
    earlier = _with_env_of(config, earlier)
    lesions = {(event.lesion, event.kind) for event in settings_at(config, 0).schedule.values()}
    for event in earlier.schedule.values():
        if (event.lesion, event.kind) not in lesions:
            kind = f", kind: {event.kind}" if event.kind else ""
            warn(
                f'init: "{event.lesion}" was lesioned in that run, and is whole in this one; '
                f"to keep the lesion, add the event {{at: 0, lesion: {event.lesion}{kind}}}"
            )
    with closing(build_batch([earlier], [stored.state])[0]) as old:
        state = _of_learner(old)
        names = [k for k in wanted if not k.startswith("sim.") and not k.endswith(".position")]
        if old.simulation and new.simulation:
            names += _of_synapses(old.simulation, new.simulation, wanted)
            shared = set(old.simulation.learnt_variables) & set(new.simulation.learnt_variables)
            names += [f"sim.{name}" for name in sorted(shared)]
            # These lie in the order of the synapses, so they must be sound for the new wiring.
            names += [
                key
                for name in _synapse_parameters(new.simulation)
                if (key := "sim.{}.parameters.{}".format(*name)) in state
                and state[key].shape[1:] == wanted[key].shape[1:]
            ]
    if type(old.learner) is not type(new.learner):
        kinds = (plain(getattr(x, "agent", x)).get("kind", x.kind) for x in (earlier, config))
        raise InputError("it trained {}, and this run has {}".format(*kinds))
    for name in names:
        if name not in state or state[name].shape[1:] != wanted[name].shape[1:]:
            has = f"the shape {list(state[name].shape[1:])}" if name in state else "no such part"
            raise InputError(
                f'"{name.removeprefix("sim.")}" needs the shape {list(wanted[name].shape[1:])} '
                f"in this run, but that run has {has}"
            )
    chosen = _matched(earlier, config)
    return {name: state[name][chosen] for name in names}


def _with_env_of(config: Experiment, earlier: Experiment) -> Experiment:
    """Fills in the factory and the arguments that the earlier run's folder could not hold."""
    old, new = getattr(earlier, "env", None), getattr(config, "env", None)
    if not isinstance(old, Gym) or not isinstance(new, Gym):
        return earlier
    if factories.is_missing(old.id):
        return python_values.with_env(earlier, id=new.id, kwargs=new.kwargs)
    unstored = [name for name, value in old.kwargs.items() if isinstance(value, Unstored)]
    given = {name: new.kwargs[name] for name in unstored if name in new.kwargs}
    return python_values.with_env(earlier, kwargs={**old.kwargs, **given})


def _of_synapses(old: Simulation, new: Simulation, wanted: State) -> list[str]:
    """The names of the weights and the wiring to take over.

    A fixed weight that is a number or an array is a setting, unless the agent's code changed it.
    """
    names, before = [], old.network.projections
    for name, projection in new.network.projections.items():
        drawn = isinstance(projection.weight, Drawn) and name in before
        if projection.plasticity or drawn or (name in before and _was_changed(old, name)):
            names += [f"sim.{name}.{key}" for key in ("weights", *_WIRING, "q")]
    if not any(name in before for name in new.network.projections):
        raise InputError("its network has none of this one's projections")
    return [name for name in names if name in wanted]


def _synapse_parameters(sim: Simulation) -> dict[tuple[str, str], Any]:
    """The parameters of rules that have a value for each synapse, by projection and name."""
    rules = {name: p.plasticity for name, p in sim.network.projections.items()}
    return {
        (projection, name): value
        for projection, rule in rules.items()
        for name, value in (parameters(rule) if isinstance(rule, SynapseModel) else {}).items()
        if is_array(value)
    }


def _was_changed(sim: Simulation, projection: str) -> bool:
    fresh = Simulation(sim.network, sim.seeds[:1], "torch").synapses(projection).weight
    return not torch.equal(sim.synapses(projection).weight.cpu(), fresh)


def _matched(earlier: Experiment, config: Experiment) -> torch.Tensor:
    """The earlier agent that each new one starts from: that of its seed, or else the next free."""
    if config.seeds > earlier.seeds:
        raise InputError(f"it has {earlier.seeds} seeds, and this run {config.seeds}; lower seeds")
    new, old = config.seed_list, earlier.seed_list
    if hasattr(config, "data") and any(seed not in old for seed in new):
        warn("init: other seeds hold out other rows, some of which the first run has trained on")
    spare = (seed for seed in old if seed not in new)
    return torch.tensor([old.index(seed if seed in old else next(spare)) for seed in new])
