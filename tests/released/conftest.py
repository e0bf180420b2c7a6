import shutil
from pathlib import Path

import pytest

from tests.released import samples

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    """A release's record. The test runs in a folder with its examples and input files."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(request.param / "examples", "examples")
    samples.write_inputs()
    return request.param
