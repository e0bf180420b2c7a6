"""A batch of independent agents that share one network's structure."""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Self

import torch
from torch import Tensor
from torch.utils.hooks import RemovableHandle

from torchsnn_rl.checking.errors import InputError, counted, unknown, warn
from torchsnn_rl.checking.values import check_count, steps_in
from torchsnn_rl.engine import backends, updates
from torchsnn_rl.engine.arena import Arena, Scope
from torchsnn_rl.engine.fields import PARTITION_LANES
from torchsnn_rl.engine.initial import clear_activity, initial_arena
from torchsnn_rl.engine.inputs import InputValues, checked, shaped
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.rules.fixed import Rule
from torchsnn_rl.engine.rules.pairing import DopamineRule
from torchsnn_rl.engine.runner import Runner
from torchsnn_rl.engine.slots import places_of, to_list
from torchsnn_rl.engine.stored import compressed_rows, loading
from torchsnn_rl.engine.table import Variant, neuron_copies, row_lengths, slow_variables, table_of
from torchsnn_rl.engine.unread_inputs import warn_of_unread_inputs, warn_of_unread_weights
from torchsnn_rl.engine.window import Window
from torchsnn_rl.lockstep.randomness import checked_seeds
from torchsnn_rl.lockstep.state import restoring
from torchsnn_rl.machine import memory
from torchsnn_rl.machine.files import FORMAT
from torchsnn_rl.machine.threads import Locked, locked
from torchsnn_rl.network.network import Network

_COPIED = (
    "network",
    "backend",
    "seeds",
    "_plan",
    "_threads",
    "_learning",
    "_frozen",
    "_lesions",
    "_unheard",
)


class Synapses(NamedTuple):
    """One agent's synapses of one projection, as lists."""

    pre: Tensor
    post: Tensor
    weight: Tensor
    delay: Tensor


