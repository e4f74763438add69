"""Exact simulation of a noise-free level, from one jump of its chain to the next.

``clocks[i, k]`` is the time that state ``i`` alone takes to reach the k-th of a row of levels,
the last of which is the threshold. A place is a fractional index into that row.
"""

import math

import numpy as np

from degbayes.errors import ComputationError
from degbayes.kernels.compiling import Floats, Integers, jit

_MAX_JUMPS = 50_000_000
_TOO_MANY_JUMPS = (
    "The chain jumps too often to simulate. Check that the generator and the rates are in the "
    "same units of time."
)


@jit
def _choose(weights: Floats, share: float) -> int:
    """The index at which the running sum of the positive weights passes ``share``."""
    chosen = 0
    for i in range(len(weights)):
        if weights[i] > 0:
            chosen, share = i, share - weights[i]
            if share < 0:
                break
    return chosen


@jit
def _locate(clock: Floats, low: int, reading: float) -> tuple[int, float]:
    """The cell, from ``low`` on, in which a clock shows ``reading``, and how far through it."""
    high = len(clock) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if clock[middle] <= reading:
            low = middle
        else:
            high = middle
    width = clock[high] - clock[low]
    return low, (reading - clock[low]) / width if width > 0 else 0.0


@jit
def simulate(
    rng: np.random.Generator,
    generator: Floats,
    law: Floats,
    clocks: Floats,
    times: Floats,
    size: int,
) -> tuple[Floats, Floats, Integers]:
    """Draw lives, and each path's place and state at increasing times. Failure freezes a path."""
    lives, places = np.empty(size), np.empty((size, len(times)))
    states = np.empty((size, len(times)), dtype=np.int64)
    for path in range(size):
        state, cell, part, now, seen = _choose(law, rng.random()), 0, 0.0, 0.0, 0
        for jump in range(_MAX_JUMPS + 1):
            if jump == _MAX_JUMPS:
                raise ComputationError(_TOO_MANY_JUMPS)
            clock, leaving = clocks[state], -generator[state, state]
            reading = clock[cell] + part * (clock[cell + 1] - clock[cell])
            left = clock[-1] - reading
            stay = rng.standard_exponential() / leaving if leaving > 0 else math.inf
            while seen < len(times) and times[seen] < now + min(stay, left):
                whole, fraction = _locate(clock, cell, reading + times[seen] - now)
                places[path, seen], states[path, seen] = whole + fraction, state
                seen += 1
            if stay >= left:
                lives[path] = now + left
                break
            now += stay
            cell, part = _locate(clock, cell, reading + stay)
            state = _choose(generator[state], leaving * rng.random())
        for later in range(seen, len(times)):
            places[path, later], states[path, later] = clocks.shape[1] - 1, state
    return lives, places, states
