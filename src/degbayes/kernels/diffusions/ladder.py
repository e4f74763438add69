"""The Laplace transform of the time to climb a ladder of cells.

In the coordinate that makes the noise 1, a diffusion's drift is held constant in each cell. What
results is itself a diffusion, and ``g''/2 + drift g' = s g`` is solved exactly across each cell.
Then ``E exp(-s T) = g(start) / g(top)``. A birth-death chain is a ladder too.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from degbayes.kernels.compiling import Floats, Integers, inlined, jit

type Complexes = NDArray[np.complex128]

#: The ``floor`` of a ladder whose lowest cell goes on for ever.
OPEN = -1.0
_COSH = tuple(1 / math.factorial(2 * k) for k in range(9, 0, -1))
_SINH = tuple(1 / math.factorial(2 * k + 1) for k in range(8, -1, -1))
# Beyond this tilt, cosh - tilt sinh cancels too much.
_GENTLE = 3.0
_LARGEST_SQUARE = 4.0**7


class Ladder(NamedTuple):
    """Cells from the lowest to the threshold. Rung ``i`` is the foot of cell ``i``.

    ``width`` is in roots of time, and ``tilt`` is the drift times the width. For a chain they are
    1 and the rate of deaths, each over the rate of births. The foot reflects, and holds the mass of
    a cell of width ``floor``.
    """

    width: Floats
    tilt: Floats
    floor: float
    discrete: bool


@inlined
def _series(square: Any) -> tuple[Any, Any]:
    """Return ``cosh(k) - 1`` and ``sinh(k) / k`` for ``|k^2| <= 1``."""
    even = odd = 0 * square
    for k in range(len(_COSH)):
        even, odd = (even + _COSH[k]) * square, odd * square + _SINH[k]
    return even, odd


@inlined
def transfer(width: float, tilt: float, discrete: bool, s: Any) -> tuple[Any, Any, Any, Any, Any]:
    """The matrix that takes ``(g, g')`` across a cell, by rows, and the log of a common factor."""
    nil = 0 * s
    if discrete:
        return 1 + s * width, tilt + nil, s * width, tilt + nil, nil
    push = 2 * s * width * width
    square = tilt * tilt + push
    if abs(square.real) + abs(square.imag) <= 1:
        even, odd = _series(square)
        up, down, log = 1 + even + tilt * odd, 1 + even - tilt * odd, nil - tilt
    elif square.imag == 0 and square.real < 0:
        angle = math.sqrt(-square.real)
        even, odd = math.cos(angle) + nil, math.sin(angle) / angle + nil
        up, down, log = even + tilt * odd, even - tilt * odd, nil - tilt
    else:
        root = np.sqrt(square)
        larger, fade, half = root + abs(tilt), np.exp(-2 * root), 0.5 / root
        plus, log = (larger, push / larger) if tilt >= 0 else (push / larger, larger)
        up, down, odd = (plus + log * fade) * half, (log + plus * fade) * half, (1 - fade) * half
    return up, odd * width, 2 * s * width * odd, down, log


@inlined
def first_slope(ladder: Ladder, s: Any) -> Any:
    """``g' / g`` at the foot."""
    if ladder.floor != OPEN:
        return 2 * s * ladder.floor
    drift = ladder.tilt[0] / ladder.width[0]
    root = np.sqrt(drift * drift + 2 * s)
    return 2 * s / (root + drift) if drift > 0 else root - drift


@inlined
def _cross_together(
    width: float, tilt: float, largest: float, points: Floats, state: Floats, work: Floats
) -> None:
    """Cross a cell at every point, but for the factor ``exp(-tilt)``, in loops that vectorise."""
    doublings, shrink, count = 0, 1.0, points.shape[1]
    while largest * shrink > 1:
        doublings, shrink = doublings + 1, shrink / 4
    base, scale = tilt * tilt * shrink, 2 * width * width * shrink
    for j in range(count):
        even, odd = _series(complex(base + scale * points[0, j], scale * points[1, j]))
        work[0, j], work[1, j], work[2, j], work[3, j] = even.real, even.imag, odd.real, odd.imag
    for _ in range(doublings):
        for j in range(count):
            even, odd = complex(work[0, j], work[1, j]), complex(work[2, j], work[3, j])
            even, odd = (even + even) * (even + 2), odd * (even + 1)
            work[0, j], work[1, j] = even.real, even.imag
            work[2, j], work[3, j] = odd.real, odd.imag
    for j in range(count):
        even, odd = complex(1 + work[0, j], work[1, j]), complex(work[2, j], work[3, j])
        g, slope = complex(state[0, j], state[1, j]), complex(state[2, j], state[3, j])
        push = complex(2 * width * points[0, j], 2 * width * points[1, j])
        g, slope = (
            even * g + odd * (tilt * g + width * slope),
            even * slope + odd * (push * g - tilt * slope),
        )
        state[0, j], state[1, j], state[2, j], state[3, j] = g.real, g.imag, slope.real, slope.imag


@jit
def log_transform(ladder: Ladder, rungs: Integers, s: Complexes) -> Complexes:
    """Return ``log E exp(-s T)`` by starting rung and point ``s``. The rungs must increase."""
    count, cells = len(s), len(ladder.width)
    points, state, work = np.empty((2, count)), np.zeros((4, count)), np.empty((4, count))
    logs, found = np.zeros(count, np.complex128), np.empty((len(rungs), count), np.complex128)
    reach, rising = 0.0, True
    for j in range(count):
        foot = first_slope(ladder, s[j])
        points[0, j], points[1, j], reach = s[j].real, s[j].imag, max(reach, abs(s[j]))
        state[0, j], state[2, j], state[3, j] = 1.0, foot.real, foot.imag
    for i in range(cells):
        rising &= ladder.tilt[i] >= 0
    marked, swing, shared = 0, 0.0, 0.0
    for i in range(cells + 1):
        is_start = marked < len(rungs) and rungs[marked] == i
        if is_start or i == cells or swing > 150:
            # Dividing by g at each start keeps what lies below it out of the rounding error.
            for j in range(count):
                g = complex(state[0, j], state[1, j])
                slope = complex(state[2, j], state[3, j]) / g if g != 0 else g
                state[0, j], state[1, j], state[2, j], state[3, j] = 1, 0, slope.real, slope.imag
                logs[j] += cmath.log(g) + shared
                if marked and (is_start or i == cells):
                    found[marked - 1, j] = -logs[j]
                if is_start:
                    logs[j] = 0
            marked, swing, shared = marked + is_start, 0.0, 0.0
        if i == cells:
            break
        width, tilt = ladder.width[i], ladder.tilt[i]
        largest = tilt * tilt + 2 * reach * width * width
        if not ladder.discrete and largest < _LARGEST_SQUARE and (rising or abs(tilt) < _GENTLE):
            _cross_together(width, tilt, largest, points, state, work)
            swing, shared = swing + math.sqrt(largest), shared - tilt
            continue
        swing = math.inf
        for j in range(count):
            a, b, c, d, log = transfer(width, tilt, ladder.discrete, s[j])
            g, slope = complex(state[0, j], state[1, j]), complex(state[2, j], state[3, j])
            g, slope = a * g + b * slope, c * g + d * slope
            state[0, j], state[1, j] = g.real, g.imag
            state[2, j], state[3, j] = slope.real, slope.imag
            logs[j] += log
    for k in range(len(rungs) - 2, -1, -1):
        for j in range(count):
            found[k, j] += found[k + 1, j]
    return found
