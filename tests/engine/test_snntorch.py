import pytest
import snntorch
import torch
from snntorch import spikegen

import torchsnn_rl as snn


def test_spikes_from_spikegen_go_in_unchanged(backend):
    torch.manual_seed(0)
    spikes = spikegen.rate(torch.rand(2, 5), num_steps=30).transpose(0, 1)
    sim = snn.Simulation(snn.Network({"in": snn.SpikeSource(size=5)}), [0, 1], backend)
    recorded = sim.run(3.0, spikes={"in": spikes}, record=["in.spikes"]).recorded["in.spikes"]
    assert torch.equal(recorded.cpu(), spikes)


@pytest.mark.parametrize("make", [lambda: snntorch.Leaky(0.8), lambda: snntorch.Synaptic(0.5, 0.8)])
def test_a_module_population_equals_the_module_stepped_by_hand(make):
    torch.manual_seed(0)
    spikes, weights = (torch.rand(2, 40, 4) < 0.3).float(), torch.randint(-2, 6, (4, 3)) / 8
    network = snn.Network(
        {"in": snn.SpikeSource(size=4), "out": snn.SnnTorchNeurons(3, make())},
        {"p": snn.Projection("in", "out", weights, delay=1.0)},
        dt=1.0,
    )
    sim = snn.Simulation(network, [0, 1], "torch")
    halves = [sim.run(20.0, spikes={"in": x}, record=["out.spikes"]) for x in spikes.split(20, 1)]
    module = make()
    expected = [module(step @ weights)[0] for step in (0 * spikes[:, 0], *spikes.unbind(1)[:-1])]
    assert sum(map(torch.sum, expected)) > 10
    recorded = torch.cat([half.recorded["out.spikes"] for half in halves], 1)
    assert torch.equal(recorded, torch.stack(expected, 1))
