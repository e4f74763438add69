"""One step's true rise as a smooth function of a standard normal variable.

The step's law is the process's density times a normal message ``exp(pull d - precision d**2 / 2)``
from the readings. For a process that rises, the log of that product is taken to be
``A v - C exp(-v) - B exp(v) - D exp(2 v)`` in ``v = log(d / mean)``. The map goes through the
signed root of its fall from the mode, which has normal tails however skewed the law is.

A short step has a shape far below 1, and that fall is then nearly flat over many decades, which
would put a cliff in a sampler's way. So for the sampler ``A`` gets a floor, and :func:`stretch`
makes up for the long tail that this leaves out.
"""

import math
from typing import NamedTuple

from degbayes.kernels.compiling import inlined, jit
from degbayes.kernels.special import (
    LOG_HALF,
    log_add,
    log_complement,
    mills_ratio,
    normal_logpdf,
    normal_logsf,
)

#: How a process's density of small rises vanishes: not at all, as a power, or faster.
NORMAL_STEPS, GAMMA_STEPS, INVERSE_GAUSSIAN_STEPS = range(3)

# Below this log share of its mean, a rise would underflow. Only a gamma law gets there, as a power.
_LOG_FLOOR = -400.0
#: The least shape that the sampler's map uses.
SOFT_SHAPE = 0.5
# The slopes are 0 / 0 at the mode itself.
_NEAREST_ROOT = 1e-5

#: Derivatives in the mean, the variance, the pull, the precision and the signed root.
type Slopes = tuple[float, float, float, float, float]


class StepLaw(NamedTuple):
    """A step's inputs, its mode, and the terms of its fall from there."""

    family: int
    mean: float
    variance: float
    pull: float
    precision: float
    shape: float
    softened: float
    mode: float
    a: float
    c: float
    q: float


@inlined
def step_law(
    family: int, mean: float, variance: float, pull: float, precision: float, floor: float
) -> StepLaw:
    """Find the mode: of the rise for normal steps, and otherwise as a share of the mean."""
    shape, d = mean * mean / variance, 0.5 * precision * mean * mean
    softened = math.sqrt(shape * shape + floor * floor)
    given = family, mean, variance, pull, precision, shape, softened
    if family == NORMAL_STEPS:
        return StepLaw(*given, (mean + pull * variance) / (1 + precision * variance), 0.0, 0.0, 0.0)
    a, b, c = softened, shape - pull * mean, 0.0
    if family == INVERSE_GAUSSIAN_STEPS:
        a, b, c = floor * floor / (softened + shape), b - 0.5 * shape, 0.5 * shape
    root = math.sqrt(b * b + 8 * d * a)
    mode = 2 * a / (b + root) if b > 0 else (root - b) / (4 * d)
    if c > 0:
        cube = (c / (2 * d)) ** (1 / 3)
        mode += min(math.sqrt(c / b), cube) if b > 0 else cube
        for _ in range(60):
            excess = mode * (mode * (2 * d * mode + b) - a) - c
            change = excess / (mode * (6 * d * mode + 2 * b) - a)
            mode -= change
            if not change > 1e-15 * mode:
                break
    return StepLaw(*given, mode, a, c / mode, d * mode * mode)


@inlined
def stretch(
    law: StepLaw, offset: float
) -> tuple[float, float, tuple[float, float], tuple[float, float]]:
    """Lengthen the left tail of a gamma step's offset, as far as the softened shape shortened it.

    Returns the new offset, its log weight, and the slopes of both in the offset and the shape.
    """
    if law.family != GAMMA_STEPS:
        return offset, 0.0, (1.0, 0.0), (0.0, 0.0)
    reach = math.sqrt(law.softened / law.shape)
    by_shape = 0.5 * reach * (law.shape / law.softened**2 - 1 / law.shape)
    ramp, share = 0.5 * log_add(0.0, -2 * offset), 1 / (1 + math.exp(2 * offset))
    moved, slope = offset - (reach - 1) * ramp, 1 + (reach - 1) * share
    by_offset = offset - moved * slope - 2 * (reach - 1) * share * (1 - share) / slope
    weight_slopes = by_offset, (share / slope + moved * ramp) * by_shape
    weight = math.log(slope) + 0.5 * (offset - moved) * (offset + moved)
    return moved, weight, (slope, -ramp * by_shape), weight_slopes


