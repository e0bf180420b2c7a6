"""Compiles a network to a flat plan. It depends on the structure alone, not on seeds or numbers."""

import numpy as np
import torch
from torch import float32, int32

from torchsnn_rl import memory
from torchsnn_rl.engine.layout import (
    CELL_LANES,
    CELL_WORDS,
    CONTROL,
    MOST_WORDS,
    Allocator,
    Event,
    Header,
    ProjectionEntry,
    whole_cells,
)
from torchsnn_rl.engine.link import Link
from torchsnn_rl.engine.rules import RULES
from torchsnn_rl.engine.rules.fixed import Rule
from torchsnn_rl.errors import InputError
from torchsnn_rl.network.network import Network
from torchsnn_rl.network.populations import (
    ConductanceLif,
    Lif,
    RandomSource,
    SnnTorchNeurons,
    SpikeSource,
)

_KINDS: tuple[type | tuple[type, ...], ...] = (
    Lif,
    ConductanceLif,
    RandomSource,
    (SpikeSource, SnnTorchNeurons),
)


class Plan:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.lanes, (first_conductance, first_source, first_given, lanes) = _assign_lanes(network)
        rules = [_rule_of(name, network, self.lanes) for name in network.projections]
        self.rules = {rule.link.name: rule for rule in sorted(rules, key=lambda r: not r.clocked)}
        taps = [(i, tap) for i, rule in enumerate(self.rules.values()) for tap in rule.taps]
        longest_lag = max((tap.lag + tap.longest_delay for _, tap in taps), default=0)
        rows, words = _power_of_two(longest_lag + 2), _power_of_two(-(-lanes // 32))

        space = Allocator()
        control = space.place("control.", CONTROL)
        cells = space.reserve(lanes // CELL_LANES * CELL_WORDS)
        inputs = [space.place("window.", {name: dtype}, lanes) for name, dtype in _WINDOW.items()]
        neurons_end = space.end
        entries = [_place(rule, space) for rule in self.rules.values()]
        synapses_end = space.end
        history = space.place("history.", {"spiked": int32}, rows * words)
        multiplicity = space.place(
            "history.", {"count": torch.uint8}, rows * (lanes - first_source)
        )
        space.place("lanes.", {"e_l": float32, "rate": float32}, lanes)
        for name, population in network.populations.items():
            if isinstance(population, SnnTorchNeurons):
                length = population.states * population.size
                space.place(f"populations.{name}.", {"state": float32}, length)
        if space.end > MOST_WORDS:
            raise InputError(
                f"one agent of this network needs {memory.in_words(4 * space.end)} of memory, and "
                f"the limit is {memory.in_words(4 * MOST_WORDS)}; lower the sizes of the "
                "populations, the number of synapses or the longest delay"
            )

        self.fields = space.fields
        self.header = Header(
            *(space.end, neurons_end, synapses_end),
            *(first_conductance, first_source, first_given, lanes, rows, words),
            *(control, cells, inputs[0], inputs[1], inputs[2], inputs[3], history, multiplicity),
            *(len(entries), sum(rule.clocked for rule in rules), len(taps)),
        )
        table = [*self.header, *(word for entry in entries for word in entry)]
        for index, tap in taps:
            table += [index, tap.event, tap.lanes.start, len(tap.lanes), tap.lag, tap.longest_delay]
        self.table = np.array(table, dtype=np.int32)
        """What the native code reads."""

    @property
    def bytes_per_agent(self) -> int:
        return 4 * self.header.arena_words


_WINDOW = {"rate": float32, "current": float32, "spike_reward": float32, "counts": int32}


def _assign_lanes(network: Network) -> tuple[dict[str, range], list[int]]:
    """Each population's lanes, and where each kind of lane ends."""
    lanes, ends, end = {}, [], 0
    for kind in _KINDS:
        for name, population in network.populations.items():
            if isinstance(population, kind):
                # Each cell that a population touches costs a vector for each incoming spike.
                if whole_cells(end % CELL_LANES + population.size) > whole_cells(population.size):
                    end = whole_cells(end)
                lanes[name] = range(end, end + population.size)
                end += population.size
        ends.append(end := whole_cells(end))
    return {name: lanes[name] for name in network.populations}, ends


def _rule_of(name: str, network: Network, lanes: dict[str, range]) -> Rule:
    rule = RULES[type(network.projections[name].plasticity)]
    return rule(Link(name, network, lanes, rule.may_be_dense))


def _place(rule: Rule, space: Allocator) -> ProjectionEntry:
    link = rule.link
    rows, targets = len(link.pre), len(link.targets)

    def indices(name: str, length: int) -> int:
        return 0 if link.dense else space.place(link.prefix, {name: int32}, length)

    return ProjectionEntry(
        rule=rule.code,
        dense=link.dense,
        axonal=getattr(rule.spec, "axonal", False),
        first_pre=link.pre.start,
        rows=rows,
        first_target=link.targets.start,
        targets=targets,
        slots=link.slots,
        post_lag=next((tap.lag for tap in rule.taps if tap.event == Event.POST_SEEN), 0),
        weight=space.place(link.prefix, {"weight": float32}, link.slots),
        present=space.place(link.prefix, {"present": float32}, targets),
        row_start=indices("row_start", rows + 1),
        pre=indices("pre", link.slots),
        post=indices("post", link.slots),
        delay=indices("delay", link.slots),
        column_start=indices("column_start", targets + 1),
        column_slot=indices("column_slot", link.slots),
        constants=space.place(link.prefix, rule.constants),
        synapse_state=space.place(link.prefix, rule.per_synapse, link.slots),
        row_state=space.place(link.prefix, rule.per_row, rows),
        target_state=space.place(link.prefix, rule.per_target, targets),
    )


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
