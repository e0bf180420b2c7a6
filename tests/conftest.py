import gc
import os
import sys

import pytest
import torch

from tests.processes import ONE_PIXEL
from torchsnn_rl.engine import backends
from torchsnn_rl.runs.writer import RunWriter

KERNELS = ["cpu", "emulator"] + ([] if backends.cuda_obstacle() else ["cuda"])

# Each core has a worker, and an idle helper thread would spin. Tests of threads ask for them.
torch.set_num_threads(1)
os.environ[backends.THREADS_VARIABLE] = "1"


@pytest.fixture(params=["torch", *KERNELS])
def backend(request):
    return request.param


@pytest.fixture(params=KERNELS)
def kernel(request):
    """For tests that are too long for the torch backend."""
    return request.param


@pytest.fixture(params=KERNELS[1:])
def gpu_kernel(request):
    """For tests that compare a kernel with `cpu`."""
    return request.param


@pytest.fixture(autouse=True)
def unrendered_figures(request, monkeypatch):
    """A run makes the figures of its folder, but renders them only in a test that is so marked."""

    def without_rendering(writer, summary, state, figures, finish=RunWriter.finish):
        finish(writer, summary, state, dict.fromkeys(figures, ONE_PIXEL))

    if not request.node.get_closest_marker("renders"):
        monkeypatch.setattr(RunWriter, "finish", without_rendering)


@pytest.fixture(autouse=True)
def no_earlier_snntorch_neurons():
    """snnTorch resets every neuron that the process has made, those of other tests too."""
    if snntorch := sys.modules.get("snntorch"):
        snntorch.SpikingNeuron.instances.clear()


def pytest_collection_modifyitems(items):
    """The long tests start first, so that the workers end together."""
    items.sort(key=lambda item: not item.get_closest_marker("compiles"))


def pytest_collection_finish():
    gc.freeze()  # or each full collection would search all that has been imported
    gc.set_threshold(20_000)


def pytest_report_header():
    return (
        f"backends: torch, {', '.join(KERNELS)} ({backends.cuda_obstacle() or 'a GPU is in use'})"
    )
