import gc

import pytest
import torch

from torchsnn_rl.engine import backends

KERNELS = ["cpu", "emulator"] + ([] if backends.cuda_obstacle() else ["cuda"])

torch.set_num_threads(1)


@pytest.fixture(params=["torch", *KERNELS])
def backend(request):
    return request.param


@pytest.fixture(params=KERNELS)
def kernel(request):
    """For tests that are too long for the torch backend."""
    return request.param


def pytest_collection_finish():
    gc.freeze()  # or each full collection would search all that has been imported


def pytest_report_header():
    return (
        f"backends: torch, {', '.join(KERNELS)} ({backends.cuda_obstacle() or 'a GPU is in use'})"
    )
