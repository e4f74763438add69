"""Compound Poisson shocks: ``2 (rate / sigma)**2 e`` of them, of mean size ``sigma**2 / 2 rate``.

Sizes are exponential. Below, ``a`` is the mean number of shocks and ``x`` a rise in mean sizes.
"""

import math
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import inlined, jit
from degbayes.kernels.process import Slopes
from degbayes.kernels.special import log_complement

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_ASYMPTOTIC_FROM = 20.0
_DEPTH = 38.0


class ShockKernels(NamedTuple):
    """Shocks, as the general kernels take them."""

    continuous: bool = False


@jit
def _scaled_bessel(order: int, z: float) -> float:
    """Return ``exp(-z) I(z) / (z / 2)**order``, for the order 0 or 1."""
    total = term = 1.0
    for k in range(1, 60):
        if z < _ASYMPTOTIC_FROM:
            term *= z * z / (4 * k * (k + order))
        else:
            term *= ((2 * k - 1) ** 2 - 4 * order) / (8 * k * z)
        total += term
        if abs(term) < 2e-17 * total:
            break
    if z < _ASYMPTOTIC_FROM:
        return total * math.exp(-z)
    return total / math.sqrt(2 * math.pi * z) / (z / 2 if order else 1.0)


@inlined
def _standardise(rise: float, exposure: float, rate: float, sigma: float) -> tuple[float, float]:
    per_size = 2 * rate / (sigma * sigma)
    return rate * exposure * per_size, rise * per_size


@inlined
def _log_kernel(order: int, a: float, x: float) -> float:
    gap = (a - x) / (math.sqrt(a) + math.sqrt(x))
    return math.log(_scaled_bessel(order, 2 * math.sqrt(a) * math.sqrt(x))) - gap * gap


@jit
def log_density(rise: float, exposure: float, rate: float, sigma: float, nearness: float) -> float:
    """The log density of a rise above 0, and the log probability of none."""
    a, x = _standardise(rise, exposure, rate, sigma)
    if rise <= 0:
        return -a if rise == 0 else -math.inf
    return _log_kernel(1, a, x) + math.log(a) + math.log(2 * rate / (sigma * sigma))


@jit
def density_slopes(
    rise: float, exposure: float, rate: float, sigma: float, nearness: float
) -> Slopes:
    """Derivatives of :func:`log_density`, through the mean number of shocks given the rise."""
    a, x = _standardise(rise, exposure, rate, sigma)
    count = by_rise = 0.0
    if rise > 0:
        z = 2 * math.sqrt(a) * math.sqrt(x)
        count = _scaled_bessel(0, z) / _scaled_bessel(1, z)
        by_rise = (count - 1 - x) / rise
    by_log_a, by_log_x = count - a, count - x
    by_rate, by_sigma = (2 * by_log_a + by_log_x) / rate, -2 * (by_log_a + by_log_x) / sigma
    return by_rise, by_log_a / exposure, by_rate, by_sigma, 0.0


@jit
def level_tails(rise: float, exposure: float, rate: float, sigma: float) -> tuple[float, float]:
    """Log probabilities of ending at most at, and above, ``rise``.

    The smaller is an integral of the passage density, which is nearly normal in the root of ``a``.
    """
    if rise < 0:
        return -math.inf, 0.0
    a, x = _standardise(rise, exposure, rate, sigma)
    if not (a > 0 and a + x < math.inf):
        return (-math.inf, 0.0) if a > x else (0.0, -math.inf)
    root, centre, early = math.sqrt(a), math.sqrt(x), a < x + 0.7
    gap = (a - x) / (root + centre)
    away = -gap if early else gap
    reach = _DEPTH / (math.sqrt(away * away + _DEPTH) + away)
    reach = -min(reach, root) if early else reach
    total = 0.0
    for k in range(len(_NODES)):
        step = reach * (1 + _NODES[k]) / 2
        fall = math.exp(-step * (step + 2 * gap))
        total += _WEIGHTS[k] * (root + step) * fall * _scaled_bessel(0, 2 * (root + step) * centre)
    smaller = math.log(total) + math.log(abs(reach)) - gap * gap
    return (log_complement(smaller), smaller) if early else (smaller, log_complement(smaller))


passage_tails = level_tails


@jit
def log_passage_density(distance: float, exposure: float, rate: float, sigma: float) -> float:
    """Log density of the exposure at the shock that passes ``distance``."""
    a, x = _standardise(distance, exposure, rate, sigma)
    return _log_kernel(0, a, x) + math.log(2 * (rate / sigma) ** 2)


@jit
def draw(rng: np.random.Generator, exposure: float, rate: float, sigma: float) -> float:
    """Draw an increment."""
    mean = 2 * (rate / sigma) ** 2 * exposure
    count = rng.poisson(mean) if mean < 1e15 else mean
    return rng.standard_gamma(count) * sigma**2 / (2 * rate) if count else 0.0
