"""Builds a NIR graph from one agent of a simulation.

An edge of NIR takes no time, and a projection at least a step. So each node runs as many steps
ahead of its population as it has projections before it, and `Delay` nodes hold the rest. A
population from `from_nir` has that number as its `latency`.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import nir
import numpy as np

from torchsnn_rl.checking.errors import InputError, counted, warn
from torchsnn_rl.checking.values import Array
from torchsnn_rl.interop.nir.cells import Cells, cells_of
from torchsnn_rl.interop.nir.importing import free_name
from torchsnn_rl.interop.nir.loops import Link, ordered
from torchsnn_rl.interop.nir.wiring import BIAS_ONLY
from torchsnn_rl.network.models import SynapseModel
from torchsnn_rl.network.plasticity import Hedonistic, Tsodyks

_Named: TypeAlias = tuple[str, Any]
"""A node, after the name that it would like."""


class _Bundle(NamedTuple):
    """The synapses of a projection that have one delay."""

    name: str
    pre: str
    post: str
    weight: Array
    """[post, pre], over the whole of both populations."""
    steps: int


def graph_of(sim: Any, agent: int, dt: float) -> Any:
    cells = _checked_cells(sim, agent, dt)
    bundles = [x for name in sim.network.projections for x in _bundles(sim, name, agent, cells)]
    inputs = {name: 0 for name, each in cells.items() if isinstance(each.node, nir.Input)}
    for name, population in sim.network.populations.items():
        # What no source reaches is driven by currents, and gets an Input for those.
        if name not in ordered(list(inputs), [(x.pre, x.post) for x in bundles])[0]:
            source, steps = free_name(f"{name}_input", cells), 1 + cells[name].lag
            inputs[source] = cells[name].latency - steps
            cells[source] = Cells(nir.Input(np.array([population.size])))
            bundles.append(_Bundle(f"{name}_feed", source, name, np.eye(population.size), steps))
    order, closing = ordered(sorted(inputs), [(x.pre, x.post) for x in bundles])
    bundles.sort(key=lambda x: (x.pre, x.post) in closing)
    ahead = _steps_ahead(order, inputs, bundles, closing, cells)

    nodes: dict[str, Any] = {}
    edges: list[tuple[str, str]] = []
    for name in order:
        arriving = [x for x in bundles if x.post == name]
        delays = [
            x.steps + ahead[x.pre] - ahead[name] - ((x.pre, name) in closing) for x in arriving
        ]
        bias_steps = _bias_steps(name, cells[name], ahead[name]) if arriving else np.zeros(1)
        for pre, chain in _chains(arriving, delays, cells[name].bias, bias_steps, dt / 1000):
            path = [pre]
            for wanted, node in chain:
                path.append(free_name(wanted, {*nodes, *cells}))
                nodes[path[-1]] = node
            edges += pairwise([*path, name])
        nodes[name] = cells[name].node

    for name, wanted in _outputs(order, bundles, cells):
        label = free_name(wanted, nodes)
        nodes[label] = nir.Output(nodes[name].output_type["output"])
        edges.append((name, label))
    return nir.NIRGraph(nodes, edges, metadata={"dt": dt})


def _steps_ahead(
    order: Sequence[str],
    inputs: Mapping[str, int],
    bundles: Sequence[_Bundle],
    closing: Container[Link],
    cells: Mapping[str, Cells],
) -> dict[str, int]:
    """For each population, the step that is its node's first."""
    ahead = dict(inputs)
    for name in (name for name in order if name not in inputs):
        before = [x.pre for x in bundles if x.post == name and (x.pre, name) not in closing]
        shortest_way = min(ahead[pre] for pre in before) + 1 + cells[name].lag
        ahead[name] = cells[name].latency or shortest_way
    for _ in order:  # no Delay may be negative, so no node begins after its first input
        for x in bundles:
            arrival = ahead[x.pre] + x.steps - ((x.pre, x.post) in closing)
            ahead[x.post] = min(ahead[x.post], arrival)
    for name in order:
        if name not in inputs and ahead[name] < cells[name].latency:
            raise InputError(
                f'NIR cannot say population "{name}": it ignores input that arrives before its '
                f"latency of {counted(cells[name].latency, 'step')}; set latency={ahead[name]}"
            )
    return ahead


def _bias_steps(name: str, cells: Cells, ahead: int) -> Array:
    """The step of the node in which each bias begins. Warns of one that should have before."""
    steps = np.where(cells.bias, cells.latency + np.ceil(cells.bias_delay) - ahead, 0)
    if steps.min() < 0 and not isinstance(cells.node, nir.Output):
        warn(
            f'NIR holds no state, so the node "{name}" lacks what the constant current gives its '
            f"population in the {counted(-int(steps.min()), 'step')} before any input can arrive"
        )
    return steps.clip(min=0)


