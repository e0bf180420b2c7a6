"""Moves small values between the host and a GPU, without waiting for it where that can be."""

import numpy as np
import torch
from torch import Tensor

from torchsnn_rl.checking.values import Array

_ORIGIN = "_torchsnn_origin"


def sent(values: Array, device: torch.device) -> Tensor:
    """A tensor that nobody may change: on a GPU, it remembers the values that it was made from."""
    host = torch.from_numpy(values)
    if device.type == "cpu":
        return host
    tensor = host.pin_memory().to(device, non_blocking=True)
    setattr(tensor, _ORIGIN, host)
    return tensor


def known(tensor: Tensor) -> Tensor | None:
    """Its values on the host, if those need no wait."""
    return tensor if tensor.is_cpu else getattr(tensor, _ORIGIN, None)


def may_hold(*masks: Tensor) -> bool:
    """False if all are known to be false throughout."""
    return any((own := known(mask)) is None or bool(own.any()) for mask in masks)


def fetched(*tensors: Tensor, dtype: type = np.float64) -> list[Array]:
    """Each as [agents, values], at the cost of one wait at most."""
    hosts = [own for tensor in tensors if (own := known(tensor)) is not None]
    if len(hosts) == len(tensors):
        return [own.numpy().astype(dtype).reshape(own.shape[0], -1) for own in hosts]
    device = next(tensor.device for tensor in tensors if not tensor.is_cpu)
    rows = [x.reshape(len(x), -1).to(device, torch.float64, non_blocking=True) for x in tensors]
    joined = torch.cat(rows, 1).cpu().numpy()
    parts = np.split(joined, np.cumsum([row.shape[1] for row in rows])[:-1], axis=1)
    return [part.astype(dtype) for part in parts]


def wait_for(device: torch.device) -> None:
    if device.type == "cuda":
        torch.cuda.synchronize(device)
