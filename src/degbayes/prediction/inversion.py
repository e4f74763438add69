"""Expectations over a switching environment's exposure, by inverting a transform.

With ``psi`` the process's cumulant, the increment over a horizon ``h`` has the transform
``belief @ expm((Q + psi(tilt) V) h) @ 1``. Its inverse is a trapezoid sum along a vertical line
through the saddle point, where nothing cancels, so a small probability keeps its digits. The
cost does not grow with the number of jumps.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.exposure import Complexes

_GOLDEN = (np.sqrt(5) - 1) / 2
_MAX_NODES = 2048

#: Log of the transform, including ``exp(-tilt * rise)``, for the given rows and rows of tilts.
type Transform = Callable[[Integers, Complexes], Complexes]


def taper(count: int) -> Floats:
    """Weights that fall smoothly from 1 to 0 over ``count`` terms of a Fourier series.

    A series cut off this way converges fast wherever its sum is smooth, whatever lies elsewhere.
    """
    return special.erfc(12 * (np.arange(count) / count - 0.55)) / 2


def invert(
    log_transform: Transform,
    weight: Callable[[Integers, Complexes], Complexes],
    limit: Floats,
    scale: Floats,
) -> Floats:
    """Return the log of ``|integral of transform * weight| / (2 pi)`` along the line, by row.

    The line crosses the real axis between 0 and the signed ``limit``. ``scale`` is at least the
    increment's standard deviation. A row that does not converge gives NaN.
    """
    rows = np.arange(len(limit))
    centre = _saddle(log_transform, limit, scale)
    peak = log_transform(rows, centre[:, None].astype(complex))[:, 0].real

    room = np.minimum(np.abs(centre), np.abs(limit - centre))
    probe = 0.1 * room
    drop = peak - log_transform(rows, (centre + 1j * probe)[:, None])[:, 0].real
    width = probe / np.sqrt(2 * np.fmax(drop, 1e-12))
    spacing = np.minimum(0.6 * width, 0.25 * room)

    result = np.full(len(rows), np.nan)
    count = 40
    while len(rows) and count <= _MAX_NODES:
        tilts = centre[rows, None] + 1j * spacing[rows, None] * np.arange(count)
        with np.errstate(all="ignore"):
            terms = np.exp(log_transform(rows, tilts) - peak[rows, None]) * weight(rows, tilts)
            terms[:, 0] /= 2
            total = terms.real.sum(axis=1)
            fine_enough = np.abs(2 * terms.real[:, ::2].sum(axis=1) / total - 1) < 1e-4
            long_enough = np.abs(terms[:, -count // 10 :]).max(axis=1) < 1e-9 * np.abs(total)
            value = peak[rows] + np.log(np.abs(total) * spacing[rows] / np.pi)
        # The peak bounds the probability, and this far out rounding defeats any rule.
        hopeless = peak[rows] < -1e5
        done = fine_enough & long_enough
        result[rows] = np.where(done, value, np.where(hopeless, peak[rows], np.nan))
        spacing[rows[long_enough]] /= 2
        rows, count = rows[~done & ~hopeless], 2 * count
    return result


def _saddle(log_transform: Transform, limit: Floats, scale: Floats) -> Floats:
    """Minimise ``transform / |tilt|`` over real tilts, by golden section on a log-like scale."""
    rows = np.arange(len(limit))

    def tilt(y: Floats) -> Floats:
        return np.sign(limit) / (scale * np.exp(-y) + (1 + 1e-9) / np.abs(limit))

    def height(y: Floats) -> Floats:
        return log_transform(rows, tilt(y)[:, None].astype(complex))[:, 0].real - np.log(
            np.abs(tilt(y))
        )

    # The two ends swap freely: the best point so far always lies nearer to ``near``.
    near, far = np.full(len(rows), -3.0), np.full(len(rows), 30.0)
    best = far + _GOLDEN * (near - far)
    lowest = height(best)
    for _ in range(20):
        trial = near + _GOLDEN * (far - near)
        value = height(trial)
        better = value < lowest
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, lowest = np.where(better, trial, best), np.where(better, value, lowest)
    return tilt(best)
