"""The Kalman filter of a lognormal rate, with normal unit effects integrated out, and its adjoint.

A step's miss is the average of an Ornstein-Uhlenbeck process ``X`` over its cell, plus white
noise, plus the cell's slopes times the unit's effects. The filter whitens the miss and each slope
alike, which leaves a small normal integral over the effects.
"""

import math
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, jit
from degbayes.kernels.special import LOG_SQRT_2PI

# The rows of a table of cells. Given X at a cell's start, X at its end has mean DECAY times that
# and variance RENEWAL, the miss has mean LOADING times that and variance NOISE, and the two have
# covariance CROSS. One row of slopes for each effect follows.
DECAY, RENEWAL, LOADING, NOISE, CROSS, SLOPES = range(6)


class Whitened(NamedTuple):
    """Each unit's log-likelihood, the gradient of their weighted sum, and what conditions a unit.

    ``gram`` holds the whitened products of the miss and the slopes. ``means`` holds the filtered
    last ``X`` for each of those columns, and ``doubt`` its variance.
    """

    values: Floats
    by_misses: Floats
    by_cells: Floats
    by_variance: Floats
    by_covariance: Floats
    by_tilts: Floats
    gram: Floats
    means: Floats
    doubt: Floats


@jit
def _invert(matrix: Floats) -> float:
    """Invert a positive definite matrix in place, and return its log determinant."""
    size, log_determinant = len(matrix), 0.0
    for k in range(size):
        pivot = matrix[k, k]
        log_determinant += math.log(pivot) if pivot > 0 else math.nan
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return log_determinant


@jit
def _whiten(
    misses: Floats, index: Integers, cells: Floats, means: Floats, doubts: Floats, gram: Floats
) -> tuple[float, Floats]:
    """Filter one record; return the sum of the log variances, and the innovations."""
    size, logs, product = len(gram), 0.0, 1.0
    errors = np.empty((len(misses), size))
    for t, c in enumerate(index):
        decay, loading, doubt = cells[DECAY, c], cells[LOADING, c], doubts[t]
        variance = loading * loading * doubt + cells[NOISE, c]
        cross, inverse = loading * decay * doubt + cells[CROSS, c], 1 / variance
        doubts[t + 1] = decay * decay * doubt + cells[RENEWAL, c] - cross * cross * inverse
        for i in range(size):
            error = (cells[SLOPES + i - 1, c] if i else misses[t]) - loading * means[t, i]
            errors[t, i], means[t + 1, i] = error, decay * means[t, i] + cross * inverse * error
            for j in range(i + 1):
                gram[i, j] += error * inverse * errors[t, j]
        product *= variance
        if not 1e-100 < product < 1e100:
            logs, product = logs + math.log(product), 1.0
    for i in range(size):
        for j in range(i):
            gram[j, i] = gram[i, j]
    return logs + math.log(product), errors


@jit
def _integrate(
    gram: Floats, precision: Floats, tilt: Floats, weight: float, by_covariance: Floats
) -> tuple[float, Floats]:
    """The effects' share of the log-likelihood, and the second moments of ``(1, -effects)``."""
    count = len(tilt)
    spread, moments = np.empty((count, count)), np.zeros((count + 1, count + 1))
    for i in range(count):
        for j in range(count):
            spread[i, j] = precision[i, j] + gram[i + 1, j + 1]
    value, moments[0, 0] = -0.5 * (_invert(spread) + gram[0, 0]), 1.0
    for i in range(count):
        for j in range(count):
            moments[0, i + 1] -= spread[i, j] * (gram[0, j + 1] + tilt[j])
        moments[i + 1, 0] = moments[0, i + 1]
        value -= 0.5 * moments[0, i + 1] * (gram[0, i + 1] + tilt[i])

    # Written without the precision, which is huge for an effect that barely varies.
    pull, shrunk = np.empty(count), np.zeros((count, count))
    for i in range(count):
        pull[i] = gram[0, i + 1] + tilt[i]
        for j in range(count):
            pull[i] += gram[i + 1, j + 1] * moments[0, j + 1]
            moments[i + 1, j + 1] = spread[i, j] + moments[0, i + 1] * moments[0, j + 1]
            for k in range(count):
                shrunk[i, j] += gram[i + 1, k + 1] * spread[k, j]
    for i in range(count):
        for j in range(count):
            entry = pull[i] * pull[j] - gram[i + 1, j + 1]
            for k in range(count):
                entry += shrunk[i, k] * gram[k + 1, j + 1]
            by_covariance[i, j] += 0.5 * weight * entry
    return value, moments


