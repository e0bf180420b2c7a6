"""The ways to advance an arena by one window, and the choice among them."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, Literal, TypeAlias, cast, get_args
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from torchsnn_rl.checking.errors import InputError, unknown, warn
from torchsnn_rl.checking.values import Array
from torchsnn_rl.engine.arena import Arena
from torchsnn_rl.engine.compiler.machine_code.jit import Jit
from torchsnn_rl.engine.compiler.machine_code.routines import compiled
from torchsnn_rl.engine.kernel_arguments import KernelArguments
from torchsnn_rl.engine.plan import Plan
from torchsnn_rl.engine.reference.window import run_window
from torchsnn_rl.engine.table import Table
from torchsnn_rl.engine.working_set import working_set
from torchsnn_rl.machine import containers

BackendName: TypeAlias = Literal["auto", "cpu", "cuda", "torch", "emulator"]

THREADS_VARIABLE, INTERPRET_VARIABLE = "TORCHSNN_THREADS", "TORCHSNN_INTERPRET"
AGENTS_A_CORE = 45
"""From so many agents for each core, `auto` takes a GPU. It is an estimate, not a measurement."""
_DRIVERS = {12: 525, 13: 580}
"""The oldest NVIDIA driver for each major release of CUDA."""

_COMPILED = WeakKeyDictionary[Table, dict[Jit, tuple[Array, Array]]]()

Kernel: TypeAlias = Callable[[KernelArguments], None]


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
    """The SIMD instruction set: the processor's widest, or TORCHSNN_INSTRUCTION_SET."""
    usable: list[str] = native().instruction_sets()
    chosen = os.environ.get("TORCHSNN_INSTRUCTION_SET", usable[-1])
    if chosen not in usable:
        raise unknown("TORCHSNN_INSTRUCTION_SET", chosen, usable)
    return chosen


def compiler_obstacle() -> str:
    """Why the cpu backend interprets models, or nothing if it compiles them to machine code."""
    if os.environ.get(INTERPRET_VARIABLE, "0") not in ("", "0"):
        return f"{INTERPRET_VARIABLE} is set"
    jit = _jit(instruction_set())
    return jit if isinstance(jit, str) else ""


def models_on(backend: str) -> str:
    """How a backend runs users' models, in a word."""
    if backend == "torch":
        return "called"
    return "compiled" if backend == "cpu" and not compiler_obstacle() else "interpreted"


@cache
def _jit(isa: str) -> Jit | str:
    """The compiler, or why there is none."""
    try:
        return Jit(isa, native().library_functions(isa))
    except (ImportError, OSError, RuntimeError) as error:
        warn(f"models are interpreted, which is much slower: llvmlite cannot compile ({error})")
        return f"llvmlite cannot compile ({error})"


def _machine_code(table: Table, isa: str) -> tuple[Array, ...]:
    """The routines and their working set, or nothing if the programs are interpreted."""
    if not table.sections["programs"] or compiler_obstacle():
        return ()
    jit = cast(Jit, _jit(isa))
    if jit not in (known := _COMPILED.setdefault(table, {})):
        known[jit] = compiled(table, jit), working_set(table)
    return known[jit]


def usable_cores() -> int:
    """The number of cores that affinity and quota allow, or else TORCHSNN_THREADS."""
    if text := os.environ.get(THREADS_VARIABLE):
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"{THREADS_VARIABLE} must be a whole number, 1 or more, not {text!r}")
        return int(text)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(int(min([cores or 1, *containers.cpu_quotas()])), 1)


def cuda_obstacle() -> str:
    """Why the cuda backend cannot run, or nothing if it can."""
    driver, needed = native().cuda_driver_version() // 1000, torch.version.cuda
    if needed and 0 < driver < (major := int(needed.split(".")[0])):
        oldest = _DRIVERS.get(major, f"for CUDA {major}")
        return (
            f"PyTorch {torch.__version__} needs NVIDIA driver {oldest} or newer, and this one "
            f"runs only CUDA {driver}; update it, or install a PyTorch for CUDA {driver}"
        )
    if obstacle := native().cuda_obstacle():
        return str(obstacle)
    if needed is None:
        return f"PyTorch {torch.__version__} was built without CUDA"
    return "" if torch.cuda.is_available() else "PyTorch finds no CUDA device"


