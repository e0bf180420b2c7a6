"""The ways to advance an arena by one window, and the choice among them."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any, Literal, TypeAlias, get_args

import torch
from torch import Tensor

from torchsnn_rl import containers
from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.reference.window import run_window
from torchsnn_rl.errors import InputError, unknown
from torchsnn_rl.network.network import Network
from torchsnn_rl.network.populations import SnnTorchNeurons

BackendName: TypeAlias = Literal["auto", "cpu", "cuda", "torch", "emulator"]

THREADS_VARIABLE = "TORCHSNN_THREADS"

Kernel: TypeAlias = Callable[[Tensor, Tensor, Tensor], None]
"""Takes the given spikes, the probes and the recording, whose shape says how many steps to run."""


@cache
def native() -> Any:
    try:
        import torchsnn_rl._native as module
    except ImportError as error:
        raise InputError(
            f"the native kernels cannot be loaded ({error}); run `make setup` or `pip install .`, "
            "or choose the slow backend=torch"
        ) from error
    return module


def instruction_set() -> str:
    """The widest that the processor has, unless TORCHSNN_INSTRUCTION_SET names another."""
    usable: list[str] = native().instruction_sets()
    chosen = os.environ.get("TORCHSNN_INSTRUCTION_SET", usable[-1])
    if chosen not in usable:
        raise unknown("TORCHSNN_INSTRUCTION_SET", chosen, usable)
    return chosen


def usable_cores() -> int:
    """Those that this process may run on and has the quota for, unless TORCHSNN_THREADS says."""
    if text := os.environ.get(THREADS_VARIABLE):
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"{THREADS_VARIABLE} must be a whole number, 1 or more, not {text!r}")
        return int(text)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(int(min([cores or 1, *containers.cpu_quotas()])), 1)


def cuda_obstacle() -> str:
    """Why the cuda backend cannot run, or nothing if it can."""
    if obstacle := native().cuda_obstacle():
        return str(obstacle)
    if torch.version.cuda is None:
        return f"PyTorch {torch.__version__} was built without CUDA"
    return "" if torch.cuda.is_available() else "PyTorch finds no CUDA device"


def choose(name: str, network: Network | None = None) -> str:
    """The backend that `name` stands for here. `auto` never means the torch backend."""
    if name not in get_args(BackendName):
        raise unknown("backend", name, get_args(BackendName))
    if name == "torch":
        return name
    for label, population in network.populations.items() if network else ():
        if isinstance(population, SnnTorchNeurons):
            raise InputError(f'population "{label}" is a snnTorch module; it needs backend=torch')
    if name == "auto":
        return "cpu" if cuda_obstacle() else "cuda"
    if name == "cuda" and (obstacle := cuda_obstacle()):
        raise InputError(f"backend=cuda cannot run: {obstacle}")
    if name == "emulator" and not hasattr(native(), "run_on_emulator"):
        raise InputError("the CUDA emulator is built only on Linux with GCC")
    return name


def device_of(backend: str) -> torch.device:
    if backend == "cuda":
        return torch.device("cuda", torch.cuda.current_device())
    return torch.device("cpu")


def bind(backend: str, plan: Plan, arena: Arena, threads: int) -> Kernel:
    """Binds the state once: handing a tensor to native code costs more than a short window."""
    if backend == "torch":
        return lambda *tensors: _run_reference(plan, arena, *tensors)
    if backend == "cuda":
        table = torch.from_numpy(plan.table)
        return lambda *tensors: window(table, arena.rows, *tensors, threads)

    rows, isa = arena.rows.numpy(), instruction_set()

    def run(given: Tensor, probes: Tensor, recording: Tensor) -> None:
        arguments = plan.table, rows, given.numpy(), probes.numpy(), recording.numpy()
        if backend == "emulator":
            order = int(arena["control.step"][0]) % 2**31 + threads
            native().run_on_emulator(*arguments, recording.shape[1], order)
        else:
            native().run_on_cpu(*arguments, recording.shape[1], threads, isa)

    return run


@torch.library.custom_op("torchsnn_rl::window", mutates_args=("arena", "recording"))
def window(
    plan: Tensor, arena: Tensor, given: Tensor, probes: Tensor, recording: Tensor, threads: int
) -> None:
    """One window on the arena's device; on a GPU, one launch on the current stream."""
    arguments = plan, arena, given, probes, recording, recording.shape[1]
    if arena.is_cuda:
        with torch.cuda.device(arena.device):
            native().run_on_gpu(*arguments, torch.cuda.current_stream().cuda_stream)
    else:
        native().run_on_cpu(*arguments, threads, instruction_set())


@torch.no_grad()
def _run_reference(
    plan: Plan, arena: Arena, given: Tensor, probes: Tensor, recording: Tensor
) -> None:
    running = arena["control.running"][:, 0] > 0
    if running.all():
        return run_window(plan, arena, given, probes, recording)
    arena["window.counts"].zero_()
    if running.any():
        part, recorded = arena.over(arena.rows[running]), recording[running]
        run_window(plan, part, given[running], probes, recorded)
        arena.rows[running], recording[running] = part.rows, recorded
    return None
