"""A batch of independent agents that share one network's structure."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from torchsnn_rl import memory
from torchsnn_rl.engine import backends, wiring
from torchsnn_rl.engine.arena import Arena, Scope
from torchsnn_rl.engine.initial import clear_activity, initial_arena
from torchsnn_rl.engine.inputs import GivenSpikes, Input, Inputs, checked, shaped
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.rules.fixed import Rule
from torchsnn_rl.engine.rules.pairing import DopamineRule, EligibilityRule
from torchsnn_rl.engine.variables import Recorder, Variables
from torchsnn_rl.errors import InputError, unknown
from torchsnn_rl.network.network import Network
from torchsnn_rl.randomness import checked_seeds
from torchsnn_rl.state import check_state
from torchsnn_rl.values import check_count, steps_in

_WORK_A_CALL = 4e8
"""In lanes times steps. Between two calls of a kernel, Python can answer Ctrl-C."""
_BYTES_A_CALL = 64e6
_NOT_STATE = ("window.", "control.reward", "control.learning", "control.running")


@dataclass(frozen=True)
class Window:
    counts: Mapping[str, Tensor]
    """The spikes of each population, [agents, neurons]."""
    recorded: Mapping[str, Tensor]
    """Each variable that was asked for, [agents, steps, ...]. Index k holds the end of step k."""


class Synapses(NamedTuple):
    """One agent's synapses of one projection, as lists."""

    pre: Tensor
    post: Tensor
    weight: Tensor
    delay: Tensor


