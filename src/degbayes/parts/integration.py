"""``Phi`` and its inverse for a law that gives only its growth, in either namespace."""

import math
from collections.abc import Callable

import numpy as np

from degbayes.parts.base import Array, Namespace, log1prel

#: From levels above 0 to the log of the growth there.
type LogGrowth = Callable[[Array], Array]

_RULES = {order: np.polynomial.legendre.leggauss(order) for order in (4, 12, 16, 48)}
_NODES_AT_ONCE = 4
_LOG_STEEPEST = 200.0
_GRAPH_ITERATIONS, _MAX_ITERATIONS = 6, 100


def integrate(xp: Namespace, log_growth: LogGrowth, start: Array, end: Array) -> Array:
    """The integral of ``1 / g``, by a Gauss-Legendre rule in the log of the level."""
    span = xp.log(end / start)
    if xp is np:
        widest = np.abs(span, where=np.isfinite(span), out=np.zeros(np.shape(span))).max(initial=0)
        points, weights = _RULES[4 if widest < 0.06 else 12 if widest < 0.5 else 48]
    else:
        points, weights = _RULES[16]
    # The nodes go on an axis ahead of all that the levels and the parameters have.
    shape = (-1, *[1] * max(span.ndim, log_growth(start).ndim))
    total, at_once = 0.0, _NODES_AT_ONCE if xp is np else len(points)
    for first in range(0, len(points), at_once):
        x, w = (a[first : first + at_once].reshape(shape) for a in (points, weights))
        level = start * xp.exp(span * (1 + x) / 2)
        total = total + (w * level * _slowness(xp, log_growth(level))).sum(axis=0)
    return total * span / 2


def _slowness(xp: Namespace, log_growth: Array) -> Array:
    return xp.exp(-xp.clip(log_growth, -_LOG_STEEPEST, _LOG_STEEPEST))


def invert(
    xp: Namespace, log_growth: LogGrowth, start: Array, rise: Array, floor: Array, ceiling: Array
) -> Array:
    """The level at which :func:`integrate` gives ``rise``; 0 or infinity beyond the two ends.

    Each step solves the power law that matches ``g`` at the current level, and bisects if that
    leaves the bracket. A graph takes a fixed number of steps, and gives NaN if they do not do.
    """
    over = rise >= integrate(xp, log_growth, start, ceiling)
    ended = over | (rise < integrate(xp, log_growth, start, floor))
    left = xp.where(ended, 0.0, rise)
    level, low, high = start + 0 * left, floor, ceiling
    for _ in range(_MAX_ITERATIONS if xp is np else _GRAPH_ITERATIONS):
        low, high = xp.where(left > 0, level, low), xp.where(left < 0, level, high)
        here = log_growth(level)
        straight = left / (level * _slowness(xp, here))
        bend = (1 - (here - log_growth(level * (1 - 1e-6))) / 1e-6) * straight
        step = straight * log1prel(xp, xp.where(bend > -1, bend, 0.0))
        guess = level * xp.exp(xp.clip(step, -50, 50))
        inside = (bend > -1) & (guess >= low * (1 - 1e-9)) & (guess <= high * (1 + 1e-9))
        before, level = level, xp.where(inside, guess, xp.sqrt(low * high))
        left = xp.where(ended, 0.0, rise - integrate(xp, log_growth, start, level))
        if xp is np and not (np.abs(level / before - 1) > 1e-9).any():
            break
    level = xp.where(xp.abs(level / before - 1) < 1e-3, level, math.nan)
    return xp.where(ended, xp.where(over, math.inf, 0.0), level)