@jit
def _whiten_adjoint(
    index: Integers,
    cells: Floats,
    means: Floats,
    doubts: Floats,
    errors: Floats,
    moments: Floats,
    weight: float,
    by_misses: Floats,
    by_cells: Floats,
) -> float:
    """Run :func:`_whiten` backwards; return the derivative in the first variance."""
    size, by_doubt = len(moments), 0.0
    by_mean = np.zeros(size)
    for t in range(len(index) - 1, -1, -1):
        c = index[t]
        decay, loading, doubt = cells[DECAY, c], cells[LOADING, c], doubts[t]
        inverse = 1 / (loading * loading * doubt + cells[NOISE, c])
        cross = loading * decay * doubt + cells[CROSS, c]
        gain, by_gain = cross * inverse, -by_doubt * cross
        square = by_decay = by_loading = 0.0
        for i in range(size):
            expected = 0.0
            for j in range(size):
                expected += moments[i, j] * errors[t, j]
            square += expected * errors[t, i]
            by_error = gain * by_mean[i] - weight * expected * inverse
            by_gain += by_mean[i] * errors[t, i]
            by_decay += by_mean[i] * means[t, i]
            by_loading -= by_error * means[t, i]
            by_mean[i] = decay * by_mean[i] - loading * by_error
            if i:
                by_cells[SLOPES + i - 1, c] += by_error
            else:
                by_misses[t] = by_error
        by_cross = by_gain * inverse - by_doubt * gain
        by_noise = (0.5 * weight * (square * inverse - 1) - by_gain * gain) * inverse
        by_cells[DECAY, c] += by_decay + (2 * by_doubt * decay + by_cross * loading) * doubt
        by_cells[LOADING, c] += by_loading + (2 * by_noise * loading + by_cross * decay) * doubt
        by_cells[RENEWAL, c] += by_doubt
        by_cells[NOISE, c] += by_noise
        by_cells[CROSS, c] += by_cross
        by_doubt = decay * decay * by_doubt + (by_noise * loading + by_cross * decay) * loading
    return by_doubt


@jit
def filter_records(
    misses: Floats,
    index: Integers,
    offsets: Integers,
    weights: Floats,
    cells: Floats,
    variance: float,
    covariance: Floats,
    tilts: Floats,
    gradient: bool,
) -> Whitened:
    """Filter steps that cross the cells ``index``; unit ``i`` owns ``offsets[i]:offsets[i + 1]``.

    ``X`` is stationary with the given ``variance``, and the effects have mean 0 and the given
    ``covariance``. A unit's density is also multiplied by ``exp(tilts[i] @ effects)``.
    """
    units, size = len(weights), len(covariance) + 1
    pulled = np.zeros(len(misses)), np.zeros(cells.shape), np.zeros(1), np.zeros(covariance.shape)
    kept = np.zeros((units, size, size)), np.zeros((units, size)), np.zeros(units)
    out = Whitened(np.zeros(units), *pulled, np.zeros(tilts.shape), *kept)
    precision = covariance.copy()
    log_determinant = _invert(precision)
    for unit, weight in enumerate(weights):
        first, last = offsets[unit], offsets[unit + 1]
        means, doubts = np.zeros((last - first + 1, size)), np.full(last - first + 1, variance)
        filtered = index[first:last], cells, means, doubts
        logs, errors = _whiten(misses[first:last], *filtered, out.gram[unit])
        value, moments = _integrate(
            out.gram[unit], precision, tilts[unit], weight, out.by_covariance
        )
        out.values[unit] = value - 0.5 * (logs + log_determinant) - LOG_SQRT_2PI * (last - first)
        out.doubt[unit] = doubts[-1]
        for i in range(size):
            out.means[unit, i] = means[-1, i]
            if i:
                out.by_tilts[unit, i - 1] = -weight * moments[0, i]
        if gradient:
            out.by_variance[0] += _whiten_adjoint(
                *filtered, errors, moments, weight, out.by_misses[first:last], out.by_cells
            )
    return out
