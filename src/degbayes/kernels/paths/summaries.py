"""A few numbers that describe a fleet's paths, whatever made them.

They are of each step's rate of growth, on a scale that is logarithmic for large rates. A quadratic
trend, in the age or in the level, is taken out first.
"""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, inlined, jit

GROWTH, CURVATURE, SPREAD, SCATTER, SKEWNESS, KURTOSIS, MEMORY = range(7)
_LAGS = (1, 2, 3, 5, 8)
_SHARES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
COUNT = 47
_TINY = 1e-12


@inlined
def _log_root(square: float) -> float:
    return 0.5 * math.log(square + _TINY)


@jit
def _correlation(x: Floats, y: Floats, unit: Floats, lag: int) -> float:
    """Between centred ``x``, and centred ``y`` some steps later in the same unit."""
    cross = first = second = 0.0
    for s in range(len(x) - lag):
        if unit[s] == unit[s + lag]:
            cross += x[s] * y[s + lag]
            first, second = first + x[s] ** 2, second + y[s + lag] ** 2
    return cross / (math.sqrt(first * second) + _TINY)


@jit
def _runs(x: Floats, unit: Floats, side: float, out: Floats) -> None:
    """The mean and the scatter of the runs on one side of 0, and the share of single ones."""
    count = total = squares = singles = run = 0.0
    for s in range(len(x)):
        run += side * x[s] > 0
        last = s + 1 == len(x) or unit[s + 1] != unit[s]
        if run > 0 and (last or side * x[s + 1] <= 0):
            count, total, squares = count + 1, total + run, squares + run**2
            singles, run = singles + (run == 1), 0.0
    out[0], out[2] = math.log((total + 1) / (count + 1)), singles / (count + 1)
    out[1] = math.log((squares * count + 1) / (total**2 + 1))


@jit
def _detrend(y: Floats, x: Floats) -> tuple[float, float]:
    """Take a quadratic in centred ``x`` out of centred ``y``; return its coefficients."""
    square = x * x
    square -= square.mean()
    square -= x * (square * x).sum() / ((x * x).sum() + _TINY)
    slope = (x * y).sum() / ((x * x).sum() + _TINY)
    bend = (square * y).sum() / ((square * square).sum() + 1e-6)
    y -= slope * x + bend * square
    return slope, bend


@jit
def _summarise(table: Floats, on_level: bool, means: Floats, out: Floats) -> None:
    rate, y, age, level, unit = table[0], table[1].copy(), table[2], table[3], table[4]
    age, level, steps = age - age.mean(), level - level.mean(), len(y)
    out[GROWTH] = y.mean()
    y -= out[GROWTH]
    counts, totals = np.zeros(len(means)), np.zeros((2, len(means)))
    x, other = (level, age) if on_level else (age, level)
    slope, out[11] = _detrend(y, x)
    for s in range(steps):
        u = int(unit[s])
        counts[u] += 1
        totals[0, u] += y[s]
        totals[1, u] += x[s]
    means[:] = totals[0] / np.maximum(counts, 1)
    own, along = np.empty(steps), np.empty(steps)
    for s in range(steps):
        u = int(unit[s])
        own[s], along[s] = y[s] - means[u], x[s] - totals[1, u] / counts[u]
    out[CURVATURE] = slope + (own * along).sum() / ((along * along).sum() + _TINY)

    between, square = (counts * means**2).sum() / steps, own * own
    within = square.mean()
    out[SPREAD], out[SCATTER] = _log_root(between), _log_root(within)
    out[SKEWNESS] = (square * own).mean() / (within**1.5 + _TINY)
    out[KURTOSIS] = math.log((square * square).mean() / (within**2 + _TINY) + _TINY)
    for k, lag in enumerate(_LAGS):
        out[MEMORY + k] = _correlation(own, own, unit, lag)
    out[12] = (counts * means**3).sum() / steps / (between**1.5 + _TINY)
    size = np.abs(y) - np.abs(y).mean()
    for k, (first, second, lag) in enumerate(
        ((y, y, 1), (y, y, 3), (size, size, 1), (y, size, 1), (size, y, 1), (y, other, 0))
    ):
        out[13 + k] = _correlation(first, second, unit, lag)
    out[19], out[20] = _correlation(size, age, unit, 0), _correlation(size, level, unit, 0)
    _runs(y, unit, 1.0, out[21:24])
    _runs(y, unit, -1.0, out[24:27])

    changes, pairs = np.zeros(steps), 0
    for s in range(1, steps):
        if unit[s] == unit[s - 1]:
            changes[pairs], pairs = abs(y[s] - y[s - 1]), pairs + 1
    changes, ordered = np.sort(changes[: max(pairs, 1)]), np.sort(y)
    for k, share in enumerate(_SHARES):
        out[27 + k] = ordered[int(share * steps)]
        out[34 + k] = math.log(changes[int(share * len(changes))] + 1e-4)
    out[41], out[42], out[43] = (rate < 0).mean(), (rate == 0).mean(), math.log(steps)
    out[44], out[45], out[46] = math.asinh(rate.mean()), _log_root(rate.var()), slope


@jit
def summarise(
    time: Floats, level: Floats, scales: Floats, on_level: bool, logarithmic: bool
) -> tuple[Floats, Floats]:
    """The summaries of each fleet, and its units' mean residuals. A fleet with no step has NaN.

    ``time`` and ``level`` are indexed by fleet, unit and reading, and a record ends before its
    first entry that is not finite. ``scales`` holds a typical rate, with the sign of growth, a
    typical age and a typical level. With ``logarithmic``, the trend is in the level's logarithm.
    """
    fleets, units, length = time.shape
    found, means = np.full((fleets, COUNT), np.nan), np.zeros((fleets, units))
    table = np.empty((5, units * length))
    for f in range(fleets):
        s = 0
        for u in range(units):
            for k in range(1, length):
                gap, start = time[f, u, k] - time[f, u, k - 1], level[f, u, k - 1] / scales[2]
                rate = (level[f, u, k] - level[f, u, k - 1]) / (gap * scales[0])
                if not (abs(rate) < 1e30 and 0 < gap < math.inf):
                    break
                table[0, s], table[1, s], table[4, s] = rate, math.asinh(rate), u
                table[2, s] = (time[f, u, k] - gap / 2) / scales[1]
                table[3, s] = math.log(abs(start) + _TINY) if logarithmic else math.asinh(start)
                s += 1
        if s:
            _summarise(table[:, :s].copy(), on_level, means[f], found[f])
    return found, means
