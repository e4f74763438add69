"""An exponential and a logarithm that vectorise, which calls to the C library do not.

Both are good to a few units in the last place.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64
from numba.extending import lower_builtin, type_callable

from degbayes.kernels.compiling import inlined

_LN2_HIGH = 0.693147180369123816490
_LN2_LOW = 1.90821492927058770002e-10
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_LOG_SERIES = tuple(2 / k for k in range(21, 0, -2))


def _multiply_add(a: float, b: float, c: float) -> float:
    """Return ``a * b + c``; compiled, it is one instruction where the processor has that."""
    return a * b + c


@type_callable(_multiply_add)
def _multiply_add_type(context: Any) -> Callable[..., Any]:
    return lambda a, b, c: float64


@lower_builtin(_multiply_add, float64, float64, float64)
def _multiply_add_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    double = arguments[0].type
    kind = ir.FunctionType(double, [double] * 3)
    return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), arguments)


@inlined
def exp_negative(x: float) -> float:
    """Return ``exp(x)`` for ``x <= 0``; 0 below -708, and for NaN."""
    safe = x if x > -708.0 else -708.0
    twos = np.floor(safe * (1 / math.log(2.0)) + 0.5)
    rest = safe - twos * _LN2_HIGH - twos * _LN2_LOW
    value = 0.0
    for coefficient in _EXP_SERIES:
        value = _multiply_add(value, rest, coefficient)
    scale = np.int64((np.int32(twos) + 1023) << 52).view(np.float64)
    return float(value * scale) if x > -708.0 else 0.0


@inlined
def log_positive(x: float) -> float:
    """Return ``log(x)`` for a finite ``x > 2e-308``."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    near_one = np.int64(bits - (twos << 52)).view(np.float64)
    s = (near_one - 1) / (near_one + 1)
    value = 0.0
    for coefficient in _LOG_SERIES:
        value = _multiply_add(value, s * s, coefficient)
    return float(np.int32(twos) * math.log(2.0) + value * s)
