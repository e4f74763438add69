"""The regularised incomplete gamma functions P and Q, in logarithms, and Q's slope in the shape."""

import math

import numpy as np

from degbayes.kernels.compiling import jit
from degbayes.kernels.special import gamma_log_kernel, gamma_log_kernel_slope, log_complement

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_MAX_TERMS = 2000


@jit
def log_incomplete_gamma(a: float, x: float) -> tuple[float, float]:
    """Return ``log P(a, x)`` and ``log Q(a, x)``, each with relative accuracy."""
    # The series leaves a tiny shape's Q to cancellation, and both expansions crawl
    # near the centre of a huge shape.
    if a < 0.05 or (a > 5000 and abs(x - a) < 0.1 * a):
        log_p, log_q, _ = incomplete_gamma_by_quadrature(a, x)
        return log_p, log_q
    if x < a + 1:
        log_p = gamma_log_kernel(a, x) + math.log(_lower_series(a, x))
        return log_p, log_complement(log_p)
    log_q = gamma_log_kernel(a, x) + math.log(_upper_fraction(a, x))
    return log_complement(log_q), log_q


@jit
def _lower_series(a: float, x: float) -> float:
    term = total = 1 / a
    for n in range(1, _MAX_TERMS):
        term *= x / (a + n)
        total += term
        if term < 1e-16 * total:
            break
    return total


@jit
def _upper_fraction(a: float, x: float) -> float:
    """Legendre's continued fraction, by Lentz's method."""
    b = x + 1 - a
    c, d = math.inf, 1 / b
    value = d
    for n in range(1, _MAX_TERMS):
        numerator = n * (a - n)
        b += 2
        d = 1 / (b + numerator * d)
        c = b + numerator / c
        value *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    return value


@jit
def incomplete_gamma_by_quadrature(a: float, x: float) -> tuple[float, float, float]:
    """Return the logs of P, Q and dQ/da from one quadrature of positive terms.

    With ``y = x exp(side v)``, the tail on the side of ``x`` away from ``exp(digamma(a))``
    is an integral over ``v > 0`` on which ``log(y) - digamma(a)`` keeps one sign.
    """
    offset = gamma_log_kernel_slope(a, x)
    side = 1.0 if offset >= 0 else -1.0

    end = 1 / (1 + abs(x - a) + math.sqrt(x))
    for _ in range(_MAX_TERMS):
        if not _exponent(a, x, side * end) > -42:
            break
        end *= 1.25

    # A small shape has a long flat stretch beside a short curved one; each gets its own rule.
    knee = -math.log(x) if side > 0 else 25.0
    knee = knee if 1 < knee < end else 0.0
    tail = slope = 0.0
    for low, high in ((0.0, knee), (knee, end)):
        half = 0.5 * (high - low)
        for q in range(len(_NODES) if half > 0 else 0):
            v = low + half * (1 + _NODES[q])
            term = half * _WEIGHTS[q] * math.exp(_exponent(a, x, side * v))
            tail += term
            slope += term * (abs(offset) + v)

    scale = gamma_log_kernel(a, x)
    log_tail, log_slope = scale + math.log(tail), scale + math.log(slope)
    if side > 0:
        return log_complement(log_tail), log_tail, log_slope
    return log_tail, log_complement(log_tail), log_slope


@jit
def _exponent(a: float, x: float, v: float) -> float:
    if abs(v) > 1:
        return a * v - x * math.expm1(v)
    return (a - x) * v - x * (math.expm1(v) - v)
