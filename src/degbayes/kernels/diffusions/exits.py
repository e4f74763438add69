"""Exit times for many ladders at once, one for each posterior draw.

Each kernel returns logs and their errors, indexed by those two, draw, start, time and quantity.
"""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, jit
from degbayes.kernels.diffusions.contour import CDF, PDF, SF, invert, record, record_tail
from degbayes.kernels.diffusions.ladder import Ladder
from degbayes.kernels.diffusions.modes import SLOWEST, add_mode, eigenvalue, sum_modes
from degbayes.kernels.diffusions.moments import log_fates, log_moments
from degbayes.kernels.special import log_add

_MAX_MODES = 150
# The late parabola needs this much room, in units of 1 / time, between its two singularities.
_ROOM = 4.0


@jit
def _law(ladder: Ladder, rungs: Integers, times: Floats, tolerance: float, table: Floats) -> None:
    """Try the early parabola, the late one and the sum of modes, until one of them serves."""
    never, edge, known = log_fates(ladder, rungs)[0], -1.0, 0
    modes = np.empty((0, 6, len(rungs)))
    for k in range(len(rungs)):
        for m in range(len(times)):
            entry, time = table[k, m], times[m]
            for late in range(2):
                if max(entry[1, SF], entry[1, CDF], entry[1, PDF]) < tolerance:
                    break
                if late and edge < 0:
                    edge = eigenvalue(ladder, 0, SLOWEST, 0.01 / times.max())
                if not late or _ROOM < edge * time < 1e13:
                    invert(ladder, rungs, times, k, m, edge * late, never, tolerance, table)
            for what in (PDF, SF):
                while entry[1, what] >= tolerance:
                    if known:
                        log, error, rest = sum_modes(modes[:known, :, k], time, what == PDF)
                        if what == PDF:
                            record(entry, PDF, log, error + rest)
                        else:
                            whole = log_add(log, never[k])
                            record_tail(entry, SF, whole, (error + rest) * math.exp(log - whole))
                        if rest < 0.1 * tolerance or known == _MAX_MODES:
                            break
                        if not modes[known - 1, 1, k]:
                            break
                    else:
                        modes = np.empty((_MAX_MODES, 6, len(rungs)))
                    add_mode(ladder, rungs, known, modes)
                    known += 1


@jit
def laws(
    widths: Floats,
    tilts: Floats,
    floors: Floats,
    discrete: bool,
    rungs: Integers,
    times: Floats,
    tolerance: float,
) -> Floats:
    """The survival function, distribution function and density, at finite times above 0."""
    found = np.empty((2, len(floors), len(rungs), len(times), 3))
    table = np.empty((len(rungs), len(times), 2, 3))
    for draw in range(len(floors)):
        table[:, :, 0], table[:, :, 1] = math.nan, math.inf
        ladder = Ladder(widths[draw], tilts[draw], floors[draw], discrete)
        _law(ladder, rungs, times, tolerance, table)
        for k, m, row, what in np.ndindex(table.shape):
            found[row, draw, k, m, what] = table[k, m, row, what]
    return found


@jit
def fates(widths: Floats, tilts: Floats, floors: Floats, discrete: bool, rungs: Integers) -> Floats:
    """The survival and distribution functions at the end of time."""
    found = np.zeros((2, len(floors), len(rungs), 1, 2))
    for draw in range(len(floors)):
        logs = log_fates(Ladder(widths[draw], tilts[draw], floors[draw], discrete), rungs)
        for row, k in np.ndindex(logs.shape):
            found[0, draw, k, 0, row] = logs[row, k]
    return found


@jit
def moments(
    widths: Floats, tilts: Floats, floors: Floats, discrete: bool, rungs: Integers
) -> Floats:
    """The mean and the variance."""
    found = np.zeros((2, len(floors), len(rungs), 1, 2))
    for draw in range(len(floors)):
        logs = log_moments(Ladder(widths[draw], tilts[draw], floors[draw], discrete), rungs)
        for row, k in np.ndindex(logs.shape):
            found[0, draw, k, 0, row] = logs[row, k]
    return found


@jit
def rates(widths: Floats, tilts: Floats, floors: Floats, discrete: bool, rungs: Integers) -> Floats:
    """The limit of the hazard, which is the same from every start."""
    found = np.zeros((2, len(floors), len(rungs), 1, 1))
    for draw in range(len(floors)):
        ladder = Ladder(widths[draw], tilts[draw], floors[draw], discrete)
        logs = log_moments(ladder, np.zeros(1, np.int64))
        log_rate, error = -0.5 * logs[1, 0], 0.0
        if logs[0, 0] < -math.log(SLOWEST):
            log_rate = math.log(eigenvalue(ladder, 0, SLOWEST, 0.0))
        elif logs[0, 0] < math.inf:
            # From the foot, the mean and variance are the sums of 1 / rate and of its square.
            error = abs(logs[0, 0] + log_rate)
        found[0, draw], found[1, draw] = log_rate, error
    return found
