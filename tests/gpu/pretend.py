"""A GPU that is not there: tensors that say cuda:0, are as strict as a GPU's, and hold CPU memory.

The emulator runs their windows. Operations, launches and waits for the device are counted.
"""

import ctypes
import subprocess
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from torchsnn_rl.engine import backends
from torchsnn_rl.machine import memory

GPU, aten = torch.device("cuda", 0), torch.ops.aten
INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
READING = {aten._local_scalar_dense, aten.equal, aten.allclose, aten.nonzero, aten.masked_select}
READING |= {aten._unique2, aten.is_nonzero, aten.bincount}


class OnGpu(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        shape = held.shape, held.stride(), held.storage_offset()
        self = torch.Tensor._make_wrapper_subclass(cls, *shape, dtype=held.dtype, device=GPU)
        self.held = held
        return self

    @classmethod
    def __torch_dispatch__(cls, *arguments):
        raise RuntimeError("the pretended GPU is gone")

    def __repr__(self):
        return f"OnGpu({self.held})"

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, force=False):
        if not force:
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        return self.cpu().numpy()


def held(value):
    if isinstance(value, torch.device):
        return torch.device("cpu") if value.type == "cuda" else value
    return value.held if isinstance(value, OnGpu) else value


class PretendedGpu(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
        there, wanted = any(isinstance(x, OnGpu) for x in tensors), kwargs.get("device")
        ends_there = wanted.type == "cuda" if wanted else there
        if not there and not ends_there:
            return op(*args, **kwargs)
        if op is torch.ops.torchsnn_rl.window.default:
            return self.launch(*args, **kwargs)
        self.counts["operations"] += not op.is_view
        self.counts["waits"] += self.waits(op, args, kwargs, tensors, ends_there)
        result = op(*tree_map(held, args), **tree_map(held, kwargs))
        if op._schema.is_mutable and isinstance(result, torch.Tensor):
            return kwargs.get("out", args[0])
        if not ends_there:
            return result
        return tree_map(lambda x: OnGpu(x) if isinstance(x, torch.Tensor) else x, result)

    def waits(self, op, args, kwargs, tensors, ends_there):
        """Tells whether the host would wait, and refuses what a GPU would."""
        op, on_host = op.overloadpacket, [x for x in tensors if not isinstance(x, OnGpu)]
        if op is aten._to_copy:
            return not ends_there or bool(on_host and not kwargs.get("non_blocking"))
        if op is aten.copy_:
            to_host, blocking = not isinstance(args[0], OnGpu), not any(args[2:])
            return to_host or bool(on_host and blocking and args[1].ndim)
        if kwargs.get("device") or op is aten.lift_fresh:
            return False
        indices = [x for x in args[1] if x is not None] if op in INDEXING else []
        strays = [x for x in on_host if x.ndim and not any(x is index for index in indices)]
        if strays or (indices and not isinstance(args[0], OnGpu)):
            raise RuntimeError(f"{op}: expected all tensors to be on the same device")
        return op in READING or any(x.dtype == torch.bool or x.is_cpu for x in indices)

    def launch(self, plan, arena, given, probes, recording, threads, every=1, *rare):
        tensors = arena, given, probes, recording
        assert plan.is_cpu and all(isinstance(x, OnGpu | None) for x in (*tensors, *rare))
        self.counts["launches"] += 1
        backends.native().run_on_emulator(
            plan.numpy(),
            *(x.held.numpy() for x in tensors),
            given.shape[1],
            self.counts["launches"],
            every,
            *(None if x is None else x.held.numpy() for x in rare),
        )


def register_the_device(folder):
    """It cannot be undone, and changes nothing for tensors on the CPU."""
    root, library = Path(torch.__file__).parent, Path(folder, "guard.so")
    if not library.exists():
        source = Path(__file__).with_name("guard.cpp")
        options = ["-std=c++20", "-shared", "-fPIC", f"-I{root}/include", f"-L{root}/lib"]
        subprocess.run(["g++", *options, source, "-lc10", "-o", library], check=True)
    ctypes.CDLL(str(library))
    torch._C._set_only_lift_cpu_tensors(True)  # or torch.tensor(..., device=) would go past us


@contextmanager
def pretended_gpu():
    gpu, room = PretendedGpu(), memory.available
    stand_ins = [
        (backends, "cuda_obstacle", lambda: ""),
        (memory, "available", lambda device="cpu": room()),
        (torch.cuda, "_lazy_init", lambda: None),
        (torch.cuda, "current_device", lambda: 0),
        (torch.cuda, "synchronize", lambda device=None: gpu.counts.update(["waits"])),
        (torch.Tensor, "pin_memory", lambda self: self.clone()),
    ]
    with ExitStack() as stack:
        for stand_in in stand_ins:
            stack.enter_context(mock.patch.object(*stand_in))
        with gpu:
            yield gpu
