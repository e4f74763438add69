"""The Wiener process ``L(e) = rate e + sigma W(e)``; the rate may have either sign."""

import math
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import inlined, jit
from degbayes.kernels.elementary import log_positive
from degbayes.kernels.process import CLEAR_OF_BARRIER, Exponents, Slopes
from degbayes.kernels.special import (
    LOG_HALF,
    LOG_SQRT_2PI,
    log_add,
    log_complement,
    mills_ratio,
    mills_slope,
    normal_logpdf,
    normal_logsf,
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@inlined
def log_density(rise: float, exposure: float, rate: float, sigma: float, nearness: float) -> float:
    """Normal log density, times the chance that the bridge missed the barrier."""
    variance = sigma * sigma * exposure
    value = (
        -0.5 * ((rise - rate * exposure) ** 2 / variance + log_positive(variance)) - LOG_SQRT_2PI
    )
    if nearness > 0 and nearness * variance * CLEAR_OF_BARRIER > 2:
        value += log_complement(-2 / (nearness * variance))
    return value


@inlined
def density_slopes(
    rise: float, exposure: float, rate: float, sigma: float, nearness: float
) -> Slopes:
    """Derivatives of :func:`log_density`."""
    variance = sigma * sigma * exposure
    pull = (rise - rate * exposure) / variance
    by_log_variance = 0.5 * (pull * pull * variance - 1)
    by_nearness = 0.0
    if nearness > 0 and nearness * variance * CLEAR_OF_BARRIER > 2:
        clearance = 2 / (nearness * variance)
        by_log_clearance = clearance / math.expm1(clearance)
        by_log_variance -= by_log_clearance
        by_nearness = -by_log_clearance / nearness
    by_exposure = pull * rate + by_log_variance / exposure
    return -pull, by_exposure, pull * exposure, 2 * by_log_variance / sigma, by_nearness


@inlined
def split_rise(rise: float, sigma: float) -> Slopes:
    """The statistic is the square of the rise."""
    precision = 1 / (sigma * sigma)
    return rise * rise, rise * precision, 2 * rise, precision, -2 * rise * precision / sigma


@inlined
def split_exposure(exposure: float, sigma: float) -> Exponents:
    """The rest of :func:`log_density`."""
    slope, drift = -0.5 / (sigma * sigma * exposure), -0.5 * exposure / (sigma * sigma)
    height = drift - 0.5 * math.log(sigma * sigma * exposure) - LOG_SQRT_2PI
    by_exposure = -slope / exposure, (drift - 0.5) / exposure
    return slope, height, *by_exposure, -2 * slope / sigma, (-2 * drift - 1) / sigma


@jit
def level_tails(rise: float, exposure: float, rate: float, sigma: float) -> tuple[float, float]:
    """Log probabilities of ending below and above ``rise``."""
    z = (rise - rate * exposure) / (sigma * math.sqrt(exposure))
    return normal_logsf(-z), normal_logsf(z)


@jit
def passage_tails(
    distance: float, exposure: float, rate: float, sigma: float
) -> tuple[float, float]:
    """Log survival and log distribution functions of the inverse Gaussian passage law."""
    reflection = 2 * rate * distance / sigma**2
    if exposure == math.inf:
        return log_complement(min(reflection, 0.0)), min(reflection, 0.0)

    spread = sigma * math.sqrt(exposure)
    u, v = (rate * exposure - distance) / spread, (rate * exposure + distance) / spread
    if v > 0:
        reflected = normal_logpdf(u) + math.log(mills_ratio(v))
    else:
        reflected = reflection + normal_logsf(v)
    log_cdf = log_add(normal_logsf(-u), reflected)
    if log_cdf < LOG_HALF:
        return log_complement(log_cdf), log_cdf

    if u > -8:
        log_sf = normal_logpdf(u) + math.log(_mills_drop(u, 2 * distance / spread))
    else:
        late = math.exp(reflection + normal_logsf(-v)) - math.exp(normal_logsf(-u))
        log_sf = math.log(late - math.expm1(reflection))
    return log_sf, log_complement(log_sf)


@jit
def _mills_drop(x: float, width: float) -> float:
    """Return ``R(x) - R(x + width)``, by integrating the slope where the two nearly cancel."""
    if width > 0.01 * max(1.0, x):
        return mills_ratio(x) - mills_ratio(x + width)
    total = 0.0
    for q in range(len(_NODES)):
        total += _WEIGHTS[q] * mills_slope(x + 0.5 * width * (1 + _NODES[q]))
    return 0.5 * width * total


@jit
def log_passage_density(distance: float, exposure: float, rate: float, sigma: float) -> float:
    """Log density of the passage law."""
    return log_density(distance, exposure, rate, sigma, 0.0) + math.log(distance / exposure)


@jit
def draw(rng: np.random.Generator, exposure: float, rate: float, sigma: float) -> float:
    """Draw an increment."""
    return rate * exposure + sigma * math.sqrt(exposure) * rng.standard_normal()


class WienerKernels(NamedTuple):
    """The Wiener process, as the general kernels take it."""

    continuous: bool = True
