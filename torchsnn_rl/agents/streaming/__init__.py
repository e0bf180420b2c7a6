"""An actor and a critic of spiking neurons that learn online, all in one network.

    senses --> critic --> value --> td_error --> step sizes, broadcast to the synapses
           --> actor --> policy --> choices

With x and h the spikes per step of an input and a neuron, and g the gradient at the output (1 for
the critic, and that of the action's log probability for the actor), each synapse keeps a trace z:

    to an output, and back  e = g h          onto a neuron  e = (its feedback weights . g) psi x
    z = gamma lambda z + e                   w += alpha delta z

psi says whether the neuron is between silence and saturation. The TD error delta and the step alpha
are broadcast. alpha is normalised by the size of the traces, after Elsayed, Vasan and Mahmood 2024,
which is why one setting serves many tasks. There is no replay and no gradient through time.

`timing.py` has the order of events in a decision, and `circuit.py` the wiring.
"""

from .settings import Learning, Streaming

__all__ = ["Learning", "Streaming"]
