"""The gamma process: shape ``(rate / sigma)**2 e`` and scale ``sigma**2 / rate``."""

import math
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import inlined, jit
from degbayes.kernels.elementary import log_positive
from degbayes.kernels.incomplete_gamma import incomplete_gamma_by_quadrature, log_incomplete_gamma
from degbayes.kernels.process import Exponents, Slopes
from degbayes.kernels.special import gamma_log_kernel, gamma_log_kernel_slope


class GammaKernels(NamedTuple):
    """The gamma process, as the general kernels take it."""

    continuous: bool = False


@inlined
def _standardise(rise: float, exposure: float, rate: float, sigma: float) -> tuple[float, float]:
    inverse_scale = rate / (sigma * sigma)
    return rate * exposure * inverse_scale, rise * inverse_scale


@inlined
def log_density(rise: float, exposure: float, rate: float, sigma: float, nearness: float) -> float:
    """Gamma log density; a rising path that ends short of a barrier never touched it."""
    if rise <= 0:
        return -math.inf
    a, x = _standardise(rise, exposure, rate, sigma)
    return gamma_log_kernel(a, x) - math.log(rise)


@inlined
def density_slopes(
    rise: float, exposure: float, rate: float, sigma: float, nearness: float
) -> Slopes:
    """Derivatives of :func:`log_density`."""
    a, x = _standardise(rise, exposure, rate, sigma)
    by_log_a, by_log_x = a * gamma_log_kernel_slope(a, x), a - x
    by_rate, by_sigma = (2 * by_log_a + by_log_x) / rate, -2 * (by_log_a + by_log_x) / sigma
    return (by_log_x - 1) / rise, by_log_a / exposure, by_rate, by_sigma, 0.0


@inlined
def split_rise(rise: float, sigma: float) -> Slopes:
    """The statistic is the log of the rise."""
    log, x = log_positive(rise), rise / (sigma * sigma)
    return log, -log - x if rise > 0 else -math.inf, 1 / rise, -(1 + x) / rise, 2 * x / sigma


@inlined
def split_exposure(exposure: float, sigma: float) -> Exponents:
    """The rest of :func:`log_density`."""
    precision = 1 / (sigma * sigma)
    a = exposure * precision
    by_a, height = gamma_log_kernel_slope(a, precision), a * math.log(precision) - math.lgamma(a)
    return a, height, precision, by_a * precision, -2 * a / sigma, -2 * a * (by_a + 1) / sigma


@jit
def level_tails(rise: float, exposure: float, rate: float, sigma: float) -> tuple[float, float]:
    """Log probabilities of ending below and above ``rise``."""
    if rise <= 0:
        return -math.inf, 0.0
    a, x = _standardise(rise, exposure, rate, sigma)
    return log_incomplete_gamma(a, x)


passage_tails = level_tails


@jit
def log_passage_density(distance: float, exposure: float, rate: float, sigma: float) -> float:
    """Log of the derivative of ``Q(a, x)`` in the exposure."""
    a, x = _standardise(distance, exposure, rate, sigma)
    return incomplete_gamma_by_quadrature(a, x)[2] + 2 * math.log(rate / sigma)


@jit
def draw(rng: np.random.Generator, exposure: float, rate: float, sigma: float) -> float:
    """Draw an increment."""
    return rng.standard_gamma((rate / sigma) ** 2 * exposure) * sigma**2 / rate
