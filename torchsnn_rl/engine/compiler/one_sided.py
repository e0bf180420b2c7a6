"""Finds the variables of a rule that follow from the spikes of one neuron, as STDP's traces do.

All synapses of that neuron have the same value, so machine code can work it out once for them.
"""

from collections.abc import Collection, Mapping

from torchsnn_rl.engine.compiler.graph import Node, behind
from torchsnn_rl.engine.fields import Source


def one_sided(sources: Mapping[str, list[Node]], arrays: Collection[str]) -> list[str]:
    """Returns those of the variables that depend only on each other and on single numbers.

    Args:
        sources: For each variable that one handler alone writes: its first and its new values,
            and its time constant.
        arrays: The parameters that differ between synapses.
    """

    def is_same_for_all(node: Node, names: Collection[str]) -> bool:
        if node.op != "input":
            return node.op != "parameter" or node.value not in arrays
        source, name = node.value
        return bool(source == Source.SHARED or (source == Source.VARIABLE and name in names))

    names = list(sources)
    while True:
        kept = [n for n in names if all(is_same_for_all(x, names) for x in behind(sources[n]))]
        if kept == names:
            return names
        names = kept
