"""A SynapseModel as programs: one for each spike handler, and some for each tick."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.engine.compiler import compensation
from torchsnn_rl.engine.compiler.assembler import Code, assemble
from torchsnn_rl.engine.compiler.graph import Node, behind
from torchsnn_rl.engine.compiler.one_sided import one_sided
from torchsnn_rl.engine.compiler.program import ModelProgram, residual_of
from torchsnn_rl.engine.compiler.program_cache import assembled_once, fingerprint
from torchsnn_rl.engine.compiler.scope import Attributes
from torchsnn_rl.engine.compiler.sums import Pass
from torchsnn_rl.engine.compiler.surroundings import no_outside_draws
from torchsnn_rl.engine.compiler.traces import (
    POST_STAMP,
    PRE_STAMP,
    SPIKE_STAMP,
    STAMPS,
    TICK_STAMP,
    Traces,
    feels_last_bit,
)
from torchsnn_rl.engine.compiler.tracing import Outcome, Tracing
from torchsnn_rl.engine.fields import Handler, Source
from torchsnn_rl.engine.parameters import is_array
from torchsnn_rl.network.models import SynapseModel, tick_steps

DRAWS_A_HANDLER = 1 << 20
_FUSIBLE = 64
"""The registers below which a body has room for a sum's terms."""
_TAKEN = ("w", "signal", "pre", "post", "weight", "weights", "delay_steps")
_OF_A_NEURON = "a synapse can read a neuron's variable, but not set it; write x = x + y"


class Method(NamedTuple):
    """A spike handler, or one of the ticks in a period."""

    name: str
    tick: int = 0


ON_PRE, ON_POST = Method("on_pre"), Method("on_post")
_OWN_STAMPS = {ON_PRE: PRE_STAMP, ON_POST: POST_STAMP}


class Read(NamedTuple):
    """One term of what a rule reads outside its synapses."""

    side: str
    """ "pre", "post" or "signal"."""
    name: str
    """A variable of that side, or a signal's source. The signal of `run` has none."""
    term: int


Trials = Mapping[tuple[Method, bool], Outcome]
"""What each method does while learning is on, and while it is off."""
Terms = Callable[[str, str], list[Any]]
"""From a side and a name to the `Source` of each of the terms whose sum it is."""


def first_draw(method: Method) -> int:
    return int(Handler[method.name.upper()]) * DRAWS_A_HANDLER


def _guard(values: Sequence[tuple[Node, Node]]) -> Node | None:
    """The one condition c, if each pair is (where(c, anything, x), x)."""
    if all(new.op == "where" and new.operands[2] is old for new, old in values):
        conditions = {new.operands[0] for new, _ in values}
        return conditions.pop() if len(conditions) == 1 else None
    return None


def _guard_of_sum(each: Pass) -> Node | None:
    assert each.sum is not None
    return _guard([(each.sum.term, each.sum.term.graph.literal(0))])


