"""What the server of tests/processes.py does once, so that no command has to."""

import gc
import importlib
import os
import tempfile
from hashlib import sha256
from pathlib import Path

import llvmlite.binding as llvm

from torchsnn_rl.config.batches import build_batch
from torchsnn_rl.config.composing import compose
from torchsnn_rl.engine import backends
from torchsnn_rl.machine.threads import one_thread

MODULES = """
torchsnn_rl.cli.evaluate torchsnn_rl.reporting.figures
torchsnn_rl.reporting.tensorboard matplotlib.backends.backend_agg gymnasium.envs.classic_control
gymnasium.envs.toy_text numpy.random optuna pandas rich.progress rich.table sklearn.datasets
sklearn.linear_model sklearn.pipeline submitit tests.processes
"""

OBJECTS = tempfile.TemporaryDirectory()


def emit_once(machine, module, emit=llvm.TargetMachine.emit_object):
    """Commands that follow each other compile the same code, and here share LLVM's result."""
    text = f"{backends.instruction_set()} {module}"
    if not (file := Path(OBJECTS.name, sha256(text.encode()).hexdigest())).exists():
        (draft := file.with_suffix(f".{os.getpid()}")).write_bytes(emit(machine, module))
        draft.replace(file)
    return file.read_bytes()


llvm.TargetMachine.emit_object = emit_once
for module in MODULES.split():
    importlib.import_module(module)
compose("gridworld", [{}], None, None)  # Hydra's parsers learn their grammars as they go
with one_thread():  # traces and compiles the agent that most commands use, to learn and to act
    for config in compose("control", [{"seeds": 1, "threads": 1, "learning": False}], None, None):
        build_batch([config])[0].close()
gc.freeze()
gc.set_threshold(20_000)
