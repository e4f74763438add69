"""The mean and variance of the time to climb a ladder, and the chance of ever doing so.

Every term is positive and is added in logarithms.
"""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, jit
from degbayes.kernels.diffusions.ladder import OPEN, Ladder
from degbayes.kernels.special import log_add, log_complement

_LOG_2 = math.log(2.0)


@jit
def _log_divided(z: float, zeros: int, ones: int, twos: int, work: Floats) -> float:
    """Log of the divided difference of ``exp`` at 0, ``z`` and ``2 z``, each taken so often."""
    count = zeros + ones + twos
    nodes, table = work[0], work[1]
    for i in range(count):
        nodes[i] = z * ((i >= zeros) + (i >= zeros + ones))
    if abs(z) < 0.5:
        table[:count] = 1.0
        term = 1 / math.gamma(count)
        total = term
        for k in range(18 if abs(z) > 0.03 else 9):
            running, term = 0.0, term / (count + k)
            for i in range(count):
                running += nodes[i] * table[i]
                table[i] = running
            total += running * term
        return math.log(total)
    top = max(nodes[0], nodes[count - 1])
    for i in range(count):
        table[i] = math.exp(nodes[i] - top)
    for order in range(1, count):
        for i in range(count - order):
            span = nodes[i + order] - nodes[i]
            table[i] = (table[i + 1] - table[i]) / span if span else table[i] / order
    return top + math.log(table[0])


@jit
def log_moments(ladder: Ladder, rungs: Integers) -> Floats:
    """The log mean and the log variance, by starting rung.

    Their slopes ``-q`` and ``-r`` obey ``q' = 2 - 2 drift q`` and ``r' = 2 q^2 - 2 drift r``.
    """
    found = np.full((2, len(rungs)), -math.inf)
    q, r = math.log(2 * ladder.floor) if ladder.floor > 0 else -math.inf, -math.inf
    if ladder.floor == OPEN:
        if ladder.tilt[0] <= 0:
            return -found
        q = math.log(ladder.width[0] / ladder.tilt[0])
        r = 3 * q
    work, k = np.empty((2, 5)), -1
    for i in range(len(ladder.width)):
        k += k + 1 < len(rungs) and rungs[k + 1] == i
        h, z = math.log(ladder.width[i]), -2 * ladder.tilt[i]
        if ladder.discrete:
            odds = math.log(ladder.tilt[i])
            mean = log_add(h, odds + q)
            variance = log_add(2 * mean, odds + log_add(r, 2 * q))
            q, r = mean, variance
        else:
            once, gained = h + _log_divided(z, 1, 1, 0, work), (0.0, 0.0)
            for extra in range(2 if k >= 0 else 1):
                source = log_add(
                    _LOG_2 + 2 * q + h + _log_divided(z, extra, 1, 1, work),
                    3 * _LOG_2 + q + 2 * h + _log_divided(z, extra, 2, 1, work),
                )
                source = log_add(
                    source, 4 * _LOG_2 + 3 * h + _log_divided(z, 1 + extra, 2, 1, work)
                )
                gained = (gained[0], source + h) if extra else (source, 0.0)
            mean = log_add(q + once, _LOG_2 + 2 * h + _log_divided(z, 2, 1, 0, work))
            variance = log_add(r + once, gained[1])
            q, r = log_add(q + z, _LOG_2 + once), log_add(r + z, gained[0])
        if k >= 0:
            found[0, k], found[1, k] = log_add(found[0, k], mean), log_add(found[1, k], variance)
    for k in range(len(rungs) - 2, -1, -1):
        for row in range(2):
            found[row, k] = log_add(found[row, k], found[row, k + 1])
    return found


@jit
def log_fates(ladder: Ladder, rungs: Integers) -> Floats:
    """The log probabilities of never and of ever reaching the top, by starting rung."""
    found, cells = np.zeros((2, len(rungs))), len(ladder.width)
    if ladder.floor != OPEN or ladder.tilt[0] >= 0:
        found[0] = -math.inf
        return found
    scales, height, work = np.empty(cells), 0.0, np.empty((2, 5))
    below, above = np.empty(cells + 1), np.full(cells + 1, -math.inf)
    below[0] = math.log(-0.5 * ladder.width[0] / ladder.tilt[0])
    for i in range(cells):
        z = -2 * ladder.tilt[i]
        scales[i] = height + math.log(ladder.width[i]) + _log_divided(z, 1, 1, 0, work)
        below[i + 1], height = log_add(below[i], scales[i]), height + z
    for i in range(cells - 1, -1, -1):
        above[i] = log_add(above[i + 1], scales[i])
    for k in range(len(rungs)):
        never, ever = above[rungs[k]] - below[-1], below[rungs[k]] - below[-1]
        found[0, k] = never if never < ever else log_complement(ever)
        found[1, k] = log_complement(never) if never < ever else ever
    return found
