"""Evenly spread points for sampling a unit's effects, shifted at random in each draw."""

from functools import lru_cache

import numpy as np
from scipy.special import logit

from degbayes.kernels.compiling import Floats
from degbayes.kernels.special import LOG_SQRT_2PI
from degbayes.prediction.numerics import normalised

#: The logistic scale that best matches a standard normal law.
CLOSE = 0.6


@lru_cache(maxsize=32)
def _sobol(count: int, dimensions: int) -> Floats:
    if dimensions == 1:
        return np.arange(count)[:, None] / count
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, rng=0).random_base2(int(np.ceil(np.log2(count))))[:count]


def shifted_points(rng: np.random.Generator, draws: int, count: int, dimensions: int) -> Floats:
    """Evenly spread points of the unit cube, indexed by dimension, draw and point."""
    points = (_sobol(count, dimensions).T[:, None] + rng.random((dimensions, draws, 1))) % 1
    return np.clip(points, 1e-15, 1 - 1e-15)


def lattice_points(rng: np.random.Generator, draws: int, count: int, dimensions: int) -> Floats:
    """Like :func:`shifted_points`, but any run of consecutive points is evenly spread too."""
    steps = np.sqrt(np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37]))[:dimensions, None, None]
    points = (steps * np.arange(count) + rng.random((dimensions, draws, 1))) % 1
    return np.clip(points, 1e-15, 1 - 1e-15)


def standard_normals(points: Floats, scale: float) -> tuple[Floats, Floats]:
    """Logistic variables from uniform ones, and the log weights that make them standard normal."""
    z = scale * logit(points)
    return z, (np.log(scale / (points * (1 - points))) - z**2 / 2 - LOG_SQRT_2PI).sum(axis=0)


def log_logistic(x: Floats) -> Floats:
    """The joint log density of standard logistic variables, which lie along the last axis."""
    size = np.abs(x)
    return -(size + 2 * np.log1p(np.exp(-size))).sum(axis=-1)


def thin_points(
    log_weight: Floats, key: Floats, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, Floats]:
    """Choose points in proportion to the root of their weight, which spares those in the tails."""
    order, rows = np.argsort(key, axis=1), np.arange(len(key))[:, None]
    if size == key.shape[1] and np.isfinite(log_weight).all():
        return order, log_weight[rows, order]
    half = normalised(log_weight[rows, order] / 2)
    marks = rows + (np.arange(size) + rng.uniform(1e-6, 1 - 1e-6, (len(key), 1))) / size
    chosen = np.searchsorted(np.exp(half).cumsum(), marks) - rows * key.shape[1]
    chosen = chosen.clip(0, key.shape[1] - 1)
    return order[rows, chosen], half[rows, chosen]