@inlined
def _fall(law: StepLaw, u: float) -> tuple[float, float, float]:
    """The fall of the log density at ``u = log(d / mode)``, and its first two derivatives."""
    m = math.expm1(u)
    e = 1 + m if u > -1 else math.exp(u)
    excess = m - u if abs(u) > 1e-3 else u * u * (0.5 + u * (1 / 6 + u * (1 / 24 + u / 120)))
    fall, slope = law.a * excess + law.q * m * m, m * (law.a + 2 * law.q * e)
    bend = e * (law.a + 2 * law.q * (e + m))
    if law.c > 0:
        return fall + law.c * m * m / e, slope + law.c * m * (1 + 1 / e), bend + law.c * (e + 1 / e)
    return fall, slope, bend


@inlined
def signed_root(law: StepLaw, rise: float) -> float:
    """Invert :func:`rise_at`."""
    if math.isinf(rise):
        return rise
    if law.family == NORMAL_STEPS:
        return (rise - law.mode) * math.sqrt(1 / law.variance + law.precision)
    if rise <= 0:
        return -math.inf
    u = math.log(rise / (law.mean * law.mode))
    return math.copysign(math.sqrt(2 * _fall(law, u)[0]), u)


@inlined
def typical_root(law: StepLaw) -> float:
    """Roughly the mean of the signed root, which skewness moves off 0."""
    if law.family == NORMAL_STEPS:
        return 0.0
    bend = law.a + 2 * law.c + 2 * law.q
    # The inverse Gaussian density has a factor d**-0.5 that the map leaves out.
    shift = (-(law.a + 6 * law.q) / (3 * bend) - 0.5 * (law.c > 0)) / math.sqrt(bend)
    return shift / math.sqrt(1 + shift * shift)


@jit
def _solve(law: StepLaw, root: float) -> float:
    """Newton's method for ``u``, inside a bracket that any one term of the fall gives."""
    size, sign = abs(root), math.copysign(1.0, root)
    if law.c > 0:
        high = 2 * math.asinh(size / math.sqrt(8 * law.c))
    else:
        high = 0.5 * size * size / law.a + size / math.sqrt(law.a)
        high = math.log1p(high) if root > 0 else high
    if root > 0:
        high = min(high, math.log1p(size / math.sqrt(2 * law.q)))
    low, high = 0.0, high * (1 + 1e-9)
    x = min(size / math.sqrt(law.a + 2 * law.c + 2 * law.q), high)
    for _ in range(100):
        fall, slope, _bend = _fall(law, sign * x)
        reached = math.sqrt(2 * fall)
        change = (size - reached) * reached / abs(slope)
        if not abs(change) > 1e-8 * min(x, 1.0):
            return sign * (x + change)
        low, high = (x, high) if change > 0 else (low, x)
        x = x + change if low < x + change < high else 0.5 * (low + high)
    return sign * x


