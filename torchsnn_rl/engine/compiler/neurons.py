"""A NeuronModel as programs: one for each of its sums, and one for its step."""

from collections.abc import Callable
from functools import partial

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.engine.clocks import timetable_of
from torchsnn_rl.engine.compiler.assembler import assemble
from torchsnn_rl.engine.compiler.graph import Node, behind, only_added, whole_range
from torchsnn_rl.engine.compiler.program import ModelProgram, residual_of
from torchsnn_rl.engine.compiler.program_cache import assembled_once, fingerprint
from torchsnn_rl.engine.compiler.sums import Pass
from torchsnn_rl.engine.compiler.surroundings import no_outside_draws
from torchsnn_rl.engine.compiler.tracing import Outcome, Tracing
from torchsnn_rl.engine.fields import Source
from torchsnn_rl.network.models import NeuronModel
from torchsnn_rl.network.snntorch import ModuleNeurons

MOST_SPIKES = 255
BAD_COUNT = "spikes.bad"
"""The last thing that `step` returned and that was no number of spikes, or 0."""
_INPUTS = {"current": Source.CURRENT, "input_ex": Source.EXCITATION, "input_in": Source.INHIBITION}
_TAKEN = (*_INPUTS, "spikes", "spike_times", "recent_spikes")

Terms = Callable[[str], int]
"""From a signal's source to the number of terms whose sum it is."""


class NeuronProgram(ModelProgram):
    def __init__(self, model: NeuronModel, dt: float, terms: Terms) -> None:
        self.obstacle = ""
        """Why a snnTorch module can run only on the torch backend."""
        with no_outside_draws(model):
            tracing = Tracing(model, model.size, _TAKEN)
            super().__init__(model, tracing, dt)
            self._outcomes = self._trace(tracing, terms)
            key = fingerprint(tracing, self._outcomes.values(), dt, self.obstacle)
            if self._takes_over(key):
                return
            self._trace(Tracing(model, model.size, _TAKEN), terms, like=tracing)
        self._analyse(tracing, terms)
        self._keep(key)

    def _analyse(self, tracing: Tracing, terms: Terms) -> None:
        declared = self.declared
        self.timetable = timetable_of(declared.timetable, self.dt)
        if declared.totals:
            raise InputError(
                f"{declared.totals[0]} is a Total, which only a rule has; a neuron can keep "
                "s.sum(...) in a variable"
            )
        self.variables = [*declared.variables, *_given(tracing, terms)]
        """All that can be read and recorded."""

        outcomes = self._outcomes.values()
        for name in declared.variables:
            self._find_slow(
                name, [outcome.values.get(name, self.variable(name)) for outcome in outcomes]
            )
        truths = [self.variable(name) for name, x in declared.variables.items() if x.boolean]
        results = [outcome.returned for outcome in outcomes if outcome.returned is not None]
        self.never_spikes = not results and not self.obstacle
        self.counts = any(whole_range(result, truths) != 1 for result in results)
        """Whether a neuron may spike several times in a step."""
        roots = [*results, *(x for outcome in outcomes for x in outcome.values.values())]
        roots += [each.term for each in self.sums.needed_by(roots)]
        self.adds_channels = only_added(self._channels, roots)
        used = behind(roots)
        self.ignores = {
            name
            for name, source in _INPUTS.items()
            if self.graph.input((source, "")) not in used and not self.obstacle
        }

    @property
    def hidden(self) -> list[str]:
        """The names of the engine's hidden state for each neuron, stored with the variables."""
        arriving = [f"arriving.{name}" for name in self.declared.inputs]
        return [*map(residual_of, self.compensated), *arriving, *[BAD_COUNT] * self.counts]

    @property
    def variants(self) -> list[list[Pass]]:
        """The programs with learning on and off, with all residuals, and so with every constant."""
        return [self.passes(learning, frozenset(self.is_slow)) for learning in self._outcomes]

    @assembled_once
    def passes(self, learning: bool, slow: frozenset[str]) -> list[Pass]:
        outcome = self._outcomes.get(learning, self._outcomes[True])
        values = outcome.values | {
            f"arriving.{name}": self.graph.literal(0) for name in self.declared.inputs
        }
        spikes = outcome.returned or self.graph.literal(0)
        if self.counts:
            nearest = spikes.at_least(0).at_most(MOST_SPIKES).then("round")
            values[BAD_COUNT] = nearest.equal(spikes).choose(self.variable(BAD_COUNT), spikes)
            spikes = (spikes > 0).choose(nearest + (nearest < spikes.at_most(MOST_SPIKES)), 0)
        assigned = self._assignments(values, slow)
        # Taking its input is what empties a channel, so the program takes both.
        step = assemble(assigned, spikes, self._channels)
        return [*self._passes_for([spikes, *assigned.values()]), Pass(step)]

    @property
    def _channels(self) -> list[Node]:
        return [self.graph.input((source, "")) for source in (Source.EXCITATION, Source.INHIBITION)]

    def _trace(
        self, tracing: Tracing, terms: Terms, like: Tracing | None = None
    ) -> dict[bool, Outcome]:
        """What a step does while learning is on, and while it is off if that differs."""
        try:
            outcomes = {True: self._step(tracing, terms, True)}
            if tracing.learnt or "learning" in outcomes[True].touched:
                outcomes[False] = self._step(tracing, terms, False)
            if like:
                like.check_repeats(tracing)
        except InputError as error:
            if not isinstance(self.model, ModuleNeurons):
                raise
            self.obstacle = str(error)
            self._outcomes = outcomes = {True: Outcome({}, None, set())}
        return outcomes

    def _step(self, tracing: Tracing, terms: Terms, learning: bool) -> Outcome:
        values = {name: tracing.variable(name) for name in tracing.declared.variables}
        for name, declared in tracing.declared.variables.items():
            if declared.tau is not None:
                values[name] = values[name] + values[name] * (-self.dt / declared.tau).then("expm1")
        given = _given(tracing, terms)
        inputs = {name: tracing.graph.input((source, "")) for name, source in _INPUTS.items()}
        offers = {name: partial(tracing.tensor, node) for name, node in (inputs | given).items()}
        outcome = tracing.run("step", values, offers, self.dt, learning)
        return outcome._replace(values=outcome.values | given)


def _given(tracing: Tracing, terms: Terms) -> dict[str, Node]:
    """The variables that the engine sets in each step."""
    declared, variable = tracing.declared, tracing.variable
    given = {
        name: variable(f"arriving.{name}") + variable(f"given.{name}") for name in declared.inputs
    }
    given |= {
        name: tracing.graph.input((Source.SHARED, f"clock.{name}.time")) for name in declared.clocks
    }
    for name, source in declared.signals.items():
        copies = [variable(f"signal.{name}.{i}") for i in range(terms(source))]
        given[name] = sum(copies[1:], copies[0])
    return given
