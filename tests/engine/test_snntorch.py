from functools import partial

import pytest
import snntorch
import torch
from snntorch import spikegen, surrogate

import torchsnn_rl as snn


def test_spikes_from_spikegen_go_in_unchanged(backend):
    torch.manual_seed(0)
    spikes = spikegen.rate(torch.rand(2, 5), num_steps=30).transpose(0, 1)
    sim = snn.Simulation(snn.Network({"in": snn.SpikeSource(size=5)}), [0, 1], backend)
    recorded = sim.run(3.0, spikes={"in": spikes}, record=["in.spikes"]).recorded["in.spikes"]
    assert torch.equal(recorded.cpu(), spikes)


def through_a_network(module, backend):
    """The module's spikes in a network, and its input in each step."""
    torch.manual_seed(0)
    spikes, weights = (torch.rand(2, 60, 4) < 0.3).float(), torch.randint(-2, 6, (4, 3)) / 8
    network = snn.Network(
        {"in": snn.SpikeSource(size=4), "out": snn.SnnTorchNeurons(3, module)},
        {"p": snn.Projection("in", "out", weights, delay=1.0)},
        dt=1.0,
    )
    sim = snn.Simulation(network, [0, 1], backend)
    halves = [sim.run(30.0, spikes={"in": x}, record=["out.spikes"]) for x in spikes.split(30, 1)]
    inputs = [step @ weights for step in (0 * spikes[:, 0], *spikes.unbind(1)[:-1])]
    return torch.cat([half.recorded["out.spikes"] for half in halves], 1).cpu(), inputs


@pytest.mark.parametrize("reset", ["subtract", "zero", "none"])
@pytest.mark.parametrize(
    "make",
    [
        partial(snntorch.Leaky, 0.8),
        partial(snntorch.Leaky, torch.tensor([0.5, 0.8, 0.95]), learn_beta=True, reset_delay=False),
        partial(snntorch.Leaky, 0.8, spike_grad=surrogate.fast_sigmoid(), init_hidden=True),
        partial(snntorch.Synaptic, 0.5, 0.8),
        partial(snntorch.Alpha, 0.9, 0.7, threshold=0.5),
        partial(snntorch.Lapicque, R=5.0, C=1e-3, time_step=1e-3),
    ],
)
def test_a_module_population_gives_the_spikes_of_the_module_stepped_by_hand(backend, make, reset):
    recorded, inputs = through_a_network(make(reset_mechanism=reset), backend)
    module = make(reset_mechanism=reset, output=True)
    expected = torch.stack([module(step)[0] for step in inputs], 1)
    assert 10 < expected.sum() < expected.numel()
    assert torch.equal(recorded, expected)


def test_a_module_that_is_not_elementwise_runs_on_the_torch_backend():
    make = partial(snntorch.Leaky, 0.8, inhibition=True)
    (recorded, inputs), module = through_a_network(make(), "torch"), make()
    assert torch.equal(recorded, torch.stack([module(step)[0] for step in inputs], 1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (partial(snntorch.Leaky, 0.8, graded_spikes_factor=2.0), "graded spikes"),
        (partial(snntorch.DeltaLeaky, beta=0.8), "write it as a NeuronModel"),
        (partial(snntorch.DeltaLeaky, beta=0.8, init_hidden=True), "write it as a NeuronModel"),
    ],
)
def test_what_cannot_be_carried_is_refused(make, message):
    with pytest.raises(snn.InputError, match=message):
        snn.SnnTorchNeurons(2, make())
