"""Builds of the native code that differ from the installed one."""

import os
import subprocess
import sys
from pathlib import Path

import nanobind
import pytest

from benchmarks import instructions
from tests.processes import ROOT, require

CMAKE = Path(sys.executable).with_name("cmake")

pytestmark = pytest.mark.compiles


@pytest.mark.parametrize("architecture", ["sm_75", "sm_89", "sm_120"])
def test_a_quiet_step_of_a_small_agent_is_short_and_no_kernel_spills(architecture):
    require("nvcc")
    _, counts = instructions.measure(architecture)
    assert 100 < counts["instructions"] <= 300
    assert counts["barriers"] == counts["spills"] == 0


def configure(folder, environment=None, **settings):
    settings |= {"Python_EXECUTABLE": sys.executable, "nanobind_DIR": nanobind.cmake_dir()}
    defines = [f"-D{name}={value}" for name, value in settings.items()]
    command = [CMAKE, "-S", ROOT, "-B", folder, *defines]
    return subprocess.check_output(command, text=True, env=environment)


def test_a_build_that_missed_nvcc_finds_it_later_and_compiles_for_the_local_gpu(tmp_path):
    require("nvcc")
    plain = {name: x for name, x in os.environ.items() if name not in ("CUDAARCHS", "CUDACXX")}
    assert "CUDA driver for" not in configure(tmp_path, plain | {"CUDACXX": "not-installed"})
    assert "CUDA driver for 75-real;80-real;90-real" in configure(
        tmp_path, plain | {"PATH": _with_gpu(tmp_path, "")}
    )
    assert "CUDA driver for 86-real;86-virtual" in configure(
        tmp_path, plain | {"PATH": _with_gpu(tmp_path, "8.6")}
    )


def _with_gpu(folder, capability):
    (folder / "nvidia-smi").write_text(f"#!/bin/sh\necho {capability}\n")
    (folder / "nvidia-smi").chmod(0o755)
    return f"{folder}:{os.environ['PATH']}"


def test_the_kernels_run_clean_under_address_and_undefined_behaviour_sanitizers(tmp_path):
    configure(tmp_path, TORCHSNN_SANITIZE="ON", TORCHSNN_CUDA="OFF")
    subprocess.run([CMAKE, "--build", tmp_path, "--parallel", "2"], check=True)

    runtimes = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    program = f"""if True:
        import sys, pytest
        sys.path.insert(0, {str(tmp_path)!r})
        import _native
        sys.modules["torchsnn_rl._native"] = _native
        from torchsnn_rl.engine import backends
        assert backends.native() is _native
        sys.exit(pytest.main(sys.argv[1:]))"""
    tests = ["tests/engine/test_agreement.py", "tests/native/test_checks.py"]
    tests += [
        "tests/engine/test_large.py",
        "tests/models/test_mixed_networks.py",
        "tests/models/test_expressions.py",
    ]
    some_seeds = "emulator and not emulator-1 and not emulator-2"
    some_seeds += " and (not goes_on or emulator-0)"  # it would only run the same networks again
    chosen = f"(same_bits and {some_seeds}) or garbage or refused or (several_threads and 1])"
    result = subprocess.run(
        [sys.executable, "-c", program, *tests, "-k", chosen, "-qs", "-p", "no:cacheprovider"],
        cwd=ROOT,
        env=os.environ
        | {
            "LD_PRELOAD": " ".join(runtimes),
            "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0",
        },
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-4000:]