class Simulation:
    """One agent for each seed. An agent's results depend on its own seed and parameters alone."""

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
        self.backend = backends.choose(backend, network)
        self._threads = usable_cores() if threads is None else threads
        check_count(self._threads, "threads")
        self._plan = Plan(network)
        seeds = seeds if isinstance(seeds, Sized) else checked_seeds(seeds)
        self._require_memory(len(seeds))
        self.seeds = checked_seeds(seeds)
        network.check_agents(len(self.seeds))
        self._learning, self._paused = True, False
        arena = initial_arena(self._plan, self.seeds)
        self._bind(arena.over(arena.rows.to(backends.device_of(self.backend))))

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
    def learning(self) -> bool:
        """While it is false, no weight and no release probability changes."""
        return self._learning

    @learning.setter
    def learning(self, learning: bool) -> None:
        self._learning = bool(learning)
        self._arena["control.learning"].fill_(self._learning)

    def run(
        self,
        duration: float,
        *,
        rates: Mapping[str, Input] | None = None,
        currents: Mapping[str, Input] | None = None,
        spikes: Mapping[str, Input] | None = None,
        reward: Input = None,
        spike_rewards: Mapping[str, Input] | None = None,
        record: Sequence[str] = (),
        agents: Input = None,
    ) -> Window:
        """Advances by `duration` ms. Inputs broadcast, and hold for this window only.

        rates: Hz of a random source, or of a population's noise, [agents, neurons].
        currents: pA into neurons, [agents, neurons].
        spikes: those of a SpikeSource, [agents, steps, neurons].
        reward: per ms, for hedonistic synapses, [agents].
        spike_rewards: the reward that each spike of a neuron brings, [agents, neurons].
        record: variables to keep after each step, such as "motor.v" or "policy.weights".
        agents: a mask or indices of the agents that run; the others stand still.
        """
        steps = steps_in(duration, self.network.dt, "duration", least=1)
        recorder = self._recorder(record, steps)
        trains = self._given.checked(spikes, steps) if spikes else {}
        running = None if agents is None else self._mask(agents)
        self._inputs.write(
            rates=rates,
            currents=currents,
            spike_rewards=spike_rewards,
            reward=None if reward is None else {"": reward},
        )
        self._begin_window(running)

        stride = self._stride(recorder)
        counts, recorded = self._advance(trains, 0, min(steps, stride), recorder)
        if steps > stride:
            recorded = {name: _lengthened(first, steps) for name, first in recorded.items()}
            for start in range(stride, steps, stride):
                more, piece = self._advance(trains, start, min(steps - start, stride), recorder)
                counts += more
                for name, values in piece.items():
                    recorded[name][:, start : start + stride] = values
        return Window(_Counts(counts, self._plan.lanes), recorded)

    def read(self, variable: str) -> Tensor:
        """A copy of the present value of anything that can be recorded, except spikes."""
        if variable.endswith(".spikes"):
            raise InputError(f'"{variable}" can be recorded but not read; see Window.counts')
        return self._variables.read(variable)

    def weights(self, projection: str) -> Tensor:
        """A copy, [agents, pre, post], with zero where there is no synapse."""
        return self.read(f"{self._rule(projection).link.name}.weights")

    def synapses(self, projection: str, agent: int = 0) -> Synapses:
        """Takes memory for the synapses only, so it suits a large sparse projection."""
        rule = self._rule(projection)
        link, reading = rule.link, rule.readings["weights"]
        state = self._arena.over(self._arena.rows[self._mask([agent])]).scope(link.prefix)
        slots = wiring.slots_of(state, link)
        weight = reading.value(*(getattr(state, field) for field in reading.fields))
        lists = slots.row, slots.target - link.present.start, weight, slots.delay * self.network.dt
        return Synapses(*(values[slots.exists] for values in lists))

    def set_weights(self, projection: str, weights: Input) -> None:
        """From [agents, pre, post], clipped to the rule's bounds. It makes no new synapse."""
        rule = self._rule(projection)
        rule.set_weights(self._scope(rule), checked(weights, self._like(rule), "weights"))

    def change_weights(self, projection: str, change: Tensor) -> None:
        """Adds [agents, pre, post] while `learning` is true: the last line of your own rule."""
        rule = self._rule(projection)
        change = shaped(change, self._like(rule), "change")
        if self._learning:
            rule.change_weights(self._scope(rule), change)

    def set_baseline(self, projection: str, baseline: Input) -> None:
        """Moves the dopamine baseline of a DopamineStdp projection to [agents] values."""
        rule = self._rule(projection)
        if not isinstance(rule, DopamineRule):
            raise InputError(f'projection "{projection}" has no dopamine baseline')
        gain, unit = (
            self._scope(rule).baseline_gain[:, 0],
            self._scope(rule).gain_per_baseline[:, 0],
        )
        gain.copy_(unit * checked(baseline, gain, "baseline"))

    def diverged(self) -> Tensor:
        """[agents]: whether a weight, trace or voltage of the agent is no longer finite."""
        names = ["cells.v"]
        for rule in self._plan.rules.values():
            fields = {field for reading in rule.readings.values() for field in reading.fields}
            names += [rule.link.prefix + field for field in fields - {"w_min", "w_max"}]
        return ~torch.stack([self._arena[n].isfinite().flatten(1).all(1) for n in names]).all(0)

    def reset(self, agents: Input = None) -> None:
        """Brings neurons, traces and spikes in flight to rest. Weights and time go on.

        `agents` is a mask or a list of indices; all agents by default.
        """
        if agents is None:
            clear_activity(self._arena, self._plan)
        elif (mask := self._mask(agents)).any():
            chosen = self._arena.over(self._arena.rows[mask])
            clear_activity(chosen, self._plan)
            self._arena.rows[mask] = chosen.rows

    def state_dict(self) -> dict[str, Tensor]:
        """A copy of all state and parameters. Each tensor has the agents first."""
        state = self._state().items()
        return {name: view.clone(memory_format=torch.contiguous_format) for name, view in state}

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        own = self._state()
        check_state(state, own)
        if (state["structure"] != self._plan.structure).any():
            raise InputError("the state is of a network with other sizes, delays or dt")
        for name, view in own.items():
            view.copy_(state[name])
        self._inputs = Inputs(self._plan, self._arena)

    def to(self, device: torch.device | str) -> Self:
        """Moves all state. The cpu and cuda backends turn into each other."""
        device = torch.device(device)
        if self.backend != "torch" and device.type != self.device.type:
            if device.type not in ("cpu", "cuda"):
                raise InputError(f'only backend=torch runs on the device "{device}"')
            self.backend = backends.choose(device.type)
        self._bind(self._arena.over(self._arena.rows.to(device)))
        return self

    def __getstate__(self) -> dict[str, Any]:
        """For `copy.deepcopy`: views and the bound kernel must not lead back to the original."""
        kept = "network", "backend", "seeds", "_threads", "_plan", "_learning", "_paused"
        return {"rows": self._arena.rows.clone(), **{name: getattr(self, name) for name in kept}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        rows = state.pop("rows")
        vars(self).update(state)
        self._bind(Arena(rows, self._plan.header, self._plan.fields))

    def _require_memory(self, agents: int) -> None:
        largest = max((rule.link.slots for rule in self._plan.rules.values()), default=0)
        size = agents * self._plan.bytes_per_agent + wiring.SCRATCH_BYTES * largest
        what = f"a batch of {agents:,} agents of {memory.in_words(self._plan.bytes_per_agent)} each"
        for device in {torch.device("cpu"), backends.device_of(self.backend)}:
            memory.require(size, what, "lower the number of seeds or the network's size", device)

    def _bind(self, arena: Arena) -> None:
        self._arena = arena
        self._kernel = backends.bind(self.backend, self._plan, arena, self._threads)
        self._inputs = Inputs(self._plan, arena)
        self._given = GivenSpikes(self._plan, arena)
        self._variables = Variables(self._plan, arena)
        self._last_recorder: tuple[tuple[str, ...], Recorder]
        self._last_recorder = (), Recorder(self._variables, (), self.device)
        rules = self._plan.rules.values()
        self._window_sums = [
            arena[rule.link.prefix + "eligibility"]
            for rule in rules
            if isinstance(rule, EligibilityRule)
        ]
        self._work = len(arena) * (arena.header.lanes + sum(r.link.slots for r in rules) // 16)

    def _recorder(self, record: Sequence[str], steps: int) -> Recorder:
        names = (record,) if isinstance(record, str) else tuple(record)
        if names:
            size = 4 * len(self.seeds) * steps * sum(self._variables[name].size for name in names)
            what = f"recording {', '.join(names)} for {steps:,} steps"
            memory.require(size, what, "lower the duration, seeds or variables", self.device)
        if names != self._last_recorder[0]:
            self._last_recorder = names, Recorder(self._variables, names, self.device)
        return self._last_recorder[1]

    def _stride(self, recorder: Recorder) -> int:
        header = self._plan.header
        size = len(self.seeds) * (4 * len(recorder.probes) + header.lanes - header.first_given)
        by_work = _WORK_A_CALL / self._work if self._arena.rows.is_cpu else 2**30
        return max(int(min(by_work, _BYTES_A_CALL / size if size else 2**30)), 1)

    def _begin_window(self, running: Tensor | None) -> None:
        if running is not None or self._paused:
            self._arena["control.running"][:, 0] = 1 if running is None else running
            self._paused = running is not None
        for total in self._window_sums:
            total.zero_() if running is None else total.masked_fill_(running[:, None], 0)

    def _advance(
        self, trains: Mapping[str, Tensor], start: int, steps: int, recorder: Recorder
    ) -> tuple[Tensor, dict[str, Tensor]]:
        recording = recorder.probes.new_zeros(len(self.seeds), steps, len(recorder.probes))
        self._kernel(self._given.during(trains, start, steps), recorder.probes, recording)
        return self._arena["window.counts"].clone(), recorder.decode(recording)

    def _mask(self, agents: Input) -> Tensor:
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
        return self._arena.scope(rule.link.prefix)

    def _like(self, rule: Rule) -> Tensor:
        shape = len(self.seeds), len(rule.link.pre), len(rule.link.post)
        return self._arena["control.reward"][:, :, None].expand(shape)

    def _state(self) -> dict[str, Tensor]:
        return {n: view for n, view in self._arena.views.items() if not n.startswith(_NOT_STATE)}


class _Counts(Mapping[str, Tensor]):
    """Slices a population out only when it is asked for."""

    def __init__(self, counts: Tensor, lanes: Mapping[str, range]) -> None:
        self._counts, self._lanes = counts, lanes

    def __getitem__(self, name: str) -> Tensor:
        return self._counts.narrow(1, self._lanes[name].start, len(self._lanes[name]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._lanes)

    def __len__(self) -> int:
        return len(self._lanes)

    def __repr__(self) -> str:
        return repr(dict(self))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _lengthened(first: Tensor, steps: int) -> Tensor:
    whole = first.new_empty(len(first), steps, *first.shape[2:])
    whole[:, : first.shape[1]] = first
    return whole
