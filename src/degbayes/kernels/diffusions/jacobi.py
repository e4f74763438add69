"""The transition density of the Jacobi diffusion, as a sum over its orthogonal polynomials."""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, jit

_MOST_TERMS = 400
_MOST_CANCELLED = 1e7


@jit
def _log_density(start: float, end: float, time: float, alpha: float, beta: float) -> float:
    """The stationary law is Beta(alpha, beta), and ``time`` is in units of ``2 / sigma^2``."""
    both = alpha + beta
    decay, ratio, squeeze = 1.0, math.exp(-both * time), math.exp(-2 * time)
    centre, link, earlier = alpha / both, math.sqrt(alpha * beta / (both + 1)) / both, 0.0
    p, p_before, q, q_before, total, size = 1.0, 0.0, 1.0, 0.0, 1.0, 1.0
    for n in range(1, _MOST_TERMS):
        p, p_before = ((start - centre) * p - earlier * p_before) / link, p
        q, q_before = ((end - centre) * q - earlier * q_before) / link, q
        decay, ratio = decay * ratio, ratio * squeeze
        total, size = total + decay * p * q, size + decay * abs(p * q)
        if decay * (abs(p) + abs(p_before)) * (abs(q) + abs(q_before)) < 1e-15 * size:
            if not size < _MOST_CANCELLED * total:
                break
            stationary = (alpha - 1) * math.log(end) + (beta - 1) * math.log1p(-end)
            stationary += math.lgamma(both) - math.lgamma(alpha) - math.lgamma(beta)
            return math.log(total) + stationary
        s = 2 * n + both
        centre = 0.5 + (alpha - beta) * (both - 2) / (2 * s * (s - 2))
        square = (n + 1) * (n + alpha) * (n + beta) * (n + both - 1) / (s * s - 1)
        earlier, link = link, math.sqrt(square) / s
    return math.nan


@jit
def log_densities(start: Floats, end: Floats, time: Floats, alpha: Floats, beta: Floats) -> Floats:
    """Log densities over vectors; NaN where the sum is too long, or cancels."""
    found = np.empty(len(end))
    for i in range(len(end)):
        found[i] = _log_density(start[i], end[i], time[i], alpha[i], beta[i])
    return found