def break_even(threads: int | None = None) -> int:
    """The smallest batch for which `auto` takes a GPU."""
    return AGENTS_A_CORE * (threads or usable_cores())


def choose(name: str, plan: Plan | None = None, agents: int = 1, threads: int | None = None) -> str:
    """The backend that `name` stands for here. `auto` never means the torch backend."""
    if name not in get_args(BackendName):
        raise unknown("backend", name, get_args(BackendName))
    if name == "torch":
        return name
    for label, program in plan.programs.items() if plan else ():
        if program.obstacle:
            raise InputError(
                f'population "{label}" is a snnTorch module that needs backend=torch: '
                f"{program.obstacle}"
            )
    if name == "auto":
        return "cpu" if agents < break_even(threads) or cuda_obstacle() else "cuda"
    if name == "cuda" and (obstacle := cuda_obstacle()):
        raise InputError(f"backend=cuda cannot run: {obstacle}")
    if name == "emulator" and not hasattr(native(), "run_on_emulator"):
        raise InputError("the CUDA emulator is built only on Linux with GCC")
    return name


def device_of(backend: str) -> torch.device:
    if backend == "cuda":
        return torch.device("cuda", torch.cuda.current_device())
    return torch.device("cpu")


def bind(backend: str, table: Table, arena: Arena, threads: int) -> Kernel:
    """The backend's kernel, bound to the arena once, since that costs more than a short window."""
    if backend == "torch":
        return lambda arguments: _run_reference(table, arena, arguments)
    if backend == "cuda":
        words = torch.from_numpy(table.words)
        return lambda a: window(
            words, arena.rows, a.given, a.probes, a.recording, threads, a.every, *a.rare
        )

    rows, isa = arena.rows.numpy(), instruction_set()
    code = _machine_code(table, isa) if backend == "cpu" else ()

    def run(arguments: KernelArguments) -> None:
        common, rare = arguments.as_arrays
        if backend == "emulator":
            order = int(arena["control.step"][0]) % 2**31 + threads
            native().run_on_emulator(table.words, rows, *common, order, *rare)
        else:
            native().run_on_cpu(table.words, rows, *common, threads, isa, *rare, *code)

    return run


@torch.library.custom_op("torchsnn_rl::window", mutates_args=("arena", "recording", "spike_log"))
def window(
    plan: Tensor,
    arena: Tensor,
    given: Tensor,
    probes: Tensor,
    recording: Tensor,
    threads: int,
    every: int = 1,
    feeds: Tensor | None = None,
    fed: Tensor | None = None,
    spike_log: Tensor | None = None,
) -> None:
    """Runs one window on the arena's device; on a GPU, in one launch on the current stream."""
    common, rare = (
        (plan, arena, given, probes, recording, given.shape[1]),
        (every, feeds, fed, spike_log),
    )
    if arena.is_cuda:
        with torch.cuda.device(arena.device):
            native().run_on_gpu(*common, torch.cuda.current_stream().cuda_stream, *rare)
    else:
        native().run_on_cpu(*common, threads, instruction_set(), *rare)


@torch.no_grad()
def _run_reference(table: Table, arena: Arena, arguments: KernelArguments) -> None:
    running = arena["control.running"][:, 0] > 0
    if running.all():
        return run_window(table, arena, arguments)
    arena["window.counts"].zero_()
    if running.any():
        by_agent = {
            name: getattr(arguments, name) for name in ("given", "fed", "recording", "spike_log")
        }
        selected = {name: x[running] for name, x in by_agent.items() if x is not None}
        part = arena.over(arena.rows[running])
        run_window(table, part, replace(arguments, **selected))
        arena.rows[running] = part.rows
        for name in selected.keys() & {"recording", "spike_log"}:
            by_agent[name][running] = selected[name]
    return None
