"""Inversion of a ladder's transform along a parabola through the saddle point.

There the terms do not cancel, so a small probability keeps its digits. A parabola that passes to
the right of 0 gives the distribution function. One that passes between 0 and the first
eigenvalue gives the survival function. Either serves all the starts and times near its own.
"""

import cmath
import math

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, inlined, jit
from degbayes.kernels.diffusions.ladder import Complexes, Ladder, log_transform
from degbayes.kernels.special import log_add, log_complement

SF, CDF, PDF = 0, 1, 2
#: Errors in a log are absolute down to about where its exponential underflows, then relative.
LOG_RANGE = 700.0
# A pole repels the vertex as one of this order would, which allows longer steps.
_REPULSION = 4.0
_NODES, _MAX_NODES, _MAX_TRIES, _MAX_NEWTON = 32, 4096, 8, 60


@inlined
def record(table: Floats, what: int, log: float, error: float) -> None:
    """Keep a log in ``table[0]`` if its error is less than the one in ``table[1]``."""
    error /= max(1.0, abs(log) / LOG_RANGE) if error < 0.5 else 1.0
    if error < table[1, what] and math.isfinite(log):
        table[0, what], table[1, what] = log, error


@inlined
def record_tail(table: Floats, side: int, log: float, error: float) -> None:
    """Record one tail, and its complement."""
    record(table, side, min(log, 0.0), error)
    lost = log + math.log(error)
    if lost < -1:
        # A complement that is lost in the error is given the error's size.
        other = log_complement(log)
        record(table, 1 - side, max(other, lost), math.exp(min(lost - other, 0.0)))


@jit
def _saddle(ladder: Ladder, rung: Integers, time: float, edge: float) -> tuple[float, float]:
    """The vertex's distance from the singularity at ``-edge``, and the variance there.

    Both are in units of ``time``.
    """
    low, high = 0.0, edge * time if edge else math.inf
    gap, variance = 0.5 * high if edge else 1 + _REPULSION, 1.0
    s = np.empty(3, np.complex128)
    for _ in range(_MAX_NEWTON):
        room = min(gap, edge * time - gap) if edge else gap
        step = min(0.05 * room, max(1 / math.sqrt(variance), 1e-4 * room))
        for j in range(3):
            s[j] = (gap + (j - 1) * step) / time - edge
        logs = log_transform(ladder, rung, s)[0]
        mean = (logs[0].real - logs[2].real) / (2 * step) + _REPULSION / gap
        variance = max((logs[0].real - 2 * logs[1].real + logs[2].real) / step**2, 0.0)
        variance += _REPULSION / gap**2
        if edge:
            mean -= _REPULSION / (edge * time - gap)
            variance += _REPULSION / (edge * time - gap) ** 2
        if not abs(mean - 1) > 0.5 * math.sqrt(variance):
            break
        low, high = (gap, high) if mean > 1 else (low, gap)
        stride = mean * math.log(mean) if mean > 0 else mean - 1
        gap *= math.exp(min(max(stride / (gap * variance), -8.0), 8.0))
        if not low < gap < high:
            gap = math.sqrt(low * high) if low else high / 4
    return gap, variance


@inlined
def _trapezoid(weights: Complexes, waves: Complexes) -> tuple[float, float, float, float]:
    """The sum; the errors of its step and of its length; and the sum of its terms' sizes."""
    even = odd = size = last = 0.0
    for j in range(0, len(waves), 2):
        first, second = weights[j] * waves[j], weights[j + 1] * waves[j + 1]
        even, odd = even + first.real, odd + second.real
        last = abs(first.real) + abs(first.imag) + abs(second.real) + abs(second.imag)
        size += last
    # Halving the step at least squares the error.
    return even + odd, 10 * (even - odd) ** 2 / size, last * len(waves) / 8, size


@jit
def invert(
    ladder: Ladder,
    rungs: Integers,
    times: Floats,
    start: int,
    moment: int,
    edge: float,
    never: Floats,
    tolerance: float,
    table: Floats,
) -> None:
    """Improve ``table[start, moment]``, and whichever other entries the same parabola serves.

    ``edge`` is 0 for the early tail, and the first eigenvalue for the late one. ``never`` is each
    start's log probability of never reaching the top.
    """
    time = times[moment]
    gap, variance = _saddle(ladder, rungs[start : start + 1], time, edge)
    vertex, count = gap - edge * time, _NODES
    focus = max(0.5 / variance, gap)
    clearance = min(2 * gap / (1 + math.sqrt(1 - gap / focus)), abs(vertex) if edge else math.inf)
    step = min(0.4 / math.sqrt(variance), 0.16 * clearance)
    for _ in range(_MAX_TRIES):
        heights = step * np.arange(count)
        s = np.empty(count + 1, np.complex128)
        for j in range(count):
            s[j] = complex(vertex - heights[j] ** 2 / (4 * focus), heights[j]) / time
        # A point just off the axis gives each start's mean time under this tilt.
        nudge = 1e-4 * min(step, 1.0)
        s[count] = complex(vertex, nudge) / time
        logs = log_transform(ladder, rungs, s)
        weights, waves = np.empty((len(rungs), 2, count), np.complex128), np.empty_like(s[:count])
        ready = np.zeros(len(rungs), np.bool_)
        coarse = short = growing = False
        for m in range(len(times)):
            ratio, waved = times[m] / time, False
            for k in range(len(rungs)):
                entry, own = table[k, m], k == start and m == moment
                # Further off, both trapezoid rules would agree on the same alias.
                offset = ratio + logs[k, count].imag / nudge
                near = abs(offset) * step < 2.5 and 0.1 < ratio < 10
                if not own and (not near or max(entry[1, 0], entry[1, 1], entry[1, 2]) < tolerance):
                    continue
                if not waved:
                    for j in range(count):
                        rise = complex(-(heights[j] ** 2) / (4 * focus), heights[j])
                        waves[j], waved = cmath.exp(rise * ratio), True
                if not ready[k]:
                    for j in range(count):
                        along = complex(1.0, heights[j] / (2 * focus)) * (1.0 if j else 0.5)
                        weights[k, 0, j] = cmath.exp(logs[k, j] - logs[k, 0]) * along
                        weights[k, 1, j] = weights[k, 0, j] * vertex / (s[j] * time)
                    ready[k] = True
                base = logs[k, 0].real + vertex * ratio + math.log(step / math.pi)
                rounding = 1e-15 * (
                    math.sqrt(len(ladder.width)) + abs(logs[k, 0].real) + abs(vertex * ratio)
                )
                for tail in range(2):
                    total, by_step, by_length, size = _trapezoid(weights[k, tail], waves)
                    error = (by_step + by_length + rounding * size) / abs(total)
                    log = base + math.log(abs(total)) - math.log(abs(vertex) if tail else time)
                    error = error if total > 0 else max(error, 1.0)
                    if not tail:
                        record(entry, PDF, log, error)
                    elif edge:
                        whole = log_add(log, never[k])
                        record_tail(entry, SF, whole, error * math.exp(log - whole))
                    else:
                        record_tail(entry, CDF, log, error)
                    if own:
                        allowed = max(0.3 * tolerance * abs(total), rounding * size)
                        coarse, short = coarse or by_step > allowed, short or by_length > allowed
                        growing |= not size < 1e3 * count
        if growing:
            focus *= 4
        elif (short or coarse) and count < _MAX_NODES:
            count, step = 2 * count, step if short else step / 2
        else:
            return
