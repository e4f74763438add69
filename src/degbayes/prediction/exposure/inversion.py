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
_MAX_NODES = 5120
_BEND = 0.4
_BENT_NODES = 100, 200, 400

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
    centre, peak, spacing = _crossing(log_transform, limit, scale)
    result = np.full(len(rows), np.nan)

    def terms_at(nodes: Integers) -> Complexes:
        tilts = centre[rows, None].astype(complex) + 1j * spacing[rows, None] * nodes
        with np.errstate(all="ignore"):
            return np.exp(log_transform(rows, tilts) - peak[rows, None]) * weight(rows, tilts)

    terms = terms_at(np.arange(40))
    terms[:, 0].real /= 2
    terms[:, 0].imag /= 2
    while True:
        count = terms.shape[1]
        with np.errstate(all="ignore"):
            long_enough = _dies_away(terms)
            # Atoms and corners elsewhere keep the terms alive, but only make them oscillate.
            kept = np.where(long_enough[:, None], 1.0, taper(count))
            last = terms @ (taper(count) - np.pad(taper(count // 2), (0, count // 2)))
            total, fine_enough = _trapezoid(terms * kept)
            long_enough |= np.abs(last) < 1e-8 * np.abs(total)
            value = peak[rows] + np.log(np.abs(total) * spacing[rows] / np.pi)
        # The peak bounds the probability, and this far out rounding defeats any rule.
        hopeless = peak[rows] < -1e5
        done = fine_enough & long_enough
        result[rows] = np.where(done, value, np.where(hopeless, peak[rows], np.nan))
        open_ = ~done & ~hopeless & np.isfinite(total)
        if not open_.any() or count >= _MAX_NODES:
            return result

        # Either halve the spacing or double the length, and keep the old nodes.
        rows, halved, old = rows[open_], long_enough[open_, None], terms[open_]
        spacing[rows[halved[:, 0]]] /= 2
        new = terms_at(np.where(halved, 2 * np.arange(count) + 1, count + np.arange(count)))
        terms = np.where(
            halved, np.dstack([old, new]).reshape(len(rows), -1), np.hstack([old, new])
        )


def invert_bent(
    log_transform: Transform,
    weight: Callable[[Integers, Complexes], Complexes],
    limit: Floats,
    scale: Floats,
    rise: Floats,
) -> Floats:
    """Like :func:`invert`, along a hyperbola that opens towards the decay of ``exp(-tilt * rise)``.

    This serves a process so noisy that its own transform dies away too slowly along a line.
    """
    rows = np.arange(len(limit))
    centre, peak, spacing = _crossing(log_transform, limit, scale)
    size, bend = 3 * spacing[:, None], _BEND * np.sign(rise)[:, None]
    with np.errstate(all="ignore"):
        reach = np.arcsinh(np.minimum(50 / np.abs(bend * size * rise[:, None]), 1e30)) + 1
    result = np.full(len(rows), np.nan)
    for count in _BENT_NODES:
        step = reach[rows] / count
        y = step * np.arange(count)
        with np.errstate(all="ignore"):
            tilts = centre[rows, None] + size[rows] * (
                1j * np.sinh(y) + bend[rows] * (np.cosh(y) - 1)
            )
            terms = np.exp(log_transform(rows, tilts) - peak[rows, None]) * weight(rows, tilts)
            terms *= step * size[rows] * (np.cosh(y) - 1j * bend[rows] * np.sinh(y))
            terms[:, 0] /= 2
            total, fine_enough = _trapezoid(terms)
            sound = _dies_away(terms)
            result[rows] = np.where(
                sound & fine_enough, peak[rows] + np.log(np.abs(total) / np.pi), np.nan
            )
        if len(rows := rows[sound & ~fine_enough]) == 0:
            break
    return result


def _crossing(
    log_transform: Transform, limit: Floats, scale: Floats
) -> tuple[Floats, Floats, Floats]:
    """The saddle point, the log transform there, and a spacing of nodes that suits it."""
    rows = np.arange(len(limit))
    with np.errstate(all="ignore"):
        centre = _saddle(log_transform, limit, scale)
        peak = log_transform(rows, centre[:, None].astype(complex))[:, 0].real
        room = np.minimum(np.abs(centre), np.abs(limit - centre))
        probe = 0.1 * room
        drop = peak - log_transform(rows, (centre + 1j * probe)[:, None])[:, 0].real
        width = probe / np.sqrt(2 * np.fmax(drop, 1e-12))
    return centre, peak, np.minimum(0.6 * width, 0.25 * room)


def _dies_away(terms: Complexes) -> np.ndarray:
    last = np.abs(terms[:, -terms.shape[1] // 10 :]).max(axis=1)
    return last < 1e-9 * np.abs(terms.real.sum(axis=1))


def _trapezoid(terms: Complexes) -> tuple[Floats, np.ndarray]:
    """The sum, and whether it has kept its digits and agrees with that of every other node."""
    total = terms.real.sum(axis=1)
    agrees = np.abs(2 * terms.real[:, ::2].sum(axis=1) / total - 1) < 1e-4
    return total, agrees & (np.abs(terms).sum(axis=1) < 1e6 * np.abs(total))


def _saddle(log_transform: Transform, limit: Floats, scale: Floats) -> Floats:
    """Minimise ``transform / |tilt|`` over real tilts, by golden section on a log-like scale."""
    rows = np.arange(len(limit))

    def tilt(y: Floats) -> Floats:
        return np.sign(limit) / (scale * np.exp(-y) + (1 + 1e-9) / np.abs(limit))

    def height(y: Floats) -> Floats:
        logs = log_transform(rows, tilt(y)[:, None].astype(complex))[:, 0].real
        return np.where(np.isnan(logs), np.inf, logs - np.log(np.abs(tilt(y))))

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
