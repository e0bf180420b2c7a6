"""Lays a network out in an agent's arena, by its structure alone: not by seeds or numbers."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, Self

import torch
from torch import float32, float64, int32

from torchsnn_rl.checking.errors import InputError, about, unknown, warn
from torchsnn_rl.engine.compiler.neurons import NeuronProgram
from torchsnn_rl.engine.fields import (
    CELL_LANES,
    CELL_WORDS,
    CONTROL,
    MOST_SLOTS,
    MOST_WORDS,
    PARTITION_LANES,
    Allocator,
    Field,
    Header,
    LaneField,
    power_of_two,
    whole_cells,
)
from torchsnn_rl.engine.groups import Group, grouped
from torchsnn_rl.engine.neurons import NeuronVariable, built_in_variables
from torchsnn_rl.engine.parameters import is_array
from torchsnn_rl.engine.rules import rule_of
from torchsnn_rl.engine.rules.fixed import Rule
from torchsnn_rl.engine.rules.model import ModelRule
from torchsnn_rl.engine.signals import Sources
from torchsnn_rl.engine.synapse_layout import SynapseLayout, lanes_of
from torchsnn_rl.machine import memory
from torchsnn_rl.network.models import NeuronModel
from torchsnn_rl.network.network import Network
from torchsnn_rl.network.neurons import GaussianNoise, PoissonNoise
from torchsnn_rl.network.populations import ConductanceLif, Lif, Neurons, RandomSource, SpikeSource
from torchsnn_rl.network.snntorch import ModuleNeurons, SnnTorchNeurons

_LEAD = 16
"""The steps that one partition of a large agent may be ahead of another."""
_TRACED_BYTES = 256
"""About what a neuron takes while its model is traced, and less than it takes afterwards."""
_WINDOW = {"rate": float32, "current": float32, "spike_reward": float32, "counts": int32}


class Plan:
    """Where everything lies, and the traced models. It never changes, so copies share it."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.variables: dict[str, dict[str, NeuronVariable]] = {}
        self.sources = Sources(network, self.variables)
        self.programs = self._trace_neurons()
        self.lanes: dict[str, range] = {}
        self.groups: list[Group] = []
        self._space, self._header = Allocator(), dict[str, int]()
        self.fields = self._space.fields
        self.injected = {
            network.part(p.post).population
            for p in network.projections.values()
            if p.onto == "current"
        }
        """The populations that get a current from a projection."""

        self._assign_lanes()
        self.group_of = {name: group for group in self.groups for name in group.members}
        self._place_neurons()
        self._header["neurons_end"] = self._space.end
        rules = sorted(
            map(self._rule, network.projections), key=lambda r: (not r.ticks_early, not r.clocked)
        )
        self.rules = {rule.layout.name: rule for rule in rules}
        self.model_rules = [rule for rule in rules if isinstance(rule, ModelRule)]
        self.entries: dict[str, Any] = {}
        self.model_entries: dict[str, Any] = {}
        self._place_projections()
        self._header["synapses_end"] = self._space.end
        self._place_history()
        self._place_numbers()
        self._space.reserve(CELL_LANES)  # a vector may reach past the end of the last region
        self._check_size()
        self.header = Header(arena_words=self._space.end, **self._header)
        self.tables: dict[Any, Any] = {}
        """Those that `table_of` has written."""
        self._check_signals()

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    @property
    def bytes_per_agent(self) -> int:
        return int(4 * self.header.arena_words)

    @property
    def spiking(self) -> list[str]:
        """The populations, without those whose model returns nothing."""
        silent = {name for name, program in self.programs.items() if program.never_spikes}
        return [name for name in self.lanes if name not in silent]

    def lanes_of(self, name: str) -> range:
        return self.lanes.get(name) or lanes_of(name, self.network, self.lanes)

    def first_values(self, name: str) -> list[str]:
        """The variables of a population that start from a stored value."""
        initial = getattr(self.network.populations[name], "initial", {})
        return list(self.programs[name].declared.variables if name in self.programs else initial)

    def cut_by(self, populations: Collection[str], projections: Collection[str]) -> frozenset[str]:
        """The projections that these lesions cut. They keep their place in the arena."""
        return frozenset(
            name
            for name, projection in self.network.projections.items()
            if name in projections or self.network.part(projection.pre).population in populations
        )

    def muted_by(self, populations: Collection[str], cut: Collection[str]) -> frozenset[str]:
        """The signals that are 0 once these populations are silenced and these projections cut."""
        programs = [*self.programs.values(), *(rule.program for rule in self.model_rules)]
        read = {source for program in programs for source in program.declared.signals.values()}
        read |= {rule.spec.signal for rule in self.model_rules if rule.spec.signal}
        return frozenset(x for x in read if self.sources.is_lesioned(x, populations, cut))

    def signals_of(
        self, population: str, muted: Collection[str] = ()
    ) -> Iterator[tuple[Field | LaneField, Field]]:
        """Each term of each signal that a population reads, and where its copy goes."""
        program, group = self.programs[population], self.group_of[population]
        for name, source in program.declared.signals.items():
            with about(f'{type(program.model).__name__}.state() has Signal("{source}")'):
                terms = self.sources.of_signal(source, program.model.size, muted)
            for index, term in enumerate(terms):
                yield term, group.field(f"signal.{name}.{index}", population)

    def _trace_neurons(self) -> dict[str, NeuronProgram]:
        programs = {}
        for name, population in self.network.populations.items():
            if isinstance(population, SnnTorchNeurons):
                population = ModuleNeurons(population.size, population.module)
            if isinstance(population, NeuronModel):
                with about(f'population "{name}"'):
                    size = population.size
                    memory.require(
                        size * _TRACED_BYTES, f"a model of {size:,} neurons", "use fewer"
                    )
                    program = NeuronProgram(population, self.network.dt, self.sources.count_terms)
                    programs[name], _ = program, program.variants
        return programs

    def _rule(self, name: str) -> Rule:
        layout = SynapseLayout(name, self.network, self.lanes, may_be_dense=False)
        target = self.network.part(layout.projection.post).population
        only_adds = target in self.programs and self.programs[target].adds_channels
        with about(f'projection "{name}"'):
            return rule_of(
                replace(layout, input=self._input(layout, target)), self.sources, only_adds
            )

    def _input(self, layout: SynapseLayout, target: str) -> Field | None:
        """Where a projection with `onto` delivers."""
        onto, program = layout.projection.onto, self.programs.get(target)
        inputs = program.declared.inputs if program else []
        unread = program.ignores if program else set()
        if onto is None:
            if inputs and unread >= {"input_ex", "input_in"}:
                warn(
                    f'projection "{layout.name}": the model of "{target}" reads neither s.input_ex '
                    f'nor s.input_in; name one of its inputs, as in onto="{inputs[0]}"'
                )
            return None
        if isinstance(self.network.populations[target], SpikeSource):
            raise InputError(f'"{target}" is a SpikeSource, which has no input for onto="{onto}"')
        if onto == "current":
            if "current" in unread:
                warn(f'projection "{layout.name}": the model of "{target}" never reads s.current')
            return self.fields["lanes.injected"].part(layout.targets)
        if onto not in inputs:
            raise InputError(
                f'onto: population "{target}" has no input "{onto}"; choose from '
                f"{', '.join([*inputs, 'current'])}, "
                f'or declare "{onto}": Input() in the state() of a NeuronModel'
            )
        group = self.group_of[target]
        first = layout.targets.start - group.lanes.start
        return group.field(f"arriving.{onto}").part(range(first, first + len(layout.targets)))

    def _check_size(self) -> None:
        if self._space.end > MOST_WORDS:
            raise InputError(
                f"one agent of this network needs {memory.in_words(4 * self._space.end)} of "
                f"memory, and the limit is {memory.in_words(4 * MOST_WORDS)}; lower the "
                "sizes of the populations, the number of synapses or the longest delay"
            )
        for name, rule in self.rules.items():
            if rule.layout.slots > MOST_SLOTS:
                raise InputError(
                    f'projection "{name}" has {rule.layout.slots:,} synapses, and the limit is '
                    f"{MOST_SLOTS:,}; split it between slices of its pre population"
                )

    def _check_signals(self) -> None:
        for name in self.programs:
            with about(f'population "{name}"'):
                list(self.signals_of(name))
        for rule in self.model_rules:
            with about(f'projection "{rule.layout.name}"'):
                for source in filter(
                    None, [rule.spec.signal, *rule.program.declared.signals.values()]
                ):
                    rule.ports.terms("signal", source)

    def _assign_lanes(self) -> None:
        def assign(kind: type, end: int) -> int:
            for name, population in self.network.populations.items():
                if isinstance(population, kind):
                    size = population.size
                    # Each cell that a population touches costs a vector for each incoming spike.
                    if whole_cells(end % CELL_LANES + size) > whole_cells(size):
                        end = whole_cells(end)
                    lanes[name] = range(end, end := end + size)
            return whole_cells(end)

        lanes: dict[str, range] = {}
        ends = self._header
        ends["first_conductance"] = assign(Lif, 0)
        ends["first_model"] = end = assign(ConductanceLif, ends["first_conductance"])
        self.groups = grouped(self.programs, end)
        for group in self.groups:
            lanes |= {name: group.lanes[p.start : p.stop] for name, p in group.places.items()}
        ends["first_source"] = self.groups[-1].lanes.stop if self.groups else end
        counting = (group.lanes.start for group in self.groups if group.program.counts)
        ends["first_counted"] = next(counting, ends["first_source"])
        ends["first_given"] = assign(RandomSource, ends["first_source"])
        ends["lanes"] = assign(SpikeSource, ends["first_given"])
        self.lanes = {name: lanes[name] for name in self.network.populations}

    def _lanes_up_to(self, populations: Iterable[str]) -> int:
        """The lanes up to the end of the last cell of any of these populations."""
        return whole_cells(max((self.lanes[name].stop for name in populations), default=0))

    def _place_neurons(self) -> None:
        space, header, populations = self._space, self._header, self.network.populations
        header["control"] = space.place("control.", CONTROL)
        header["cells"] = space.reserve(header["lanes"] // CELL_LANES * CELL_WORDS)
        for name, dtype in _WINDOW.items():
            header[name] = space.place("window.", {name: dtype}, header["lanes"])
        noises = {name: getattr(own, "noise", None) for name, own in populations.items()}
        header["gaussian_lanes"] = self._lanes_up_to(
            name for name, noise in noises.items() if isinstance(noise, GaussianNoise)
        )
        header["gaussian_std"] = space.place(
            "lanes.", {"gaussian_std": float32}, header["gaussian_lanes"]
        )
        header["random_lanes"] = self._lanes_up_to(
            name
            for name, own in populations.items()
            if isinstance(noises[name] or own, PoissonNoise | RandomSource)
        )
        driven = self.injected | {n for n, x in self.programs.items() if "current" not in x.ignores}
        header["driven_lanes"] = max(header["first_model"], self._lanes_up_to(driven))
        header["injected_lanes"] = self._lanes_up_to(self.injected)
        header["injected"] = space.place("lanes.", {"injected": float32}, header["injected_lanes"])
        space.place("lanes.", {"e_l": float32}, header["first_model"])
        space.place("lanes.", {"zero": float32})
        self.sources.zero = self.fields["lanes.zero"]

        for name, population in populations.items():
            self.variables[name] = {}
            if isinstance(population, Neurons):
                place = self.lanes[name], header["cells"], self.fields
                self.variables[name] = built_in_variables(population, *place)
        for group in self.groups:
            group.place(space)
            for name, program in group.members.items():
                fields = {label: group.field(label, name) for label in program.variables}
                self.variables[name] = {label: NeuronVariable(x) for label, x in fields.items()}

    def _place_projections(self) -> None:
        for name, rule in self.rules.items():
            with about(f'projection "{name}"'):
                self.entries[name] = rule.place(self._space)
                if isinstance(rule, ModelRule):
                    self.model_entries[name] = rule.place_model(self._space)
        self._header["clocked"] = sum(rule.clocked for rule in self.rules.values())
        self._header["early_clocked"] = sum(rule.ticks_early for rule in self.rules.values())

    def _place_history(self) -> None:
        space, header = self._space, self._header
        taps = [tap for rule in self.rules.values() for tap in rule.taps]
        longest_lag = max((tap.lag + tap.longest_delay for tap in taps), default=0)
        lead = _LEAD if header["lanes"] >= 2 * PARTITION_LANES else 0
        rows = header["history_rows"] = power_of_two(longest_lag + 2 + lead)
        words = header["history_words"] = power_of_two(-(-header["lanes"] // 32))
        sources = header["lanes"] - header["first_counted"]
        header["history"] = space.place("history.", {"spiked": int32}, rows * words)
        header["multiplicity"] = space.place("history.", {"count": torch.uint8}, rows * sources)

    def _place_numbers(self) -> None:
        """What only Python reads."""
        self._space.place("lanes.", {"rate": float32}, self._header["lanes"])
        for name, population in self.network.populations.items():
            known = self.first_values(name) if name in self.programs else self.variables[name]
            for label in getattr(population, "initial", {}).keys() - known:
                error = unknown("variable", label, known)
                raise InputError(f'population "{name}": initial: {error}')
            first = dict.fromkeys(self.first_values(name), float32)
            self._space.place(f"populations.{name}.initial.", first, population.size)
        for name, program in self.programs.items():
            for label, value in program.parameters.items():
                length = program.model.size if is_array(value) else 1
                self._space.place(f"populations.{name}.parameters.", {label: float64}, length)
