"""Special functions in the forms that keep their accuracy in the tails."""

import math

from degbayes.kernels.compiling import inlined, jit

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
LOG_HALF = math.log(0.5)
_MILLS_SERIES_FROM = 12.0
_STIRLING_FROM = 15.0


@jit
def log_complement(log_p: float) -> float:
    """Return ``log(1 - p)`` from ``log(p)``."""
    if log_p >= 0:
        return -math.inf
    return math.log(-math.expm1(log_p)) if log_p > LOG_HALF else math.log1p(-math.exp(log_p))


@jit
def log_add(a: float, b: float) -> float:
    """Return ``log(exp(a) + exp(b))``."""
    high, low = (a, b) if a > b else (b, a)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@inlined
def normal_logpdf(x: float) -> float:
    """Log density of the standard normal law."""
    return -0.5 * x * x - LOG_SQRT_2PI


@jit
def mills_ratio(x: float) -> float:
    """Return ``R(x) = P(N > x) / pdf(x)`` for a standard normal ``N``; ``x > -37``."""
    if x < _MILLS_SERIES_FROM:
        return math.sqrt(math.pi / 2) * math.exp(0.5 * x * x) * math.erfc(x / math.sqrt(2.0))
    return (1 - _mills_series(x)) / x


@jit
def mills_slope(x: float) -> float:
    """Return ``-R'(x) = 1 - x R(x)``, which is positive."""
    return 1 - x * mills_ratio(x) if x < _MILLS_SERIES_FROM else _mills_series(x)


@jit
def _mills_series(x: float) -> float:
    total = 0.0
    for k in range(20, 0, -1):
        total = (2 * k - 1) / (x * x) * (1 - total)
    return total


@jit
def normal_logsf(x: float) -> float:
    """Return ``log P(N > x)`` for a standard normal ``N``."""
    if x > 0:
        return normal_logpdf(x) + math.log(mills_ratio(x))
    return math.log1p(-0.5 * math.erfc(-x / math.sqrt(2.0)))


@inlined
def gamma_log_kernel(a: float, x: float) -> float:
    """Return ``a log(x) - x - lgamma(a)``, free of cancellation when ``a`` is huge."""
    if a < _STIRLING_FROM:
        return a * math.log(x) - x - math.lgamma(a)
    u = (x - a) / a
    if abs(u) < 0.1:
        s = u / (2 + u)
        odd_terms = 0.0
        for k in range(6, 0, -1):
            odd_terms = s * s * (1 / (2 * k + 1) + odd_terms)
        deviance = s * (2 * odd_terms - u)
    else:
        deviance = math.log(x / a) - u
    r = 1 / (a * a)
    stirling = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / a
    return a * deviance + 0.5 * math.log(a) - LOG_SQRT_2PI - stirling


@inlined
def gamma_log_kernel_slope(a: float, x: float) -> float:
    """Return ``log(x) - digamma(a)``, the derivative of :func:`gamma_log_kernel` in ``a``."""
    shift = 0.0
    while a < _STIRLING_FROM:
        shift += 1 / a
        a += 1
    r = 1 / (a * a)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return math.log(x / a) + 0.5 / a + series + shift
