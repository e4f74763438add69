"""The law of a switching environment's mean speed, with no noise to smooth it.

In the exposure this law has atoms and kinks, which defeat an inversion in that variable. But for
a fixed speed ``x``, the chance that the mean speed up to ``t`` exceeds ``x`` is an entire function
of ``t``. Its Laplace transform is known (:mod:`~degbayes.kernels.flows.returns`), and is inverted
along a vertical line just right of the saddle point, with Euler's summation. The cost grows only
as the logarithm of the number of jumps.

Time is in units of the horizon here: ``generator`` is ``Q t``, and ``drifts`` are ``v - x``.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from degbayes.kernels.compiling import Floats
from degbayes.kernels.flows.decay import steepest_decay
from degbayes.kernels.flows.graph import reachability
from degbayes.kernels.flows.returns import occupation_transform
from degbayes.prediction.numerics import reconcile

_GOOD = 1e-7
_SADDLES = 2.0 ** np.arange(8)
# A line this far right of the saddle damps the alias at 5 t by exp(-24); rounding grows by exp(6).
_MARGIN = 6.0
_EULER = special.comb(12, np.arange(13)) / 2**12
_MAX_TERMS = 400


class Estimate(NamedTuple):
    """The log of a positive quantity, and an estimate of that quantity's relative error."""

    log: float
    error: float


def log_tails(generator: Floats, drifts: Floats, law: Floats) -> tuple[Floats, float]:
    """Log chances that the mean drift is below 0 and that it is not; the smaller one's error."""
    sides, ones = (-_signed(drifts), _signed(drifts)), np.ones(len(law))
    first = int(np.argmin([_decay(generator, side)[1] for side in sides]))
    found = {first: _estimate(generator, sides[first], law, ones, density=False)}
    if found[first].log > np.log(0.9):
        found[1 - first] = _estimate(generator, sides[1 - first], law, ones, density=False)
    side = min(found, key=lambda k: found[k].log)
    tails = np.zeros(2)
    tails[side] = found[side].log
    return reconcile(tails), found[side].error


def log_density(generator: Floats, drifts: Floats, law: Floats, ends: Floats) -> Estimate:
    """Log density of the mean drift at 0, with each path weighted by ``ends[X_t]``."""
    return _estimate(generator, _signed(drifts), law, ends, density=True)


def _signed(drifts: Floats) -> Floats:
    """Count a drift of exactly 0 as the slightest rise, which puts its atom in the upper tail."""
    return np.where(drifts == 0, 1e-20 * np.abs(drifts[drifts != 0]).min(initial=1.0), drifts)


def _decay(generator: Floats, drifts: Floats) -> tuple[float, float]:
    size, ticks = np.abs(drifts), 1 + np.abs(generator).max()
    return steepest_decay(
        generator, drifts, np.log(1e-3 / size.max()), np.log(100 * ticks**2 / size.min())
    )


def _estimate(
    generator: Floats, drifts: Floats, law: Floats, ends: Floats, density: bool
) -> Estimate:
    reach = reachability(generator)
    possible = reach[law > 0].any(axis=0)

    def ending_in(last: np.ndarray) -> Estimate:
        kept = possible & reach[:, last].any(axis=1)
        rises = drifts[kept] > 0
        if not rises.any() or (density and rises.all()):
            return Estimate(-np.inf, 0.0)
        chain = generator[np.ix_(kept, kept)], drifts[kept], law[kept], (ends * last)[kept]
        with np.errstate(all="ignore"):
            return _invert(*chain, density)

    whole, classes = ending_in(possible), np.unique((reach & reach.T)[possible], axis=0)
    if whole.error < _GOOD or len(classes) == 1:
        return whole
    # Paths that end in different classes can have saddle points far apart.
    logs, errors = np.transpose([ending_in(last) for last in classes])
    if (total := np.logaddexp.reduce(logs)) == -np.inf:
        return Estimate(-np.inf, 0.0)
    parts = Estimate(total, float(np.exp(logs - total) @ errors))
    return parts if parts.error < whole.error else whole


def _invert(
    generator: Floats, drifts: Floats, law: Floats, ends: Floats, density: bool
) -> Estimate:
    tilt, edge = _decay(generator, drifts)
    if density and (other := _decay(generator, -drifts))[1] < edge:
        tilt, edge = -other[0], other[1]

    def transform(offsets: np.ndarray) -> np.ndarray:
        return occupation_transform(generator, drifts, law, ends, tilt, edge + offsets, density)

    heights = _SADDLES + np.log(transform(_SADDLES + 0j).real)
    if (heights == -np.inf).all():
        return Estimate(-np.inf, 0.0)
    line = _SADDLES[heights.argmin()] + _MARGIN
    alias = line * np.exp(heights.min() - line - 4 * _MARGIN)
    rounding = 1e-16 * (10 + np.abs(generator).max())

    # A cycle of many states can ring, at frequencies that grow with their number.
    values, count = np.empty(0, dtype=complex), 24 + len(law)
    while True:
        values = np.append(
            values, transform(line + 0.5j * np.pi * np.arange(len(values), 2 * count))
        )
        terms = (values * np.array([1, 1j, -1, -1j])[np.arange(2 * count) % 4]).real / 2
        terms[0] /= 2
        *earlier, total = np.convolve(terms.cumsum()[1::2], _EULER, mode="valid")[-4:]
        unsettled = np.abs(np.subtract(earlier, total)).max()
        floor = alias + rounding * np.abs(values).max()
        if not unsettled > max(1e-9 * total, floor) or 2 * count > _MAX_TERMS:
            break
        count *= 2
    # A sum lost in its own error still bounds the answer.
    size = max(total, unsettled + floor)
    if not 0 < size < np.inf:
        return Estimate(edge, 1.0)
    return Estimate(edge + line + np.log(size), (unsettled + floor) / size)
