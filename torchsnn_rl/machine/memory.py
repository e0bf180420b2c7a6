"""Refuses what cannot fit, before it is allocated."""

import resource

import psutil
import torch

from torchsnn_rl.checking.errors import InputError
from torchsnn_rl.machine import containers

_ALWAYS_FITS = 32 << 20


def available(device: torch.device | str = "cpu") -> int:
    """The bytes that this process can still take."""
    if torch.device(device).type == "cuda":
        unused = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + unused
    used = psutil.Process().memory_info()
    room = [
        psutil.virtual_memory().available,
        *(limit - used.rss for limit in containers.memory_limits()),
    ]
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