@jit
def rise_at(law: StepLaw, root: float) -> tuple[float, float, Slopes, Slopes]:
    """Return the rise, the log of its slope in ``root``, and the derivatives of both."""
    mean, variance = law.mean, law.variance
    if law.family == NORMAL_STEPS:
        width = math.sqrt(variance / (1 + law.precision * variance))
        share, by_variance = width * width / variance, 0.5 * (width / variance) ** 2
        rise, by_precision = law.mode + width * root, -0.5 * width * width
        by_rise = (
            share,
            by_variance * (2 * (law.mode - mean) + width * root),
            width * width,
            by_precision * (2 * law.mode + width * root),
            width,
        )
        return rise, math.log(width), by_rise, (0.0, by_variance, 0.0, by_precision, 0.0)

    root = math.copysign(max(abs(root), _NEAREST_ROOT), root)
    u = _solve(law, root)
    _, slope, bend = _fall(law, u)
    v, mode, grown = u + math.log(law.mode), law.mode, math.expm1(u)
    t = math.exp(max(v, _LOG_FLOOR))
    # How v moves, and how the log density's slope at a fixed v moves, with each term's weight.
    by_a = law.shape / law.softened
    if law.family == GAMMA_STEPS:
        moves_shape, tilts_shape = (by_a * u - mode * grown) / slope, by_a - t
    else:
        moves_shape = ((by_a - 1) * u + 0.5 * grown * (1 / t - mode)) / slope
        tilts_shape = by_a - 1 + 0.5 * (1 / t - t)
    moves_pull, moves_root = mode * grown / slope, root / slope
    moves_precision = -0.5 * mode * mode * grown * (2 + grown) / slope

    floored = v < _LOG_FLOOR
    gain, through_v = (0.0, law.shape) if floored else (mean * t, 1.0)
    carried = through_v - bend / slope
    below = min(v - _LOG_FLOOR, 0.0)
    log_slope = math.log(mean * t * moves_root) + law.shape * below
    by_v = _by_inputs(law, moves_shape, moves_pull, moves_precision)
    by_log = _by_inputs(
        law,
        carried * moves_shape + tilts_shape / slope + below,
        carried * moves_pull + t / slope,
        carried * moves_precision - t * t / slope,
    )
    return (
        mean * t,
        log_slope,
        (t + gain * by_v[0], gain * by_v[1], gain * by_v[2], gain * by_v[3], gain * moves_root),
        (1 / mean + by_log[0], by_log[1], by_log[2], by_log[3], carried * moves_root + 1 / root),
    )


@inlined
def _by_inputs(
    law: StepLaw, by_shape: float, by_pull: float, by_precision: float
) -> tuple[float, float, float, float]:
    """From slopes in ``mean**2 / variance``, ``pull mean`` and ``precision mean**2``."""
    mean, ratio = law.mean, law.mean / law.variance
    by_mean = 2 * ratio * by_shape + law.pull * by_pull + 2 * law.precision * mean * by_precision
    return by_mean, -ratio * ratio * by_shape, mean * by_pull, mean * mean * by_precision


@jit
def _normal_isf(log_p: float) -> float:
    """The ``x >= 0`` above which a standard normal variable has log probability ``log_p``."""
    x = math.sqrt(max(2 * (LOG_HALF - log_p), 0.0))
    for _ in range(50):
        change = (normal_logsf(x) - log_p) * mills_ratio(x)
        x += change
        if not abs(change) > 1e-9:
            break
    return x


@jit
def squeeze(low: float, high: float, offset: float) -> tuple[float, float]:
    """Map a standard normal variable to one between two bounds; also give their log probability."""
    below, above = normal_logsf(-offset), normal_logsf(offset)
    low_sf, high_sf, low_cdf, high_cdf = _sf(low), _sf(high), _sf(-low), _sf(-high)
    sf, cdf = log_add(low_sf + above, high_sf + below), log_add(low_cdf + above, high_cdf + below)
    root = _normal_isf(sf) if sf < cdf else -_normal_isf(cdf)
    if low_sf < high_cdf:
        return root, low_sf + log_complement(high_sf - low_sf)
    return root, high_cdf + log_complement(low_cdf - high_cdf)


@inlined
def _sf(x: float) -> float:
    return -math.inf if x == math.inf else normal_logsf(x)


@inlined
def squeeze_slopes(bound: float, share: float, root: float, log_mass: float) -> tuple[float, float]:
    """How a bound moves the squeezed variable and, up to sign, the log probability.

    ``share`` is the log probability that the offset leaves on the far side from this bound.
    """
    height = normal_logpdf(bound)
    return math.exp(height + share - normal_logpdf(root)), math.exp(height - log_mass)
