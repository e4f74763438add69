"""The eigenvalues of a ladder, and its law as a sum of exponentials.

An eigenvalue is found by counting the zeros of ``g``, so a tiny one keeps its relative accuracy.
"""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, jit
from degbayes.kernels.diffusions.ladder import OPEN, Ladder, first_slope, transfer

#: An eigenvalue below this is returned as this.
SLOWEST = 1e-270
_FASTEST = 1e100
_RESCALE = 1e8


@jit
def _shoot(ladder: Ladder, rate: float, trace: Floats) -> tuple[int, float, float]:
    """How many eigenvalues lie below ``rate``; and ``g(top)``, as a number and a log factor.

    A ``trace`` that is not empty receives that pair at every rung.
    """
    g, slope, log, zeros = 1.0, first_slope(ladder, -rate), 0.0, 0
    for i in range(len(ladder.width)):
        if trace.shape[1]:
            trace[0, i], trace[1, i] = g, log
        width, tilt = ladder.width[i], ladder.tilt[i]
        a, b, c, d, gain = transfer(width, tilt, ladder.discrete, -rate)
        square = 0.0 if ladder.discrete else 2 * rate * width * width - tilt * tilt
        turns = int(min(math.sqrt(square) / math.pi, 1e9)) if square > 9 else 0
        was_positive = g > 0
        g, slope, log = a * g + b * slope, c * g + d * slope, log + gain
        zeros += turns + (turns + ((g > 0) != was_positive)) % 2
        size = abs(g) + abs(slope * b)
        if not 1 / _RESCALE < size < _RESCALE:
            g, slope, log = g / size, slope / size, log + math.log(size)
    return zeros, g, log


@jit
def continuum(ladder: Ladder) -> float:
    """Where the spectrum stops being discrete."""
    return 0.5 * (ladder.tilt[0] / ladder.width[0]) ** 2 if ladder.floor == OPEN else _FASTEST


@jit
def eigenvalue(ladder: Ladder, index: int, low: float, precision: float) -> float:
    """The eigenvalue with ``index`` others below it, or the :func:`continuum`; never above it.

    It is known to be at least ``low``, and is wanted to the absolute ``precision``.
    """
    high, nothing = continuum(ladder) * (1 - 1e-15), np.empty((2, 0))
    if high <= low or (ladder.floor == OPEN and _shoot(ladder, high, nothing)[0] <= index):
        return continuum(ladder)
    while high - low > max(precision, 1e-15 * high):
        middle = math.sqrt(low) * math.sqrt(high)
        if _shoot(ladder, middle, nothing)[0] <= index:
            low = middle
        else:
            high = middle
    return low


@jit
def _log_masses(ladder: Ladder) -> Floats:
    """The log of the speed density at each rung, up to a constant."""
    logs = np.zeros(len(ladder.width) + 1)
    for i in range(len(ladder.width)):
        if not ladder.discrete:
            logs[i + 1] = logs[i] + 2 * ladder.tilt[i]
        elif i:
            logs[i + 1] = logs[i] - math.log(ladder.tilt[i])
    return logs


@jit
def _residues(ladder: Ladder, rate: float, rungs: Integers, found: Floats) -> float:
    """Write each start's sign, log residue and log ``|g|``; return their relative error.

    Shooting is stable only towards the eigenfunction's peak, so it is done from both ends.
    """
    cells = len(ladder.width)
    rising, falling, masses = np.empty((2, cells)), np.empty((2, cells)), _log_masses(ladder)
    _shoot(ladder, rate, rising)
    left, right, log, peak, height = 1.0, 0.0, 0.0, 0, -math.inf
    for i in range(cells - 1, -1, -1):
        a, b, c, d, gain = transfer(ladder.width[i], ladder.tilt[i], ladder.discrete, -rate)
        left, right = left * a + right * c, left * b + right * d
        size = abs(left * b) + abs(right)
        left, right, log = left / size, right / size, log + gain + math.log(size)
        falling[0, i], falling[1, i] = right, log + math.log(abs(right))
        rising[1, i] += math.log(abs(rising[0, i]))
        if rising[1, i] + falling[1, i] > height:
            peak, height = i, rising[1, i] + falling[1, i]

    step, nothing = rate * (0.5 if rate == SLOWEST else 1e-6), np.empty((2, 0))
    _, before, log = _shoot(ladder, rate - step, nothing)
    _, after, other = _shoot(ladder, rate + step, nothing)
    after *= math.exp(other - log)
    for k in range(len(rungs)):
        i = min(rungs[k], peak)
        sign, size = np.sign(rising[0, i]), rising[1, i]
        if rungs[k] > peak:
            sign *= np.sign(falling[0, rungs[k]] * falling[0, peak])
            size += falling[1, rungs[k]] - masses[rungs[k]] - falling[1, peak] + masses[peak]
        found[0, k], found[2, k] = sign * np.sign(before - after), size
        found[1, k] = size - log - math.log(abs(before - after)) + math.log(2 * step)
    return 1e-9 + (0.0 if rate == SLOWEST else ((before + after) / (before - after)) ** 2)


@jit
def add_mode(ladder: Ladder, rungs: Integers, index: int, modes: Floats) -> None:
    """Fill ``modes[index]``, by start.

    Its rows are the rate; the sign; the logs of the weights in the density and in the survival
    function; their relative error; and the log of a bound on the weights of any later mode. Past
    the last mode, the sign is 0.
    """
    rate = eigenvalue(ladder, index, modes[index - 1, 0, 0] if index else SLOWEST, 0.0)
    found, masses, error = np.zeros((3, len(rungs))), _log_masses(ladder), 0.0
    if rate < continuum(ladder) * (1 - 1e-5):
        error = _residues(ladder, rate, rungs, found)
    if index and rate == SLOWEST:
        error = math.inf
    for k in range(len(rungs)):
        mode = modes[index, :, k]
        mode[0], mode[1], mode[2], mode[4] = rate, found[0, k], found[1, k], error
        mode[3] = found[1, k] - math.log(rate)
        if rate == SLOWEST:
            # g(top) is linear in s here, and 1 at 0 unless the foot lets paths go.
            mode[3] = found[2, k] if ladder.floor != OPEN or ladder.tilt[0] > 0 else math.nan
        mode[5] = 0.5 * (masses[-1] - masses[rungs[k]]) + math.log(1e3)


@jit
def sum_modes(modes: Floats, time: float, density: bool) -> tuple[float, float, float]:
    """The log density or survival function from one start's modes, and two relative errors.

    The first error is that of the terms, and the second that of leaving out later ones.
    """
    row, top = 2 if density else 3, -math.inf
    for mode in modes:
        if mode[1]:
            top = max(top, mode[row] - mode[0] * time)
    total = error = 0.0
    for mode in modes:
        if mode[1]:
            term = math.exp(mode[row] - mode[0] * time - top)
            total, error = total + mode[1] * term, error + mode[4] * term
    if not total > 0:
        return -math.inf, 0.0, math.inf
    log, rate = top + math.log(total), modes[-1, 0]
    rest = modes[-1, 5] - rate * time + (math.log(rate) if density else 0.0)
    return log, error / total, math.exp(rest - log) if rate * time > 1 else math.inf
