"""Passage under noise, as a race between the speed that an environment makes and that needed.

The threshold has been reached if the mean speed ``M`` is at least ``N``, the mean speed at which
the process would just reach it. The two are independent, so the chance is the integral of
``P(M >= x)`` against the law of ``N``. That tail comes from ``rays`` and
is dear, so its log is interpolated on panels, and only where it matters.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from degbayes.kernels.compiling import Floats
from degbayes.prediction.exposure import rays
from degbayes.prediction.numerics import log_between, log_distance, log_sum

_TOLERANCE = 1e-5
_MAX_PANELS = 120
_KNOTS = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 9))
_GAUSS, _GAUSS_WEIGHTS = legendre.leggauss(12)
_NODES = (np.linspace(-15, 15, 16)[:, None] + _GAUSS).ravel() / 16
_LOG_WEIGHTS = np.log(np.tile(_GAUSS_WEIGHTS, 16) / 16)
_FINE, _COARSE = (
    chebyshev.chebvander(_NODES, len(knots) - 1)
    @ np.linalg.inv(chebyshev.chebvander(knots, len(knots) - 1))
    for knots in (_KNOTS, _KNOTS[::2])
)


class Needed(NamedTuple):
    """The law of ``N``: its log sf and log cdf, its log density, and where its bulk lies."""

    log_tails: Callable[[Floats], Floats]
    log_density: Callable[[Floats], Floats]
    centre: float
    width: float


class _Panel(NamedTuple):
    low: float
    high: float
    log_mass: float
    log_value: float = -np.inf
    #: Infinite until the panel has been integrated.
    log_error: float = np.inf


def log_race(generator: Floats, speeds: Floats, law: Floats, needed: Needed, won: bool) -> float:
    """Return ``log P(M >= N)`` if ``won``, else its complement's; NaN if it does not settle.

    ``generator`` is in units of the horizon.
    """
    known: dict[float, float] = {}

    def log_tail(speed: float) -> tuple[float, float]:
        tails, error = rays.log_tails(generator, speeds - speed, law)
        known[speed], share = tails[int(won)], min(tails[1 - won] - tails[int(won)], 0.0)
        return known[speed], share + np.log(error + 1e-300)

    def panel(low: float, high: float) -> _Panel:
        ends = needed.log_tails(np.array([low, high])).T
        return _Panel(low, high, float(log_between(*ends)))

    def integrated(piece: _Panel) -> _Panel:
        # An atom at an edge belongs to neither side's limit.
        inner = np.nextafter(piece.low, piece.high), np.nextafter(piece.high, piece.low)
        middle, half = (piece.low + piece.high) / 2, (piece.high - piece.low) / 2
        knots = np.clip(middle + half * _KNOTS, *inner)
        logs, doubts = np.transpose([log_tail(x) for x in knots])
        if logs.min() == -np.inf:
            return piece._replace(log_error=piece.log_mass + logs.max())
        weights = needed.log_density(middle + half * _NODES) + _LOG_WEIGHTS + np.log(half)
        fine, coarse = (
            np.clip(curve, logs.min(), logs.max()) for curve in (_FINE @ logs, _COARSE @ logs[::2])
        )
        errors = (
            log_sum(weights + log_distance(fine, coarse)),
            log_distance(log_sum(weights), piece.log_mass) + logs.max(),
            log_sum(weights + fine) + doubts.max(),
        )
        return piece._replace(
            log_value=float(log_sum(weights + fine)), log_error=float(log_sum(np.array(errors)))
        )

    def log_error(piece: _Panel) -> float:
        """The tail is monotone, so a value to one side of a panel bounds it within."""
        beside = [v for x, v in known.items() if (x <= piece.low if won else x >= piece.high)]
        return min(piece.log_error, piece.log_mass + min(beside, default=0.0))

    bulk = needed.centre + needed.width * np.array([-40, -8, 8, 40])
    edges = np.unique(np.clip(np.append(speeds, bulk), speeds[0], speeds[-1]))
    certain = needed.log_tails(edges[[0 if won else -1]])[int(won), 0]
    panels = [panel(*ends) for ends in pairwise(edges)]
    for _ in range(_MAX_PANELS):
        total = log_sum(np.array([certain, *(piece.log_value for piece in panels)]))
        errors = np.array([log_error(piece) for piece in panels])
        # Far below the smallest double, only the log matters.
        slack = 0.02 * np.clip(-total - 750, 0, 1e300)
        if log_sum(errors) <= total + np.log(_TOLERANCE) + slack:
            return float(total)
        worst = panels.pop(errors.argmax())
        if worst.log_error == np.inf:
            panels.append(integrated(worst))
        else:
            middle = (worst.low + worst.high) / 2
            panels += [panel(worst.low, middle), panel(middle, worst.high)]
    return np.nan
