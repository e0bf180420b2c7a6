import os

import pytest


@pytest.fixture
def nest():
    """The live oracle. If it is missing these tests fail; they do not skip."""
    os.environ["PYNEST_QUIET"] = "1"
    import nest

    nest.ResetKernel()
    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.resolution = 0.1
    return nest