class Simulation(Locked):
    """Runs a network, as one independent agent for each seed.

    An agent's results depend on its own seed and parameters alone. Threads that share a simulation
    take turns.

    >>> sim = snn.Simulation(snn.Network({"cells": snn.Lif(3)}), seeds=range(2))
    >>> sim.run(100.0, currents={"cells": 500.0}).counts["cells"].tolist()
    [[6, 6, 6], [6, 6, 6]]
    """

    def __init__(
        self,
        network: Network,
        seeds: Iterable[int] = (0,),
        backend: str = "auto",
        threads: int | None = None,
    ) -> None:
        if not isinstance(network, Network):
            raise InputError(f"network must be a Network, not {network!r:.80}")
        self.network = network
        self._hooks = OrderedDict[int, tuple[Callable[[Window], None], list[str]]]()
        self._plan = Plan(network)
        self._threads = backends.usable_cores() if threads is None else threads
        check_count(self._threads, "threads")
        seeds = seeds if isinstance(seeds, Sized) else checked_seeds(seeds)
        self.backend = backends.choose(backend, self._plan, len(seeds), self._threads)
        self._require_memory(len(seeds))
        self.seeds = checked_seeds(seeds)
        network.check_agents(len(self.seeds))
        self._learning, self._frozen, self._lesions = True, frozenset[str](), loading.Lesions()
        self._unheard = {rule.layout.name for rule in self._plan.model_rules if rule.takes_signal}
        arena = initial_arena(self._plan, self.seeds)
        warn_of_unread_inputs(self._plan, arena)
        self._bind(arena.over(arena.rows.to(backends.device_of(self.backend))))
        if network.populations.keys() & network.projections.keys():
            # This refuses two variables of one name.
            loading.state_of(self._plan, self._arena, self._lesions, outline=True)

    @staticmethod
    def bytes_per_agent(network: Network) -> int:
        """The memory that each agent takes. Asking allocates none of it."""
        return Plan(network).bytes_per_agent

    @property
    def device(self) -> torch.device:
        return self._arena.rows.device

    @property
    def time(self) -> Tensor:
        """Each agent's time in ms, [agents]."""
        return self._arena["control.step"][:, 0].double() * self.network.dt

    @property
    def variables(self) -> list[str]:
        """The names of what can be recorded."""
        return self._runner.variables.names

    @property
    def learnt_variables(self) -> list[str]:
        """The names of the variables that neurons and rules declare as `Learnt`."""
        rules = [(rule.layout.name, rule.program) for rule in self._plan.model_rules]
        models = [*self._plan.programs.items(), *rules]
        return [f"{name}.{x}" for name, program in models for x in program.declared.learnt]

    @property
    def learning(self) -> bool:
        """While it is false, no weight and no release probability changes."""
        return self._learning

    @learning.setter
    @locked
    def learning(self, learning: bool) -> None:
        self._learning = bool(learning)
        self._runner.kernel = self._kernel()

    @locked
    def set_learning(self, projection: str, on: bool) -> None:
        """Switches one projection. It learns while both this and `learning` are true."""
        self._rule(projection)
        self._frozen = self._frozen - {projection} if on else self._frozen | {projection}
        self._runner.kernel = self._kernel()

    @locked
    def lesion(self, name: str, kind: Literal["population", "projection"] | None = None) -> None:
        """Silences a population or cuts a projection, for good. Signals from it are then 0.

        `kind` chooses between a population and a projection that have the same name.
        """
        parts = {"population": self.network.populations, "projection": self.network.projections}
        if kind is not None and kind not in parts:
            raise unknown("kind", kind, parts)
        kinds = [kind] if kind else list(parts)
        found = [each for each in kinds if name in parts[each]]
        if not found and "[" in str(name):
            raise InputError(
                f'only a whole population or projection can be lesioned, and "{name}" is a slice; '
                "make those neurons a population of their own"
            )
        if not found:
            raise unknown(" or ".join(kinds), name, [n for each in kinds for n in parts[each]])
        if len(found) > 1:
            raise InputError(f'"{name}" names a population and a projection; choose with kind=')
        field = f"{found[0]}s"
        self._lesions = self._lesions._replace(**{field: getattr(self._lesions, field) | {name}})
        self._bind(self._arena)

    @locked
    def set_parameters(self, values: Mapping[str, Any]) -> None:
        """Changes parameters in place, as in `{"cells.tau_m": 12.0, "policy.eta": PerAgent(...)}`.

        Voltages, traces, weights and spikes in flight stay as they are, and `network` follows.
        """
        network, changed = updates.with_parameters(self.network, values, self.variables)
        updates.apply(self._plan, self._arena, network, changed, self.seeds)
        self.network = network
        self._bind(self._arena)

    @locked
    def run(
        self,
        duration: float,
        *,
        rates: Mapping[str, InputValues] | None = None,
        currents: Mapping[str, InputValues] | None = None,
        spikes: Mapping[str, InputValues] | None = None,
        reward: InputValues = None,
        spike_rewards: Mapping[str, InputValues] | None = None,
        record: Sequence[str] = (),
        agents: InputValues = None,
        signals: Mapping[str, InputValues] | None = None,
        record_every: float | None = None,
        sparse: bool = False,
    ) -> Window:
        """Advances by `duration` ms. Inputs broadcast, and hold for this window only.

        rates: Hz of a random source, or of a population's noise, [agents, neurons].
        currents: pA into neurons, or into an `Input` such as "cells.apical", [agents, neurons].
        spikes: those of a SpikeSource, [agents, steps, neurons].
        reward: per ms, for hedonistic synapses, [agents].
        spike_rewards: the reward that each spike of a neuron brings, [agents, neurons].
        record: variables to keep after each step, such as "motor.v" or "policy.weights".
        agents: a mask or indices of the agents that run; the others stand still.
        signals: the third factor of a projection's SynapseModel, [agents, post].
        record_every: the ms between two samples; "spikes" are then summed in between.
        sparse: whether a projection's variables are recorded as lists, as `weights` gives them.

        Rates, currents and signals with three dimensions are [agents, steps, neurons].
        """
        dt = self.network.dt
        steps = steps_in(duration, dt, "duration", least=1)
        every = 1 if record_every is None else steps_in(record_every, dt, "record_every", least=1)
        if steps % every:
            raise InputError(
                f"duration {duration:g} is no multiple of record_every {record_every:g}"
            )
        if self._unheard:
            self._check_signals(signals)
        wanted = record
        if self._hooks:
            record = [record] if isinstance(record, str) else record
            hooked = (name for _, names in self._hooks.values() for name in names)
            wanted = list(dict.fromkeys([*record, *hooked]))
        window = self._runner.run(
            steps,
            None if agents is None else self._mask(agents),
            wanted,
            every,
            spikes,
            sparse,
            rates=rates,
            currents=currents,
            signals=signals,
            spike_rewards=spike_rewards,
            reward=None if reward is None else {"": reward},
        )
        for hook, names in list(self._hooks.values()):
            hook(_showing(window, names))
        return window if wanted is record else _showing(window, record)

    @locked
    def register_run_hook(
        self, hook: Callable[[Window], None], record: Sequence[str] = ()
    ) -> RemovableHandle:
        """Calls `hook(window)` after each `run`, with the variables in `record` recorded for it.

        The caller of `run`, such as an agent, gets only what it asked for. As in PyTorch, the
        handle's `remove()` or the end of its `with` block takes the hook off. Copies have no hooks.
        """
        handle = RemovableHandle(self._hooks)
        self._hooks[handle.id] = hook, [record] if isinstance(record, str) else list(record)
        return handle

    @locked
    def read(self, variable: str, *, sparse: bool = False) -> Tensor:
        """A copy of the present value of anything that can be recorded, except spikes."""
        if variable.endswith((".spikes", ".spike_times")):
            raise InputError(f'"{variable}" can be recorded but not read; see Window.counts')
        return self._runner.variables.read(variable, sparse)

    @locked
    def write(self, variable: str, values: InputValues, *, sparse: bool = False) -> None:
        """Sets a variable between windows, from what broadcasts to the shape that `read` gives."""
        self._runner.variables.write(variable, values, sparse)
        rule = self._runner.variables.rule_with(variable)
        if rule and variable.endswith(".weights"):
            warn_of_unread_weights(self._plan, self._arena, rule)
        elif rule:
            self._find_shortcuts()
            self._runner.kernel = self._kernel()

    def weights(self, projection: str, *, sparse: bool = False) -> Tensor:
        """A copy of the weights, [agents, pre, post], with zero where there is no synapse.

        With `sparse`, it is [agents, synapses] in the order of `synapses`, padded with NaN.
        """
        return self.read(f"{self._rule(projection).layout.name}.weights", sparse=sparse)

    @locked
    def synapses(self, projection: str, agent: int = 0) -> Synapses:
        """One agent's synapses as lists. It takes memory only for those that exist."""
        rule, index = self._rule(projection), int(self._mask([agent]).nonzero()[0])
        layout = rule.layout
        state = self._arena.over(self._arena.rows[index : index + 1]).scope(layout.prefix)
        pre, post, delay = places_of(state, layout)
        return Synapses(pre, post, to_list(rule.weights(state), state, layout)[0], delay)

    def set_weights(self, projection: str, weights: InputValues, *, sparse: bool = False) -> None:
        """Sets the weights, from what `weights` gives. It warns if it has to clip."""
        self.write(f"{self._rule(projection).layout.name}.weights", weights, sparse=sparse)

    @locked
    def change_weights(self, projection: str, change: Tensor, gain: Tensor | None = None) -> None:
        """Adds [agents, pre, post] while `learning` is true: the last line of your own rule.

        `gain`, [agents], multiplies the change without making a copy of it.
        """
        rule = self._rule(projection)
        change = shaped(change, self._like(rule), "change")
        if gain is not None:
            gain = shaped(gain, self._each, "gain").reshape(-1, 1, 1)
        if self._learns(projection):
            rule.change_weights(self._scope(rule), change, gain)

    @locked
    def set_baseline(self, projection: str, baseline: InputValues) -> None:
        """Moves the dopamine baseline of a DopamineStdp projection to [agents] values."""
        rule = self._rule(projection)
        if not isinstance(rule, DopamineRule):
            raise InputError(f'projection "{projection}" has no dopamine baseline')
        gain, unit = (
            self._scope(rule).baseline_gain[:, 0],
            self._scope(rule).gain_per_baseline[:, 0],
        )
        gain.copy_(unit * checked(baseline, gain, "baseline"))

    @locked
    def diverged(self) -> Tensor:
        """[agents]: whether a weight, trace or voltage of the agent is no longer finite."""
        found = self._runner.variables.non_finite().values()
        return torch.stack([self._mask([]), *found]).any(0)

    @locked
    def non_finite(self) -> dict[str, Tensor]:
        """The variables that are no longer finite, each with a mask of those agents."""
        found = self._runner.variables.non_finite()
        return {name: agents for name, agents in found.items() if agents.any()}

    @locked
    def reset(self, agents: InputValues = None) -> None:
        """Returns neurons, traces and spikes in flight to how they began. Weights and time go on.

        `agents` is a mask or a list of indices; all agents by default.
        """
        if agents is None:
            clear_activity(self._arena, self._plan)
        elif (mask := self._mask(agents)).any():
            chosen = self._arena.over(self._arena.rows[mask])
            clear_activity(chosen, self._plan)
            self._arena.rows[mask] = chosen.rows
        self._runner.note_reset()

    @locked
    def state_dict(self, *, compact: bool | None = None) -> dict[str, Tensor]:
        """A copy of all state, parameters and lesions, as tensors with the agents first.

        With `compact`, fixed sparse projections come as compressed rows, in half the memory. By
        default, only large ones with multapses or a `FixedTotalNumber` do.
        """
        chosen = compressed_rows.chosen(self._plan, compact)
        return loading.state_of(self._plan, self._arena, self._lesions, compact=chosen)

    @locked
    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        """Takes a state of this release or of an earlier one, with its parameters and lesions.

        It warns if those parameters are not the ones that the simulation has.
        """
        loaded = loading.loaded(self._plan, self._arena, self._lesions, state)
        if (names := loaded.other_parameters) and not restoring():
            more = f" and {len(names) - 5} more" * (len(names) > 5)
            warn(
                f"the state has other parameters, which replace the simulation's: "
                f"{', '.join(names[:5])}{more}. To keep your own, call set_parameters afterwards"
            )
        self._arena.rows.copy_(loaded.rows)
        self._lesions = loaded.lesions
        self._bind(self._arena)

    @locked
    def to(self, device: torch.device | str) -> Self:
        """Moves all state. The cpu and cuda backends turn into each other."""
        device = torch.device(device)
        if self.backend != "torch" and device.type != self.device.type:
            if device.type not in ("cpu", "cuda"):
                raise InputError(f'only backend=torch runs on the device "{device}"')
            self.backend = backends.choose(device.type, self._plan)
        self._bind(self._arena.over(self._arena.rows.to(device)))
        return self

    @locked
    def __getstate__(self) -> dict[str, Any]:
        """The state for a deep copy, without views or a kernel that lead back to the original."""
        kept = {name: getattr(self, name) for name in _COPIED}
        return {"format": FORMAT, "rows": self._arena.rows.clone(), **kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("format", None) != FORMAT:
            raise InputError(
                "another release pickled this simulation; save its state_dict() there, which "
                "every later release can load"
            )
        rows = state.pop("rows")
        vars(self).update(state, _hooks=OrderedDict())
        self._bind(Arena(rows, self._plan.header, self._plan.fields))

    def _require_memory(self, agents: int) -> None:
        size = agents * self._plan.bytes_per_agent
        each = memory.in_words(self._plan.bytes_per_agent)
        what = f"a batch of {counted(agents, 'agent')} of {each} each"
        for device in {torch.device("cpu"), backends.device_of(self.backend)}:
            memory.require(size, what, "lower the number of seeds or the network's size", device)

    def _bind(self, arena: Arena) -> None:
        self._arena, self._each = arena, arena["control.reward"][:, 0]
        for name in self._lesions.populations:
            arena.set_lanes("v_th", self._plan.lanes[name], math.inf)
            arena.set_lanes("rate_gain", self._plan.lanes[name], 0.0)
        self._cut, self._slow = self._plan.cut_by(*self._lesions), slow_variables(self._plan, arena)
        for rule in self._plan.model_rules:
            if rule.layout.name in self._cut:
                rule.cut(self._scope(rule))
        self._find_shortcuts()
        self._runner: Runner = Runner(self._plan, arena, self._kernel(), self._cut, self.seeds)

    def _find_shortcuts(self) -> None:
        """Notes what machine code may take for granted in the present state."""
        finders = (neuron_copies, row_lengths) if self.backend == "cpu" else ()
        self._shortcuts = [find(self._plan, self._arena) for find in finders]

    def _kernel(self) -> backends.Kernel:
        """Binds the backend's kernel for the present lesions and learning switches."""
        partitions = min(self._threads, self._plan.header.lanes // PARTITION_LANES)
        partitioned = self.backend == "cpu" and len(self._arena) <= partitions // 2
        muted = self._plan.muted_by(self._lesions.populations, self._cut)
        switches = self._cut, self._learning, self._frozen
        variant = Variant(*switches, self._slow, partitioned, muted, *self._shortcuts)
        for name, rule in self._plan.rules.items():
            self._scope(rule).learning.fill_(variant.learns(name))
        self._table = table_of(self._plan, variant)
        return backends.bind(self.backend, self._table, self._arena, self._threads)

    def _learns(self, projection: str) -> bool:
        return self._table.variant.learns(projection)

    def _check_signals(self, signals: Mapping[str, InputValues] | None) -> None:
        """Warns once of a rule that learns from a signal before it was ever given one."""
        self._unheard = self._unheard - set(signals if isinstance(signals, Mapping) else ())
        for name in sorted(filter(self._learns, self._unheard)):
            self._unheard = self._unheard - {name}
            warn(
                f'projection "{name}" reads s.signal, which is 0 since nothing gives one; use '
                f'run(signals={{"{name}": ...}}), or name a variable in the rule\'s signal='
            )

    def _mask(self, agents: InputValues) -> Tensor:
        chosen, count = torch.as_tensor(agents, device=self.device), len(self.seeds)
        if chosen.dtype == torch.bool and chosen.shape == (count,):
            return chosen
        indices = not chosen.is_floating_point() and chosen.dtype != torch.bool
        if chosen.numel() and not (indices and ((-count <= chosen) & (chosen < count)).all()):
            raise InputError(f"agents must be a mask of {count} or indices below it, not {agents}")
        mask = torch.zeros(count, dtype=torch.bool, device=self.device)
        mask[chosen.long()] = True
        return mask

    def _rule(self, projection: str) -> Rule:
        if projection not in self._plan.rules:
            raise unknown("projection", projection, self._plan.rules)
        return self._plan.rules[projection]

    def _scope(self, rule: Rule) -> Scope:
        return self._arena.scope(rule.layout.prefix)

    def _like(self, rule: Rule) -> Tensor:
        shape = len(self.seeds), len(rule.layout.pre), len(rule.layout.post)
        return self._each.as_strided(shape, (0, 0, 0))


def _showing(window: Window, names: Sequence[str]) -> Window:
    return replace(window, recorded={n: window.recorded[n] for n in names if n in window.recorded})
