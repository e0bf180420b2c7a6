"""How a rule's traces decay, although no step visits all synapses.

A synapse keeps a stamp of when its traces were last brought up to date, and a method decays them
from there. A trace that follows from one neuron's spikes alone has that neuron's stamp (see
`one_sided.py`), and the traces that `on_tick` touches have another.

The last are *anchored* where possible: a handler stores the value that the trace would have had at
the last tick, and leaves the stamp alone. All synapses then have the same stamp, so a tick decays
them by one factor, and reads no stamp but the first.
"""

from collections.abc import Callable, Collection, Iterable, Mapping

from torchsnn_rl.engine.compiler.compensation import SLOW_TRACE
from torchsnn_rl.engine.compiler.graph import Node, behind
from torchsnn_rl.engine.fields import Source

SPIKE_STAMP, TICK_STAMP = "stamp.spike", "stamp.tick"
PRE_STAMP, POST_STAMP = "stamp.pre", "stamp.post"
STAMPS = SPIKE_STAMP, TICK_STAMP, PRE_STAMP, POST_STAMP
_LARGEST_DECAY = 20.0
"""In time constants for each period. Anchoring multiplies a value by up to exp of this."""
_STEPWISE = "lt", "le", "eq", "ne", "round", "fmod"


class Traces:
    def __init__(
        self,
        taus: Mapping[str, Node],
        ticked: Collection[str],
        one_sided: Mapping[str, str],
        variable: Callable[[str], Node],
        dt: float,
        period: int,
        first_ticks: list[int],
        may_anchor: bool,
    ) -> None:
        self.taus, self._variable, self._dt, self._period = taus, variable, dt, period
        self.stamps = {
            name: TICK_STAMP if name in ticked else one_sided.get(name, SPIKE_STAMP)
            for name in taus
        }
        self.ticked = [name for name in taus if name in ticked]
        self._every_step = period == 1 and first_ticks == [1]
        self.lazy = [name for name in taus if name not in ticked or not self._every_step]
        """Those that can be out of date at the end of a step."""
        self._graph = variable("w").graph
        self.now = self._graph.input((Source.NOW, ""))
        is_regular = len(first_ticks) == 1 and first_ticks[0] <= period
        self.may_anchor = may_anchor and is_regular and bool(self.ticked)
        self.anchored = self._graph.literal(self.may_anchor)
        """Whether the parameters allow it: no ticked trace is very slow or very quick."""
        for rate in (dt / taus[name] for name in self.ticked if self.may_anchor):
            self.anchored *= (rate >= SLOW_TRACE) * (rate <= _LARGEST_DECAY / period)

    def steps_since(self, stamp: str) -> Node:
        steps = self._graph.apply("since", self.now, self._variable(stamp))
        if stamp == TICK_STAMP and self.may_anchor and not self._every_step:
            return steps.at_most(self._graph.input((Source.SINCE_TICK, "")))
        return steps

    def decayed(self, name: str) -> Node:
        trace = self._variable(name)
        if name in self.lazy:
            return self._decay(name) * trace
        # One step has passed, unless a handler has run in this one.
        return self.steps_since(TICK_STAMP).choose(trace + self._step_loss(name) * trace, trace)

    def stamped(self, stamps: Iterable[str], is_tick: bool) -> dict[str, Node]:
        """The stamps that a method renews. A regular tick's time follows from the clock."""
        is_implied = is_tick and (self.may_anchor or self._every_step)
        return {} if is_implied else dict.fromkeys(stamps, self.now)

    def stored(self, values: Mapping[str, Node], all_anchored: bool) -> dict[str, Node]:
        """What a spike handler stores, from the present values that it leaves."""
        if not self.may_anchor or values.get(TICK_STAMP) is not self.now:
            return dict(values)
        anchored = {TICK_STAMP: self._variable(TICK_STAMP)}
        for name in self.ticked:
            anchored[name] = self._as_of_last_tick(name, values[name])
        if not all_anchored:
            anchored = {name: self.anchored.choose(x, values[name]) for name, x in anchored.items()}
        return {**values, **anchored}

    def _as_of_last_tick(self, name: str, value: Node) -> Node:
        if value is self.decayed(name):
            return self._variable(name)
        if name not in self.lazy:
            return value * (1 / (1 + self._step_loss(name)))
        if value.op in ("add", "sub") and value.operands[0] is self.decayed(name):
            change = value.operands[1] * self._decay(name, sign=1)
            return self._graph.apply(value.op, self._variable(name), change)
        return value / self._decay(name)

    def _decay(self, name: str, sign: int = -1) -> Node:
        rate = sign * self._dt / self.taus[name]
        return (self.steps_since(self.stamps[name]) * rate).then("exp")

    def _step_loss(self, name: str) -> Node:
        return (-self._dt / self.taus[name]).then("expm1")


def feels_last_bit(roots: Iterable[Node], traces: Collection[Node]) -> bool:
    """Whether a comparison or a rounding depends on a trace, whose last bit anchoring may move."""
    stepwise = [node for node in behind(roots) if node.op in _STEPWISE]
    return any(node in traces for node in behind(stepwise))
