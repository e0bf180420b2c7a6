"""Refuses what cannot fit, before it is allocated."""

import resource
from pathlib import Path

import psutil
import torch

from torchsnn_rl.errors import InputError

_ALWAYS_FITS = 32 << 20
_CGROUP_MOUNTS = {
    "": ("/sys/fs/cgroup", "memory.max"),
    "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
}


def available(device: torch.device | str = "cpu") -> int:
    """The bytes that this process can still take."""
    if torch.device(device).type == "cuda":
        unused = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + unused
    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, *(limit - used.rss for limit in _cgroup_limits())]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        room.append(address_space - used.vms)
    return max(min(room), 0)


def require(size: float, what: str, advice: str, device: torch.device | str = "cpu") -> None:
    if size > _ALWAYS_FITS and size > (room := available(device)):
        raise InputError(
            f"{what} needs {in_words(size)} of memory and {in_words(room)} is free; {advice}"
        )


def in_words(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size / 1e3:.1f} kB"


def _cgroup_limits() -> list[int]:
    """What containers and Slurm allow, which the machine's free memory does not show."""
    membership = Path("/proc/self/cgroup")
    limits = []
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controller, group = line.split(":", 2)
        if controller not in _CGROUP_MOUNTS:
            continue
        mount, name = _CGROUP_MOUNTS[controller]
        own = Path(group.lstrip("/"))
        for file in (Path(mount, folder, name) for folder in (own, *own.parents)):
            if file.exists() and (text := file.read_text().strip()).isdigit():
                limits.append(int(text))
    return limits