class SynapseProgram(ModelProgram):
    def __init__(
        self, model: SynapseModel, dt: float, terms: Terms, carries: str | None, is_matrix: bool
    ) -> None:
        """`is_matrix` says that the synapses lie in full rows, with one delay."""
        self._terms, self._is_matrix = terms, is_matrix
        self.period, self.first_ticks = tick_steps(model, dt)
        self.ticks = [Method("on_tick", tick) for tick in range(len(self.first_ticks))]
        self.methods = [ON_PRE, ON_POST, *self.ticks]
        with no_outside_draws(model):
            first = Tracing(model, None, _TAKEN)
            super().__init__(model, first, dt)
            tried = self._try(first, carries)
            self._arrays = [name for name, value in self.parameters.items() if is_array(value)]
            settings = model.axonal, bool(model.lag), model.signal, carries, is_matrix, self._arrays
            timing = dt, self.period, self.first_ticks
            key = fingerprint(first, tried.values(), first.bounds(), settings, timing)
            if not self._takes_over(key):
                self._try(again := Tracing(model, None, _TAKEN), carries)
                first.check_repeats(again)
                self._complete(first, tried, carries)
                self._keep(key)
        for source in self.declared.signals.values():
            terms("signal", source)
        del self._terms

    def _complete(self, first: Tracing, tried: Trials, carries: str | None) -> None:
        """Traces the methods again, with all that the engine does around them."""
        self._take(tracing := Tracing(self.model, None, _TAKEN))
        self.bounds = tracing.bounds()
        self._survey(first, tried)
        self._check(carries)
        self._outcomes = {key: self._trace(tracing, *key) for key in tried}
        self.carried = self.variable("w") * self._read(tracing, "pre", carries) if carries else None
        for name in self.declared.variables:
            x = self.variable(name)
            updates = {key: outcome.values[name] for key, outcome in self._outcomes.items()}
            ticked = [new for (m, _), new in updates.items() if m in self.ticks and new is not x]
            self._find_slow(name, ticked or updates.values())

    @assembled_once
    def passes(self, method: Method, learning: bool, slow: frozenset[str]) -> list[Pass]:
        """The programs of the method's reductions, and then that of its body."""
        values, amount, _ = self._outcomes[method, learning]
        variables = {name: x for name, x in values.items() if name not in self.declared.totals}
        if method not in self.ticks:
            variables = self.traces.stored(variables, all_anchored=TICK_STAMP not in slow)
        assigned = self._assignments(variables, {*slow} - {TICK_STAMP})
        roots = [*values.values(), *([amount] if amount else [])]
        sums = [each._replace(guard=_guard_of_sum(each)) for each in self._passes_for(roots)]
        changes = [(new, old) for old, new in assigned.items() if new is not old]
        body = Pass(assemble(assigned, amount), guard=None if amount else _guard(changes))
        is_needed = self.sums.needed_by(assigned.values())
        if (
            len(sums) == 1
            and changes
            and not amount
            and not is_needed
            and body.code.registers < _FUSIBLE
        ):
            guard = body.guard if body.guard is sums[0].guard else None
            code = sums[0].sum.code(beside=assigned)  # type: ignore[union-attr]
            body = body._replace(with_sum=Pass(code, sums[0].sum, guard))
        return [*sums, body]

    def totals(self, method: Method, learning: bool) -> dict[str, Node]:
        """The new values of the Totals that a tick sets."""
        values = self._outcomes[method, learning].values
        totals = {name: values[name] for name in self.declared.totals}
        return {name: x for name, x in totals.items() if x is not self._total(self, name, method)}

    @assembled_once
    def total_codes(self, method: Method, learning: bool) -> dict[str, Code]:
        codes = {}
        for name, new in self.totals(method, learning).items():
            targets = self.variable(f"total.{name}"), self.variable(residual_of(name))
            last, always = self._total(self, name, method), self.graph.literal(1)
            kept = compensation.slow_variable(new, last, targets[1], always)
            codes[name] = assemble(dict(zip(targets, kept, strict=True)))
        return codes

    @assembled_once
    def copy_totals(self) -> Code:
        """The code that copies the Totals at the start of a tick."""
        names = self.declared.totals
        return assemble({self.variable(f"last.{n}"): self._total(self, n, ON_PRE) for n in names})

    @assembled_once
    def carry(self) -> Code:
        return assemble({}, self.carried)

    @assembled_once
    def inputs_of(self, method: Method) -> set[Any]:
        """What the method reads, while learning is on or off."""
        outcomes = [self._outcomes[method, learning] for learning in (True, False)]
        roots = [x for each in outcomes for x in (*each.values.values(), each.returned) if x]
        roots += [each.term for each in self.sums.needed_by(roots)]
        return {node.value[1] for node in behind(roots) if node.op == "input"}

    @assembled_once
    def changes(self, method: Method) -> set[str]:
        """The variables and stamps that the method writes, while learning is on or off."""
        outcomes = [self._outcomes[method, learning] for learning in (True, False)]
        values = [item for outcome in outcomes for item in outcome.values.items()]
        return {name for name, x in values if x is not self.variable(name)} - {
            *self.declared.totals
        }

    @property
    def stamps(self) -> list[str]:
        """Those that each synapse needs."""
        used = {*self.traces.stamps.values(), *self.one_sided.values()}
        used |= {self._stamp_of_shadow(name) for name in self.shadowed}
        return [stamp for stamp in STAMPS if stamp in used]

    def _stamp_of_shadow(self, name: str) -> str:
        return self.one_sided.get(name, SPIKE_STAMP)

    def _try(self, tracing: Tracing, carries: str | None) -> Trials:
        """Runs each method on the bare variables."""
        tracing.bounds()
        if carries:
            self._read(tracing, "pre", carries)
        return {
            (method, learning): self._run(tracing, method, self._start(tracing, method), learning)
            for learning in (True, False)
            for method in self.methods
        }

    def _survey(self, tracing: Tracing, tried: Trials) -> None:
        """Finds what each method touches, which decides what hidden state the rule needs."""
        self._touched: dict[Method, set[str]] = {method: set() for method in self.methods}
        self.returns: set[Method] = set()
        updates: dict[Method, dict[str, list[Node]]] = {method: {} for method in self.methods}
        results: list[Node] = []
        for (method, _), outcome in tried.items():
            before = self._start(tracing, method)
            self._touched[method] |= outcome.touched
            self.returns |= set() if outcome.returned is None else {method}
            for name, x in outcome.values.items():
                if x is not before[name]:
                    updates[method].setdefault(name, []).append(x)
            results += filter(None, [*outcome.values.values(), outcome.returned])
        written = {method: set(names) for method, names in updates.items()}
        for name in (written[ON_PRE] | written[ON_POST]) & {*self.declared.totals}:
            raise InputError(f"{name} is a Total, which only on_tick can set")
        self.reads_signal = any("signal" in touched for touched in self._touched.values())
        unpaired = (written[ON_POST] & self._touched[ON_PRE]) - written[ON_PRE]
        names = ("w", *self.declared.variables)
        self.shadowed = [name for name in names if name in unpaired and not self.model.axonal]
        """What `on_pre` reads as it stood before this step's `on_post`."""
        ticked = {name for tick in self.ticks for name in self._touched[tick]}
        taus = {name: x.tau for name, x in self.declared.variables.items() if x.tau is not None}
        results += [each.term for each in tracing.sums.needed_by(results)]
        is_smooth = not feels_last_bit(results, {tracing.variable(n) for n in ticked & {*taus}})
        self.one_sided = self._find_one_sided(tracing, updates, ticked)
        """The variables that follow from one neuron's spikes, each with that neuron's stamp."""
        timing = self.dt, self.period, self.first_ticks
        self.traces = Traces(taus, ticked, self.one_sided, self.variable, *timing, is_smooth)

    def _find_one_sided(
        self,
        tracing: Tracing,
        updates: Mapping[Method, Mapping[str, list[Node]]],
        ticked: Collection[str],
    ) -> dict[str, str]:
        if not self._is_matrix or ON_PRE in self.returns:
            return {}
        found: dict[str, str] = {}
        for handler, other in ((ON_PRE, ON_POST), (ON_POST, ON_PRE)):
            sources = {
                name: [*updates[handler][name], x.first, *filter(None, [x.tau])]
                for name, x in tracing.declared.variables.items()
                if name in updates[handler].keys() - updates[other].keys() - {*ticked}
                and isinstance(x.first, Node)
                and not x.learnt
            }
            found |= dict.fromkeys(one_sided(sources, self._arrays), _OWN_STAMPS[handler])
        return found

    def _check(self, carries: str | None) -> None:
        if self.declared.inputs:
            raise InputError(
                f"{self.declared.inputs[0]} is an Input, which only a neuron has; a rule reads it "
                "as s.post.NAME or as a Signal"
            )
        if self.declared.timetable:
            raise InputError(
                "only a neuron's Clock takes during; a rule has period and tick_offset"
            )
        if ON_POST in self.returns:
            raise InputError(
                "only on_pre and on_tick may return an amount, and on_post returns one"
            )
        if ON_PRE in self.returns and self.model.lag:
            raise InputError("with a lag, on_pre sees a spike too late to return its amount")
        if self.returns and carries:
            raise InputError("the projection carries a variable, so its rule may return no amount")
        if self.model.signal and not self.reads_signal:
            raise InputError(f'signal is "{self.model.signal}", but no method reads s.signal')

    def _start(self, tracing: Tracing, method: Method) -> dict[str, Node]:
        values = {name: tracing.variable(name) for name in ("w", *self.declared.variables)}
        return values | {name: self._total(tracing, name, method) for name in self.declared.totals}

    def _total(self, owner: Any, name: str, method: Method) -> Node:
        """The input node of a Total. A tick reads a copy, since others may need the new value."""
        field = f"last.{name}" if method in self.ticks else f"total.{name}"
        node: Node = owner.graph.input((Source.SHARED, field))
        return node

    def _run(
        self, tracing: Tracing, method: Method, values: Mapping[str, Node], learning: bool
    ) -> Outcome:
        def read(side: str, name: str) -> Any:
            refusal = "" if side == "signal" else _OF_A_NEURON
            return tracing.tensor(self._read(tracing, side, name), read_only=refusal)

        def clock(name: str) -> Any:
            return tracing.tensor(tracing.graph.input((Source.SHARED, f"clock.{name}.time")))

        signals = {"signal": self.model.signal or "", **self.declared.signals}
        offers: dict[str, Callable[[], Any]] = {
            **({"tick": lambda: method.tick} if method in self.ticks else {}),
            **{side: partial(Attributes, partial(read, side)) for side in ("pre", "post")},
            **{name: partial(read, "signal", source) for name, source in signals.items()},
            **{name: partial(clock, name) for name in self.declared.clocks},
        }
        dt = self.dt * (self.period if method in self.ticks else 1)
        return tracing.run(method.name, values, offers, dt, learning, first_draw(method))

    def _read(self, tracing: Tracing, side: str, name: str) -> Node:
        sources = enumerate(self._terms(side, name))
        inputs = [tracing.graph.input((source, Read(side, name, i))) for i, source in sources]
        return sum(inputs[1:], inputs[0])

    def _trace(self, tracing: Tracing, method: Method, learning: bool) -> Outcome:
        """Traces a method, with the trace decay and the bounds that the engine adds to it."""
        traces, is_tick = self.traces, method in self.ticks
        shadowed = [] if is_tick else self.shadowed
        stamps = {traces.stamps[name] for name in self._touched[method] if name in traces.stamps}
        stamps |= {self._stamp_of_shadow(name) for name in shadowed}
        stamps |= {*self.one_sided.values()} & {_OWN_STAMPS.get(method, "")}

        values = self._start(tracing, method)
        values |= {name: traces.decayed(name) for name, x in traces.stamps.items() if x in stamps}
        before = {
            n: traces.steps_since(self._stamp_of_shadow(n)).choose(
                values[n], self.variable(f"before.{n}")
            )
            for n in shadowed
        }
        seen = values | before if method == ON_PRE else values
        outcome = self._run(tracing, method, seen, learning)

        values |= {name: x for name, x in outcome.values.items() if x is not seen[name]}
        if self.bounds and values["w"] is not self.variable("w"):
            values["w"] = values["w"].at_least(self.bounds[0]).at_most(self.bounds[1])
        # What belongs to the other neuron is only read.
        others = {PRE_STAMP, POST_STAMP} - {_OWN_STAMPS.get(method, "")}
        theirs = [name for name, stamp in self.one_sided.items() if stamp in others]
        values |= {name: self.variable(name) for name in theirs}
        values |= {f"before.{name}": x for name, x in before.items() if name not in theirs}
        return outcome._replace(values=values | traces.stamped(sorted(stamps - others), is_tick))
