"""`s.uniform()` and `s.normal()`, as cuda_kernels/model/noise.h draws them."""

from typing import NamedTuple

from torchsnn_rl.engine.compiler.machine_code.arithmetic import library_function, logarithm
from torchsnn_rl.engine.compiler.machine_code.ir import Value
from torchsnn_rl.engine.fields import Op

_SALT = 0xD1B54A32D192ED03


class Stream(NamedTuple):
    key: Value
    multiplier: Value

    @classmethod
    def numbered(cls, number: Value) -> "Stream":
        key = _scramble(number)
        return cls(key, _scramble(key) | 1)

    def uniform(self, step_key: Value) -> Value:
        low, high = step_key.cast("trunc", "i32"), (step_key >> 32).cast("trunc", "i32")
        x = (self.key ^ low) * 0x85EBCA6B
        word = (x ^ (x >> 15) ^ high) * self.multiplier
        return (word >> 8).cast("sitofp", "float") * 2.0**-24


class Draw:
    """One random draw. Its keys are hashed before a loop, and it is called inside."""

    def __init__(self, key: Value, now: Value, number: Value, normal: bool) -> None:
        salts = [(number * 2 + which) * _SALT for which in ((1, 2) if normal else (1,))]
        self._step_keys = [_step_key(key + salt, now) for salt in salts]

    def __call__(self, stream: Stream) -> Value:
        u, *angle = map(stream.uniform, self._step_keys)
        if not angle:
            return u
        radius = (logarithm(u.like(1.0) - u) * -2.0).intrinsic("sqrt")
        return radius * library_function(Op.COS, angle[0] * 6.28318531)


def _step_key(key: Value, step: Value) -> Value:
    x = key + step * 0x9E3779B97F4A7C15
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB
    return x ^ (x >> 31)


def _scramble(x: Value) -> Value:
    x = (x ^ (x >> 16)) * 0x85EBCA6B
    x = (x ^ (x >> 13)) * 0xC2B2AE35
    return x ^ (x >> 16)
