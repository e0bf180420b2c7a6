"""Starts a run from what another has learnt: `init=`."""

import sys
from collections.abc import Sequence
from contextlib import closing

import torch

from torchsnn_rl.checking.errors import InputError, about, warn
from torchsnn_rl.checking.values import Drawn
from torchsnn_rl.engine.simulation import Simulation
from torchsnn_rl.jobs import storage
from torchsnn_rl.jobs.merging import at_rest, build_batch
from torchsnn_rl.jobs.schema import plain
from torchsnn_rl.lockstep.state import State, under
from torchsnn_rl.training.base import Training
from torchsnn_rl.training.experiment import Experiment
from torchsnn_rl.training.folder import RunFolder

_WIRING = "pre", "post", "delay_steps"


def inherit(training: Training, configs: Sequence[Experiment], agents: Sequence[slice]) -> None:
    """Gives each job's agents the learnt state of its `init`. Settings and time stay their own."""
    if not any(config.init for config in configs):
        return
    state = _of_learner(training)
    for config, own in zip(configs, agents, strict=True):
        if config.init:
            with about(f'init "{config.init}"'):
                for name, values in _learnt(config, training, state).items():
                    state[name][own] = values
    _into_learner(training, state)


def _of_learner(training: Training) -> State:
    if isinstance(learner := training.learner, Training):
        return {f"sim.{name}": x.cpu() for name, x in learner.simulation.state_dict().items()}  # type: ignore[union-attr]
    return {name: x.cpu() for name, x in learner.state_dict().items()}


def _into_learner(training: Training, state: State) -> None:
    if isinstance(learner := training.learner, Training):
        learner.simulation.load_state_dict(under("sim.", state))  # type: ignore[union-attr]
        return
    learner.load_state_dict(state)
    if hasattr(learner, "forget_episode"):
        learner.forget_episode()


def _learnt(config: Experiment, new: Training, wanted: State) -> State:
    folder = RunFolder(str(config.init))
    # The run may name only modules that are imported already, as its code= would be.
    earlier, stored = (
        storage.restore(folder, folder.read_config(), list(sys.modules)),
        folder.load(),
    )
    earlier = at_rest(earlier, stored.state, backend=config.backend, threads=config.threads)
    with closing(build_batch([earlier], [stored.state])[0]) as old:
        state = _of_learner(old)
        names = [
            name
            for name in wanted
            if not name.startswith("sim.") and not name.endswith(".position")
        ]
        if old.simulation and new.simulation:
            names += _of_synapses(old.simulation, new.simulation, wanted)
    if type(old.learner) is not type(new.learner):
        kinds = (
            plain(getattr(own, "agent", own)).get("kind", own.kind) for own in (earlier, config)
        )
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


def _of_synapses(old: Simulation, new: Simulation, wanted: State) -> list[str]:
    """A fixed weight that is one number or an array is a setting, and is not inherited, unless the
    agent's own code has changed it."""
    names, before = [], old.network.projections
    for name, projection in new.network.projections.items():
        drawn = isinstance(projection.weight, Drawn) and name in before
        if projection.plasticity or drawn or (name in before and _was_changed(old, name)):
            names += [f"sim.{name}.{key}" for key in ("weights", *_WIRING, "q")]
    if not any(name in before for name in new.network.projections):
        raise InputError("its network has none of this one's projections")
    return [name for name in names if name in wanted]


def _was_changed(sim: Simulation, projection: str) -> bool:
    fresh = Simulation(sim.network, sim.seeds[:1], "torch").synapses(projection).weight
    return not torch.equal(sim.synapses(projection).weight.cpu(), fresh)


def _matched(earlier: Experiment, config: Experiment) -> torch.Tensor:
    """Each agent goes on from the one with its seed, or else from the one in its place."""
    if config.seeds > earlier.seeds:
        raise InputError(f"it has {earlier.seeds} seeds, and this run {config.seeds}; lower seeds")
    if all(seed in earlier.seed_list for seed in config.seed_list):
        return torch.arange(config.seeds) + config.seed - earlier.seed
    if hasattr(config, "data"):
        warn("init: other seeds hold out other rows, some of which the first run has trained on")
    return torch.arange(config.seeds)
