"""Moves small values between the host and a GPU, without waiting for it where that can be."""

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.checking.values import Array

_ORIGIN = "_torchsnn_origin"


def sent(values: Array, device: torch.device) -> Tensor:
    """An array as a tensor on the device. Do not change it: a GPU's keeps its host copy."""
    host = torch.from_numpy(values)
    if device.type == "cpu":
        return host
    tensor = host.pin_memory().to(device, non_blocking=True)
    setattr(tensor, _ORIGIN, host)
    return tensor


def known(tensor: Tensor) -> Tensor | None:
    """A tensor's values on the host, or None if fetching them would wait for the GPU."""
    return tensor if tensor.is_cpu else getattr(tensor, _ORIGIN, None)


def may_hold(*masks: Tensor) -> bool:
    """Whether any mask may have a true entry, as far as is known without waiting for the GPU."""
    return any((host := known(mask)) is None or bool(host.any()) for mask in masks)


def fetched(*tensors: Tensor, dtype: type = np.float64) -> list[Array]:
    """The tensors as arrays of [agents, values], with one wait for the GPU at most.

    An array may share its tensor's memory.
    """
    hosts = [host.numpy() for host in map(known, tensors) if host is not None]
    if len(hosts) == len(tensors):
        return [host.astype(dtype, copy=False).reshape(len(host), -1) for host in hosts]
    device = next(tensor.device for tensor in tensors if not tensor.is_cpu)
    rows = [x.reshape(len(x), -1).to(device, torch.float64, non_blocking=True) for x in tensors]
    joined = torch.cat(rows, 1).cpu().numpy()
    parts = np.split(joined, np.cumsum([row.shape[1] for row in rows])[:-1], axis=1)
    return [part.astype(dtype) for part in parts]


def wait_for(device: torch.device) -> None:
    if device.type == "cuda":
        torch.cuda.synchronize(device)