def _outputs(
    order: Sequence[str], bundles: Sequence[_Bundle], cells: Mapping[str, Cells]
) -> list[tuple[str, str]]:
    """The populations that get an Output, each with the name for it."""
    named = [(name, output) for name in order for output in cells[name].outputs]
    ends = [x for x in order if not any(y.pre == x != y.post for y in bundles)]
    ends = ends if ends or named else [order[-1]]
    return named + [
        (name, "output" if len(ends) == 1 else f"{name}_output")
        for name in ends
        if not cells[name].outputs and not isinstance(cells[name].node, nir.Output)
    ]


def _checked_cells(sim: Any, agent: int, dt: float) -> dict[str, Cells]:
    """Each population's node. One error names all the parts that NIR cannot say."""
    network, cells, refused = sim.network, {}, []
    state = {name: x[agent].numpy(force=True) for name, x in sim.state_dict(compact=False).items()}
    for name, population in network.populations.items():
        values = {
            k.removeprefix(f"{name}."): x for k, x in state.items() if k.startswith(f"{name}.")
        }
        try:
            if name in sim._lesions.populations:
                raise InputError("NIR has no lesion of neurons; cut its projections instead")
            cells[name] = cells_of(population, values, network.dt, dt)
        except InputError as error:
            refused.append(f'population "{name}": {error}')
    for name in network.projections:
        if reason := _obstacle(sim, name, cells):
            refused.append(f'projection "{name}": {reason}')
    if refused:
        raise InputError("NIR cannot say this network:\n  " + "\n  ".join(refused))
    for name, population in network.populations.items():
        if cells[name].starts_elsewhere or getattr(population, "initial", None):
            warn(
                f'NIR holds no state, so the node "{name}" starts at v_leak, unlike its population'
            )
    return cells


def _obstacle(sim: Any, name: str, cells: Mapping[str, Cells]) -> str | None:
    projection = sim.network.projections[name]
    rule = projection.plasticity
    if isinstance(rule, Tsodyks | Hedonistic) or (
        isinstance(rule, SynapseModel) and sim._plan.rules[name].program.returns
    ):
        return f"{type(rule).__name__} changes what a synapse delivers, and NIR has only weights"
    if projection.onto:
        return f'a node of NIR has one input, and none for onto="{projection.onto}"'
    if pre := cells.get(sim.network.part(projection.pre).population):
        spikes = isinstance(pre.node, nir.Input) or hasattr(pre.node, "v_threshold")
        if projection.carries != (None if spikes else "v") or isinstance(pre.node, nir.Output):
            return "an edge of NIR carries spikes, or the v of neurons that have none"
    return None


def _bundles(sim: Any, name: str, agent: int, cells: Mapping[str, Cells]) -> Iterator[_Bundle]:
    network, projection = sim.network, sim.network.projections[name]
    pre, post = network.part(projection.pre), network.part(projection.post)
    if isinstance((target := cells[post.population]).node, nir.Input):
        return  # it gives a rule its post spikes, and ignores what arrives
    rows, columns, weights, delays = (x.numpy(force=True) for x in sim.synapses(name, agent))
    steps = (delays / network.dt).round().astype(int) + target.lag
    shape = [network.populations[part.population].size for part in (post, pre)]
    for each in np.unique(steps).tolist():
        weight, chosen = np.zeros(shape), steps == each
        places = columns[chosen] + post.neurons.start, rows[chosen] + pre.neurons.start
        np.add.at(weight, places, weights[chosen] * (name not in sim._cut))
        yield _Bundle(name, pre.population, post.population, (weight.T * target.gain).T, each)


def _chains(
    bundles: Sequence[_Bundle],
    delays: Sequence[int],
    bias: Array | float,
    bias_steps: Array,
    seconds: float,
) -> Iterator[tuple[str, Iterable[_Named]]]:
    """The ways into a node: where each starts, and the nodes along it. A step has `seconds`."""
    for index, (bundle, steps) in enumerate(zip(bundles, delays, strict=True)):
        has_bias = index == 0 and not bias_steps.any()
        yield bundle.pre, _nodes_of(bundle, steps * seconds, bias if has_bias else 0)
    if bias_steps.any():  # only an Affine holds a bias, and this one needs a Delay of its own
        first = bundles[0]
        nothing = np.zeros(first.weight.shape, dtype=np.float32)
        affine = nir.Affine(nothing, np.array(bias, dtype=np.float32), metadata={BIAS_ONLY: True})
        delay = nir.Delay(bias_steps * seconds)
        yield first.pre, [(f"{first.post}_bias", affine), (f"{first.post}_bias_delay", delay)]


def _nodes_of(bundle: _Bundle, delay: float, bias: Array | float) -> Iterator[_Named]:
    weight = np.ascontiguousarray(bundle.weight, dtype=np.float32)
    if delay:
        yield f"{bundle.name}_delay", nir.Delay(np.full(weight.shape[1], delay))
    elif bundle.pre == bundle.post:  # snnTorch's importer miswires a loop of only two nodes
        yield f"{bundle.name}_relay", nir.Linear(np.eye(len(weight), dtype=np.float32))
    if np.any(bias):
        yield bundle.name, nir.Affine(weight, np.array(bias, dtype=np.float32))
    else:
        yield bundle.name, nir.Linear(weight)
