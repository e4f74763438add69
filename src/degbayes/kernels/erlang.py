"""Passage of a gamma process over an Erlang threshold.

An Erlang(k) threshold has been passed when at least ``k`` points of a Poisson process lie below
the level. Under a gamma level of shape ``a`` their count is negative binomial, with terms
``n_j``, and ``d n_j / da = n_j g_j`` where ``g_j`` increases with ``j``.
"""

import math

from degbayes.errors import ComputationError
from degbayes.kernels.compiling import jit
from degbayes.kernels.special import log_add, log_complement

_MAX_TERMS = 200_000_000
_TOO_SLOW = "The threshold is too small beside the gamma scale for its series to converge."


@jit
def erlang_passage(a: float, r: float, k: int) -> tuple[float, float, float]:
    """Return the logs of S, F and dF/da; ``r`` is the threshold's rate times the gamma scale."""
    log_q = -math.log1p(1 / r)
    log_n, g = -a * math.log1p(r), -math.log1p(r)
    log_sf = log_falling = log_rising = -math.inf
    for j in range(k):
        log_sf = log_add(log_sf, log_n)
        if g < 0:
            log_falling = log_add(log_falling, log_n + math.log(-g))
        else:
            log_rising = log_add(log_rising, log_n + math.log(g))
        log_n, g = log_n + log_q + math.log((a + j) / (j + 1)), g + 1 / (a + j)

    # The first k terms serve unless they nearly cancel; then the rest have one sign.
    if log_sf < -1e-3 and log_rising < log_falling - 1e-3:
        return (
            log_sf,
            log_complement(log_sf),
            log_falling + log_complement(log_rising - log_falling),
        )
    all_falling = g < 0
    log_cdf = log_slope = -math.inf
    for j in range(k, k + _MAX_TERMS):
        log_cdf = log_add(log_cdf, log_n)
        if g > 0:
            log_slope = log_add(log_slope, log_n + math.log(g))
            if log_n < log_cdf - 42 - math.log1p(r):
                return log_complement(log_cdf), log_cdf, log_falling if all_falling else log_slope
        log_n, g = log_n + log_q + math.log((a + j) / (j + 1)), g + 1 / (a + j)
    raise ComputationError(_TOO_SLOW)
