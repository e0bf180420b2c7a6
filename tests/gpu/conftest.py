"""Each test runs on the real GPU if there is one, and else on a pretended one."""

import pytest

from tests.gpu.pretend import pretended_gpu, register_the_device
from torchsnn_rl.engine import backends

REAL = not backends.cuda_obstacle()


@pytest.fixture(scope="session")
def _device(tmp_path_factory):
    register_the_device(tmp_path_factory.mktemp("guard"))


@pytest.fixture
def pretended(request):
    if REAL:
        pytest.skip("a real GPU cannot be pretended as well")
    request.getfixturevalue("_device")
    with pretended_gpu() as gpu:
        yield gpu


@pytest.fixture
def cuda(request):
    if not REAL:
        request.getfixturevalue("pretended")
