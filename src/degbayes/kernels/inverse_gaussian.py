"""The inverse Gaussian process: mean ``m = rate e`` and shape ``rate (m / sigma)**2``.

An increment is the time that a Wiener process of drift 1 and noise ``sigma / sqrt(rate)`` takes
to travel ``m``, so the tails are those of :mod:`~degbayes.kernels.wiener` with the roles swapped.
"""

import math
from typing import NamedTuple

import numpy as np

from degbayes.kernels import wiener
from degbayes.kernels.compiling import inlined, jit
from degbayes.kernels.elementary import log_positive
from degbayes.kernels.process import Exponents, Slopes
from degbayes.kernels.special import LOG_SQRT_2PI, mills_ratio, mills_slope, normal_logpdf


class InverseGaussianKernels(NamedTuple):
    """The inverse Gaussian process, as the general kernels take it."""

    continuous: bool = False


@inlined
def log_density(rise: float, exposure: float, rate: float, sigma: float, nearness: float) -> float:
    """Inverse Gaussian log density."""
    if rise <= 0:
        return -math.inf
    mean, variance = rate * exposure, sigma * sigma * rise / rate
    height = log_positive(mean / (rise * math.sqrt(variance))) - LOG_SQRT_2PI
    return height - 0.5 * (rise - mean) ** 2 / variance


@inlined
def density_slopes(
    rise: float, exposure: float, rate: float, sigma: float, nearness: float
) -> Slopes:
    """Derivatives of :func:`log_density`."""
    mean, variance = rate * exposure, sigma * sigma * rise / rate
    pull = (rise - mean) / variance
    by_log_mean, by_log_variance = 1 + pull * mean, 0.5 * (pull * (rise - mean) - 1)
    by_rise, by_rate = (by_log_variance - 1) / rise - pull, (by_log_mean - by_log_variance) / rate
    return by_rise, by_log_mean / exposure, by_rate, 2 * by_log_variance / sigma, 0.0


@inlined
def split_rise(rise: float, sigma: float) -> Slopes:
    """The statistic is one over the rise."""
    inverse, half = 1 / rise, 0.5 / (sigma * sigma)
    base = -rise * half - 1.5 * log_positive(rise) if rise > 0 else -math.inf
    return inverse, base, -inverse * inverse, -half - 1.5 * inverse, 2 * rise * half / sigma


@inlined
def split_exposure(exposure: float, sigma: float) -> Exponents:
    """The rest of :func:`log_density`."""
    a = exposure / (sigma * sigma)
    slope, height = -0.5 * exposure * a, a + math.log(exposure / sigma) - LOG_SQRT_2PI
    return slope, height, -a, (a + 1) / exposure, -2 * slope / sigma, (-2 * a - 1) / sigma


@jit
def level_tails(rise: float, exposure: float, rate: float, sigma: float) -> tuple[float, float]:
    """Log probabilities of ending below and above ``rise``."""
    if rise <= 0:
        return -math.inf, 0.0
    above, below = wiener.passage_tails(rate * exposure, rise, 1.0, sigma / math.sqrt(rate))
    return below, above


passage_tails = level_tails


@jit
def log_passage_density(distance: float, exposure: float, rate: float, sigma: float) -> float:
    """Log of the derivative of ``P(L(e) >= distance)`` in the exposure, as positive terms."""
    mean, spread = rate * exposure, sigma * math.sqrt(distance / rate)
    v = (distance + mean) / spread
    factor = 2 * rate / spread * (mills_slope(v) + mean / spread * mills_ratio(v))
    return normal_logpdf((distance - mean) / spread) + math.log(factor)


@jit
def draw(rng: np.random.Generator, exposure: float, rate: float, sigma: float) -> float:
    """Draw an increment by the method of Michael, Schucany and Haas."""
    mean = rate * exposure
    y = 0.5 * (sigma * rng.standard_normal()) ** 2 / (rate * mean)
    ratio = 1 + y + math.sqrt(y * (2 + y))
    return mean / ratio if rng.random() * (1 + ratio) < ratio else mean * ratio
