"""Small numerical tools, mostly for quantities held as logarithms."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np
import scipy

from degbayes.errors import ComputationError, QuestionError

if TYPE_CHECKING:
    from degbayes.kernels.compiling import Floats, Integers

_MAX_ITERATIONS = 200
_MAX_THREADS = 4


def in_threads[T, R](function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map over the items on several cores, which works because the kernels release the GIL."""
    workers = min(len(items), os.cpu_count() or 1, _MAX_THREADS)
    if workers < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(workers) as threads:
        return list(threads.map(function, items))


def slices(count: int, size: int) -> list[slice]:
    """Cut ``count`` items into consecutive blocks of at most ``size``."""
    return [slice(first, first + size) for first in range(0, count, size)]


def evenly_spaced(count: int, among: int) -> Integers:
    """The indices of ``count`` items of ``among``; some repeat if there are too few."""
    return np.arange(count) * among // count


def log_sum(logs: Floats, axis: int = -1) -> Floats:
    """Return ``log(sum(exp(logs)))``; several times quicker than SciPy's on small arrays."""
    top = logs.max(axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(logs - top).sum(axis)) + top.squeeze(axis)


def choose(log_weight: Floats, rows: Integers, rng: np.random.Generator) -> Integers:
    """Draw a column in each of the given rows. Each row sums to 1, so one search serves all."""
    found = np.searchsorted(np.exp(log_weight).cumsum(), rows + rng.random(len(rows)))
    return (found - rows * log_weight.shape[1]).clip(0, log_weight.shape[1] - 1)


def normalised(log_weight: Floats) -> Floats:
    """Make each draw's weights on guesses at a unit sum to 1."""
    total = log_sum(log_weight)[:, None]
    if not np.isfinite(total).all():
        raise QuestionError(
            "A unit's record is impossible under some draws of this fit. Check its readings and "
            "the threshold, or refit with it included."
        )
    return log_weight - total


def log_difference(larger: Floats, smaller: Floats | float) -> Floats:
    """Return ``log(exp(larger) - exp(smaller))``, and minus infinity if that is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.fmin(smaller - larger, 0.0)
        return larger + np.where(ratio > -1, np.log(-np.expm1(ratio)), np.log1p(-np.exp(ratio)))


def log_complement(logs: Floats) -> Floats:
    """Return ``log(1 - exp(logs))``."""
    return log_difference(np.zeros_like(logs), logs)


def log_distance(one: Floats, other: Floats | float) -> Floats:
    """Return ``log(abs(exp(one) - exp(other)))``."""
    return log_difference(np.maximum(one, other), np.minimum(one, other))


def log_between(early: Floats, late: Floats) -> Floats:
    """The log chance between two points, from the log sf and log cdf at each.

    It takes the difference in the smaller tail, which keeps its digits.
    """
    return np.where(
        late[1] < early[0], log_difference(late[1], early[1]), log_difference(early[0], late[0])
    )


def reconcile(tails: Floats) -> Floats:
    """Make two complementary log probabilities sum to 1, trusting the smaller."""
    smaller = np.minimum(tails.min(axis=0), 0.0)
    larger = log_complement(smaller)
    return np.where(tails[0] < tails[1], [smaller, larger], [larger, smaller])


def probit(tails: Floats) -> Floats:
    """The normal quantile of ``exp(tails[1])``, whose complement is ``exp(tails[0])``."""
    upper, lower = scipy.special.ndtri_exp(tails)
    return np.where(tails[1] < tails[0], lower, -upper)


def solve_increasing(
    function: Callable[[Floats], Floats],
    targets: Floats,
    first: Floats,
    limit: float,
    tolerance: float,
) -> Floats:
    """Find where an increasing function meets each target, to ``tolerance`` in its value.

    Evaluations are costly, so all targets share them, beginning at the points ``first``. The
    function may jump and may be infinite. A root beyond ``limit`` either way is infinite.
    """
    points, values = first, function(first)
    roots = np.full(len(targets), np.nan)
    for iteration in range(_MAX_ITERATIONS):
        proposals = []
        for i in np.flatnonzero(np.isnan(roots)):
            misses = values - targets[i]
            point, final = _propose(
                points, misses, limit, tolerance, iteration > 6 and iteration % 2 == 1
            )
            if final:
                roots[i] = point
            else:
                proposals.append(point)
        if not proposals:
            return roots
        fresh = np.unique(proposals)
        points, values = np.append(points, fresh), np.append(values, function(fresh))
    raise ComputationError("The search for a quantile did not settle. Ask for a less extreme one.")


def _propose(
    points: Floats, misses: Floats, limit: float, tolerance: float, cautious: bool
) -> tuple[float, bool]:
    """Take a secant step where that is safe, and bisect or widen where it is not."""
    high = points[misses >= 0].min(initial=np.inf)
    low = points[(misses < 0) & (points < high)].max(initial=-np.inf)
    if low >= limit or high <= -limit:
        return np.copysign(np.inf, low if low >= limit else high), True

    best, second = np.argsort(np.abs(misses))[:2]
    with np.errstate(all="ignore"):
        slope = (misses[best] - misses[second]) / (points[best] - points[second])
        secant = points[best] - misses[best] / slope
    inside = low < secant < high and np.isfinite(slope)
    if abs(misses[best]) < tolerance:
        return secant if inside else points[best], True
    if high - low < 1e-13:
        return high, True

    stride = 4 * np.ptp(points)
    if np.isinf(high):
        return min(secant if inside and not cautious else np.inf, low + stride, limit), False
    if np.isinf(low):
        return max(secant if inside and not cautious else -np.inf, high - stride, -limit), False
    return secant if inside and not cautious else 0.5 * (low + high), False


def effective_size(log_weight: Floats) -> float:
    """How many equal weights would do as well."""
    total = log_sum(log_weight)
    return float(np.exp(2 * total - log_sum(2 * log_weight))) if total > -np.inf else 0.0
