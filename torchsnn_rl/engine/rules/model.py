"""A projection whose rule is a SynapseModel, or that carries a variable."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, float32, float64, int32

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.checking.values import Drawn, per_agent
from torchsnn_rl.engine import clocks
from torchsnn_rl.engine.amounts import Ring
from torchsnn_rl.engine.arena import Scope
from torchsnn_rl.engine.compiler.graph import Node, behind, evaluate
from torchsnn_rl.engine.compiler.program import constants_of, residual_of
from torchsnn_rl.engine.compiler.sums import TERMS, Pass
from torchsnn_rl.engine.compiler.synapses import (
    ON_POST,
    ON_PRE,
    Method,
    Read,
    SynapseProgram,
)
from torchsnn_rl.engine.compiler.traces import TICK_STAMP
from torchsnn_rl.engine.fields import (
    CELL_LANES,
    Allocator,
    Axis,
    Event,
    ModelEntry,
    RuleCode,
    Source,
    Tap,
    whole_cells,
)
from torchsnn_rl.engine.parameters import is_array, per_slot
from torchsnn_rl.engine.records import record
from torchsnn_rl.engine.rules.fixed import Reading, Rule
from torchsnn_rl.engine.rules.model_copies import NeuronCopies
from torchsnn_rl.engine.rules.model_ports import Ports, field_of
from torchsnn_rl.engine.rules.model_traces import decay_to_now, reading_of
from torchsnn_rl.engine.signals import Sources
from torchsnn_rl.engine.slots import cut, existing, has_equal_weights, pieces_of
from torchsnn_rl.engine.synapse_layout import SynapseLayout
from torchsnn_rl.lockstep import randomness
from torchsnn_rl.network.connectivity import AllToAll
from torchsnn_rl.network.models import SynapseModel, parameters

HANDLERS = {Event.PRE_SEEN: ON_PRE, Event.POST_SEEN: ON_POST}


class ModelRule(Rule):
    code: ClassVar = RuleCode.MODEL
    constants = record("ModelConstants")

    def __init__(self, layout: SynapseLayout, sources: Sources) -> None:
        super().__init__(layout)
        self.spec, self.sources = self.spec or SynapseModel(), sources
        self.ports = Ports(layout, sources)
        carries = layout.projection.carries
        self.program = program = SynapseProgram(
            self.spec, self.dt, self.ports.sources_of_terms, carries, layout.is_matrix
        )
        self.copies = NeuronCopies(layout, program)
        variables = program.declared.variables
        for name, declared in variables.items():
            if isinstance(declared.first, Drawn):
                raise InputError(
                    f"{name} cannot start from a distribution; use a parameter that is one"
                )

        self.stamps = program.stamps
        self._arrays = [name for name, value in program.parameters.items() if is_array(value)]
        shadows = [f"before.{name}" for name in program.shadowed]
        floats = [*map(residual_of, program.compensated), *variables, *shadows]
        self.per_synapse = {
            **{f"parameters.{name}": float64 for name in self._arrays},
            **dict.fromkeys(map(field_of, floats), float32),
            **dict.fromkeys(map(field_of, self.stamps), int32),
        }
        self.derived = ("clock", "uniform", *map(field_of, shadows))
        self.stored_as = {
            **{field_of(name): name for name in (*floats, *self.stamps)},
            **{field_of(name): f"settled.{name}" for name in program.traces.stamps},
            field_of(residual_of("w")): "settled.residual",
            "weight": "weights",
        }
        each = {
            "weights": Reading(("weight",)),
            **{name: reading_of(program, name) for name in variables},
        }
        single = {name: f"total.{name}" for name in program.declared.totals}
        single |= {name: f"clock.{name}.time" for name in program.declared.clocks}
        self.readings = each | {
            name: Reading((field_of(field),), per_synapse=False) for name, field in single.items()
        }
        self.writable = tuple(each)

        waits = carries or program.returns - ({ON_PRE} if self.spec.axonal else set())
        self.ring = Ring(layout) if waits else None
        self.takes_signal = program.reads_signal and not self.spec.signal
        self.broadcasts = (
            layout.projection.plasticity is None
            and isinstance(layout.projection.connectivity, AllToAll)
            and not layout.has_delays
            and len(layout.pre) > 1
        )
        """Whether it carries a variable from all to all, which is one sum for equal weights."""
        self._check_totals()

    # ---- Its part of the plan ----

    @cached_property
    def taps(self) -> list[Tap]:
        layout, program = self.layout, self.program
        taps = layout.pair_taps(self.spec.axonal, layout.steps(self.spec.lag))
        taps = [t for t in taps if program.changes(m := HANDLERS[t.event]) or m in program.returns]
        delivers_weights = not program.returns and not layout.projection.carries
        early = 0
        if layout.early and self.spec.axonal and ON_PRE in program.returns:
            early = 1  # its targets need the amount in this step
        for count, tap in enumerate(taps if self.arrival.early and delivers_weights else (), 1):
            # A spike delivers the weight that the handlers leave, as far as they can run before it.
            method = HANDLERS[tap.event]
            if not (tap.lag or tap.longest_delay) or self._reads_neurons(method):
                break
            early = count if "w" in program.changes(method) else early
        taps = [tap._replace(early=index < early) for index, tap in enumerate(taps)]
        return [*taps, self.arrival] if delivers_weights else taps

    @cached_property
    def is_divisible(self) -> bool:
        """Whether threads can share it by its targets, since no synapse needs another target's."""
        program = self.program
        inputs = {x for method in program.methods for x in program.inputs_of(method)}
        others = any(isinstance(x, Read) and x.name and x.side != "post" for x in inputs)
        shared = program.declared.totals or any(each.sum for each in self._all_passes)
        sends = program.returns or self.layout.projection.carries
        return not (others or shared or sends or self.layout.has_delays)

    def place_model(self, space: Allocator) -> Any:
        """Returns its entry among the plan's models."""
        layout, program, self.ports.fields = self.layout, self.program, space.fields

        def place(names: Iterable[str], dtype: torch.dtype = float32, length: int = 1) -> None:
            space.place(layout.prefix, dict.fromkeys(names, dtype), length)

        taus = program.traces.taus
        for length, wide in ((1, False), (layout.slots, True)):
            place(
                (f"fixed.{x.index}" for x in self._constants if self._is_array(x) == wide),
                float32,
                length,
            )
            place(
                (f"rate.{n}" for n, x in taus.items() if self._is_array(x) == wide), float64, length
            )
        place(
            (f"parameters.{name}" for name in program.parameters if name not in self._arrays),
            float64,
        )
        place(["signal"], float32, len(layout.post) * self.takes_signal)
        kinds = "total", "last", "residual"
        place(field_of(f"{kind}.{name}") for name in program.declared.totals for kind in kinds)
        for name in program.declared.clocks:
            space.place(layout.prefix + field_of(f"clock.{name}."), clocks.RECORD)
        sums = {each.sum.name: each.sum.axis for each in self._all_passes if each.sum}
        lengths = {Axis.PER_POST: len(layout.targets), Axis.PER_PRE: len(layout.pre)}
        place([field_of(TERMS)], float32, layout.slots * bool(sums))
        for name, axis in sums.items():
            place([field_of(name)], float32, lengths.get(axis, 2 * CELL_LANES))
        place(
            ["scratch"],
            float32,
            (2 * whole_cells(len(layout.pre)) + 3 * CELL_LANES) * self.broadcasts,
        )
        self.copies.place(space)
        self.sources.totals[layout.name] = {
            n: self.ports.field(f"total.{n}") for n in program.declared.totals
        }
        return ModelEntry(
            early=layout.early,
            ring=self.ring.place(space) if self.ring else 0,
            ring_rows=self.ring.rows if self.ring else 0,
            stamps=self.ports.field(self.stamps[0]).offset if self.stamps else 0,
            stamp_count=len(self.stamps) * layout.slots,
            **self._deliveries()._asdict(),
        )

    def _deliveries(self) -> clocks.Timetable:
        """The steps in which amounts can be due. They are few if only ticks send."""
        layout, program = self.layout, self.program
        if layout.has_delays or not program.returns or ON_PRE in program.returns:
            return clocks.Timetable()
        wait = layout.longest_delay - layout.early
        due = [(program.first_ticks[x.tick] - 1 + wait) % program.period for x in program.returns]
        return clocks.Timetable(program.period, min(due), max(due) - min(due) + 1)

    def slow_variables(self, s: Scope) -> frozenset[str]:
        """Those that need their residual somewhere, and the tick's stamp if it is not shared."""
        tests = self.program.is_slow
        values = self._evaluate(s, tests.values())
        slow = [name for name, x in tests.items() if self._anywhere(s, values[x] != 0)]
        return frozenset(slow + [TICK_STAMP] * self._needs_tick_stamps(s))

    def _needs_tick_stamps(self, s: Scope) -> bool:
        anchored = self.program.traces.anchored
        return self._anywhere(s, self._evaluate(s, [anchored])[anchored] == 0)

    # ---- Its state ----

    def initial(self, seeds: Sequence[int]) -> dict[str, ArrayLike]:
        numbers = {n: x for n, x in self.program.parameters.items() if n not in self._arrays}
        return {
            **{
                f"parameters.{name}": per_agent(value, len(seeds))
                for name, value in numbers.items()
            },
            "key": randomness.keys(seeds, f"draws of {self.layout.name}").view(np.int64),
        }

    def first_bounds(self, s: Scope) -> tuple[Tensor, Tensor]:
        if any(map(self._is_array, self.program.bounds or ())):
            return super().bounds(s)
        return self.bounds(s)

    def bounds(self, s: Scope) -> tuple[Tensor, Tensor]:
        if not self.program.bounds:
            return super().bounds(s)
        wide = any(map(self._is_array, self.program.bounds))
        low, high = s.weight.new_empty(2, len(s.weight), self.layout.slots if wide else 1)
        for piece in pieces_of(self.layout) if wide else [range(1)]:
            values = self._evaluate(s, self.program.bounds, piece)
            for bound, node in zip(cut(piece, low, high), self.program.bounds, strict=True):
                bound.copy_(values[node])
        if self._anywhere(s, ~(low <= high)):
            raise InputError("bounds() must give the lowest weight and then the highest")
        return low, high

    def start(self, s: Scope, seeds: Sequence[int]) -> None:
        if self._arrays:
            s.fill(self.constants_for(s, self.spec, seeds))
        self.derive(s)
        self._restart(s, self.program.declared.variables)
        if self._arrays:
            self.keep_within_bounds(s)

    def constants_for(self, s: Scope, spec: Any, seeds: Sequence[int]) -> dict[str, Tensor]:
        constants = {}
        for name, value in parameters(spec).items():
            view = s[f"parameters.{name}"]
            if name in self._arrays:
                values = per_slot(spec, name, value, s, self.layout, seeds)
            else:
                values = per_agent(value, len(seeds))[:, None]
            constants[f"parameters.{name}"] = torch.from_numpy(values).to(view)
        return constants

    def set_constants(self, s: Scope, constants: Mapping[str, Tensor]) -> None:
        before = {name: s[name].clone() for name in constants}
        s.fill(constants)
        taus = self.program.traces.taus.values()
        deciding = {f"parameters.{x.value}" for x in behind(taus) if x.op == "parameter"}
        if any(not torch.equal(before[name], s[name]) for name in deciding & before.keys()):
            self.settle(s)  # still with the old rates
        self.derive(s)
        self.keep_within_bounds(s)

    def derive(self, s: Scope) -> None:
        s.clock.copy_(s.arena["control.step"])
        declared, taus = self.program.declared, self.program.traces.taus
        values = self._evaluate(s, [*self._constants, *taus.values(), *declared.clocks.values()])
        for node in self._constants:
            s[f"fixed.{node.index}"].copy_(values[node])
        for name, tau in taus.items():
            if self._anywhere(s, ~(values[tau] > 0)):
                raise InputError(f"the trace {name} needs a time constant above 0")
            s[f"rate.{name}"].copy_((self.dt / values[tau]).nan_to_num(posinf=1.0))
        for name, period in declared.clocks.items():
            clock = s.arena.scope(s.prefix + field_of(f"clock.{name}."))
            clocks.set_period(clock, name, values[period].numpy(), self.dt)
        self._note_equal_weights(s)
        if self.program.traces.may_anchor and not self._needs_tick_stamps(s):
            stamps = s[field_of(TICK_STAMP)]
            if self._anywhere(s, stamps != stamps[:, :1]):  # as an earlier release stored them
                self.settle(s)

    def settle(self, s: Scope) -> None:
        decay_to_now(self.program, s, self.layout)
        for stamp in self.stamps:
            s[field_of(stamp)].copy_(s.clock)
        self.copies.refresh(s)

    def clear(self, s: Scope) -> None:
        self.settle(s)
        self._restart(s, [n for n, x in self.program.declared.variables.items() if not x.learnt])
        for name in self.program.declared.totals:
            s[field_of(f"total.{name}")].zero_()
            s[field_of(residual_of(name))].zero_()
        if self.ring:
            self.ring.clear(s)

    def cut(self, s: Scope) -> None:
        """Drops the amounts on their way, and the traces that need the ticks to decay."""
        if self.ring:
            self.ring.view(s).zero_()
        self._restart(s, self.program.traces.ticked)

    def write(self, s: Scope, name: str, values: Tensor) -> None:
        if name == "weights":
            return self.set_weights(s, values)
        self.settle(s)
        return self._assign(s, name, values)

    def set_weights(self, s: Scope, weights: Tensor) -> None:
        super().set_weights(s, weights)
        s[field_of(residual_of("w"))].zero_()
        self._note_equal_weights(s)

    def change_weights(self, s: Scope, change: Tensor, gain: Tensor | None) -> None:
        super().change_weights(s, change, gain)
        self._note_equal_weights(s)

    def more_state(self, s: Scope) -> dict[str, Tensor]:
        state = {key: s[field].clone() for key, field in self._single_fields.items()}
        return state | (self.ring.state(s) if self.ring else {})

    def load_more_state(self, s: Scope, state: Mapping[str, Tensor]) -> None:
        s.fill({field: state[key] for key, field in self._single_fields.items()})
        if self.ring:
            self.ring.load(s, state)

    @property
    def _single_fields(self) -> dict[str, str]:
        """By their stored names, those with one value for the projection."""
        names = [f"parameters.{n}" for n in self.program.parameters if n not in self._arrays]
        totals = {name: field_of(f"total.{name}") for name in self.program.declared.totals}
        residuals = {x: field_of(x) for x in map(residual_of, totals)}
        return {name: name for name in names} | totals | residuals

    def _restart(self, s: Scope, names: Iterable[str]) -> None:
        first = {name: self.program.declared.variables[name].first for name in names}
        values = self._evaluate(s, first.values())
        for name, node in first.items():
            if self._anywhere(s, ~values[node].float().isfinite()):
                raise InputError(f"{name} must start from a finite number")
            self._assign(s, name, values[node])

    def _assign(self, s: Scope, name: str, values: Tensor) -> None:
        s[field_of(name)].copy_(values)
        if name in self.program.compensated:
            s[field_of(residual_of(name))].zero_()
        if name in self.program.one_sided:
            self.copies.refresh(s)

    def _note_equal_weights(self, s: Scope) -> None:
        if self.broadcasts:
            s.uniform.copy_(has_equal_weights(s, self.layout))

    def _anywhere(self, s: Scope, holds: Tensor) -> bool:
        """From [agents, 1], or [agents, slots], where unused slots do not count."""
        if holds.shape[1] > 1:
            holds = holds.cpu() & existing(s, self.layout).cpu()
        return bool(holds.any())

    def _evaluate(self, s: Scope, nodes: Any, piece: range | None = None) -> dict[Any, Tensor]:
        """For all slots, or for a run of them. A value may be a view of a parameter."""
        nodes, piece = list(nodes), piece or range(self.layout.slots)
        numbers = {
            name: cut(piece, s[f"parameters.{name}"])[0].cpu().numpy()
            for name in self.program.parameters
        }
        values = evaluate(nodes, numbers)
        return {
            node: torch.from_numpy(np.require(values[node], requirements="W")) for node in nodes
        }

    # ---- What its programs need ----

    @cached_property
    def _all_passes(self) -> list[Pass]:
        program = self.program
        return [
            each
            for learning in (True, False)
            for method in program.methods
            for each in program.passes(method, learning, frozenset([*program.is_slow, TICK_STAMP]))
        ]

    @cached_property
    def _constants(self) -> list[Node]:
        program = self.program
        totals = [
            program.total_codes(m, learning) for m in program.ticks for learning in (True, False)
        ]
        return constants_of(
            [*self._all_passes, *(Pass(x) for codes in totals for x in codes.values())]
        )

    def _is_array(self, node: Any) -> bool:
        return bool(self._arrays) and any(
            x.op == "parameter" and x.value in self._arrays for x in behind([node])
        )

    def _reads_neurons(self, method: Method) -> bool:
        reads = [x for x in self.program.inputs_of(method) if isinstance(x, Read)]
        return any(x.name and (x.side != "signal" or not self.sources.total(x.name)) for x in reads)

    def _check_totals(self) -> None:
        for tick in self.program.ticks:
            for name, value in (
                self.program.totals(tick, False) | self.program.totals(tick, True)
            ).items():
                inputs = [node.value[0] for node in behind([value]) if node.op == "input"]
                if self._is_array(value) or any(source != Source.SHARED for source in inputs):
                    raise InputError(
                        f"{name} is a Total, but is set to what differs between synapses; set it "
                        "from s.sum(...), s.mean(...) or s.max(...), without per"
                    )
