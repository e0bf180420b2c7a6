"""The counter-based noise of cuda_kernels/model/noise.h. Unsigned words are held in int64."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

_WORD = 0xFFFFFFFF


class StepKey(NamedTuple):
    low: Tensor
    high: Tensor


def step_key(agent_key: Tensor, step: Tensor) -> StepKey:
    """SplitMix64."""
    x = agent_key + step * (0x9E3779B97F4A7C15 - 2**64)
    x = (x ^ _shifted(x, 30)) * (0xBF58476D1CE4E5B9 - 2**64)
    x = (x ^ _shifted(x, 27)) * (0x94D049BB133111EB - 2**64)
    x = x ^ _shifted(x, 31)
    return StepKey(x & _WORD, _shifted(x, 32))


def draw(step: StepKey, key: Tensor, multiplier: Tensor) -> Tensor:
    x = (key ^ step.low) * 0x85EBCA6B & _WORD
    return (x ^ (x >> 15) ^ step.high) * multiplier & _WORD


def uniform(step: StepKey, stream: Tensor) -> Tensor:
    key = _scrambled(stream & _WORD)
    return (draw(step, key, _scrambled(key) | 1) >> 8).float() * 2.0**-24


def thresholds(mean: Tensor, at_most_once: Tensor) -> Tensor:
    """[..., k]: the rank of the word above which a step holds more than k spikes."""
    mean, once = mean.double()[..., None], at_most_once.bool()[..., None]
    largest = float(mean.max())
    k = torch.arange(math.ceil(largest + 8 * math.sqrt(largest)) + 8, device=mean.device)
    poisson = (mean / k).where(k > 0, (-mean).exp()).cumprod(-1).cumsum(-1)
    bernoulli = (1 - mean).where(k == 0, 1.0)
    return (torch.where(once, bernoulli, poisson) * 2**32).ceil().clamp(1, 2**32).long() - 1


def count(word: Tensor, thresholds: Tensor) -> Tensor:
    rank = word ^ 0x80000000  # the kernels compare signed words
    return (rank[..., None] > thresholds).sum(-1)


def _scrambled(x: Tensor) -> Tensor:
    x = (x ^ (x >> 16)) * 0x85EBCA6B & _WORD
    x = (x ^ (x >> 13)) * 0xC2B2AE35 & _WORD
    return x ^ (x >> 16)


def _shifted(x: Tensor, bits: int) -> Tensor:
    return (x >> bits) & ((1 << (64 - bits)) - 1)
