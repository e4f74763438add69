"""Standard normal numbers, several times quicker than NumPy's because every step vectorises.

Interleaved xoshiro256++ streams (Blackman and Vigna) feed the Box-Muller transform.
"""

import math

import numpy as np
from numpy.typing import NDArray

from degbayes.kernels.compiling import Floats, inlined, jit
from degbayes.kernels.elementary import log_positive

STREAMS = 64
_ONE_BITS = np.float64(1.0).view(np.uint64)
_SINE_SERIES = tuple(
    (-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(9, -1, -1)
)


@inlined
def sine_of_turns(turns: float) -> float:
    """Return ``sin(2 pi turns)``."""
    rest = turns - np.floor(turns + 0.5)
    folded = math.copysign(min(abs(rest), 0.5 - abs(rest)), rest)
    value = 0.0
    for coefficient in _SINE_SERIES:
        value = value * (folded * folded) + coefficient
    return value * folded


@inlined
def _rotate(bits: np.uint64, places: int) -> np.uint64:
    return (bits << np.uint64(places)) | (bits >> np.uint64(64 - places))


@inlined
def _uniform(state: NDArray[np.uint64], j: int) -> float:
    """Advance stream ``j``, and return a number in (0, 1]."""
    a, b = state[j], state[STREAMS + j]
    c, d = state[2 * STREAMS + j] ^ a, state[3 * STREAMS + j]
    bits = _rotate(a + d, 23) + a
    state[j], state[STREAMS + j] = a ^ d ^ b, b ^ c
    state[2 * STREAMS + j], state[3 * STREAMS + j] = c ^ (b << np.uint64(17)), _rotate(d ^ b, 45)
    return 2.0 - float(np.uint64((bits >> np.uint64(12)) | _ONE_BITS).view(np.float64))


@jit
def fill(state: NDArray[np.uint64], out: Floats) -> None:
    """Fill rows of ``2 * STREAMS`` numbers. The state is ``4 * STREAMS`` random words."""
    for k in range(len(out)):
        row = out[k]
        for j in range(STREAMS):
            row[j] = _uniform(state, j)
        for j in range(STREAMS):
            row[STREAMS + j] = _uniform(state, j)
        for j in range(STREAMS):
            row[j] = math.sqrt(abs(2 * log_positive(row[j])))
        for j in range(STREAMS):
            radius, turns = row[j], row[STREAMS + j]
            row[j] = radius * sine_of_turns(turns + 0.25)
            row[STREAMS + j] = radius * sine_of_turns(turns)
