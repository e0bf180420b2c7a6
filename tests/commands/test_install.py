import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import ROOT, assert_same_run, summary, train
from torchsnn_rl.engine import backends

LAUNCHER = """#!/bin/sh
# Only the kernel whose bits are compared needs to be optimised.
case "$*" in *TSNN_TARGET={}*) exec "$@" ;; *) exec "$@" -O0 ;; esac
"""


@pytest.mark.compiles
def test_an_install_from_a_git_url_runs_the_main_job_from_another_folder():
    """pip builds the wheel from a clone, without CUDA, and installs it beside our own. Where it
    can, and always in CI, it builds as macOS does: with clang and libc++."""
    clang = {"CXX": "clang++", "CXXFLAGS": "-stdlib=libc++"}
    headers = list(Path("/usr/include").glob("c++/v1")) and shutil.which("clang++")
    environment = os.environ | (clang if headers or os.environ.get("CI") else {})
    (launcher := Path("launcher").resolve()).write_text(LAUNCHER.format(backends.instruction_set()))
    launcher.chmod(0o755)
    environment["CMAKE_CXX_COMPILER_LAUNCHER"] = str(launcher)
    ignored = shutil.ignore_patterns(".*", "build", "__pycache__", "docs", "tests")
    shutil.copytree(ROOT, "source", symlinks=True, ignore=ignored)
    shutil.copy(ROOT / ".gitignore", "source")  # it must hide run folders, and not the package runs
    git = ["git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "Source"]):
        subprocess.run([*git, *arguments], check=True)
    options = [
        "--no-deps",
        "--no-compile",
        "--no-build-isolation",
        "--config-settings=cmake.define.TORCHSNN_CUDA=OFF",
    ]
    url = "git+" + Path("source").resolve().as_uri()
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options, "-t", "site", url],
        check=True,
        env=environment,
    )
    shutil.rmtree("source")

    # Without the site module, the editable install of this checkout is not found.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    program = f"""if True:
        import sys
        sys.path[:0] = {["site", *libraries]!r}
        from torchsnn_rl.cli import info, train
        assert "site/torchsnn_rl/" in train.__file__
        info.main()
        train.main()"""
    for name in ("gridworld", "maze"):  # built-in models, and programs
        arguments = f"experiment={name}", "seeds=2", "decisions=100"
        command = [sys.executable, "-S", "-c", program, *arguments, f"hydra.run.dir={name}"]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        assert summary(name)["backend"] == "cpu"
        train(f"our_{name}", *arguments)
        assert_same_run(name, f"our_{name}")
    assert "the CUDA extension was not built" in printed
    assert Path("site/bin/torchsnn-train").exists()
