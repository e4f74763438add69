"""How fast the chance falls, as time goes on, that a Markov-driven drift stays above zero."""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, jit

_GOLDEN = (math.sqrt(5) - 1) / 2
_PRECISION = 1e-3


@jit
def _exceeds_root(generator: Floats, drifts: Floats, tilt: float, value: float, a: Floats) -> bool:
    """Whether ``value I - Q - tilt R`` has positive pivots, which is so above the Perron root."""
    states = len(drifts)
    for i in range(states):
        for j in range(states):
            a[i, j] = -generator[i, j]
        a[i, i] += value - tilt * drifts[i]
    for k in range(states):
        if not a[k, k] > 0:
            return False
        for i in range(k + 1, states):
            factor = a[i, k] / a[k, k]
            for j in range(k + 1, states):
                a[i, j] -= factor * a[k, j]
    return True


@jit
def _perron_root(generator: Floats, drifts: Floats, tilt: float, scratch: Floats) -> float:
    """Bound the root from above by bisection, which unlike QR copes with any range of drifts."""
    low = high = -math.inf
    for i in range(len(drifts)):
        low = max(low, generator[i, i] + tilt * drifts[i])
        high = max(high, tilt * drifts[i])
    for _ in range(64):
        if high - low < _PRECISION:
            break
        middle = 0.5 * (low + high)
        if _exceeds_root(generator, drifts, tilt, middle, scratch):
            high = middle
        else:
            low = middle
    return high


@jit
def steepest_decay(
    generator: Floats, drifts: Floats, low: float, high: float
) -> tuple[float, float]:
    """Minimise the Perron root of ``Q + tilt R`` for a log tilt between ``low`` and ``high``.

    Returns the tilt and the root, which is good to about 1e-3 and never too low.
    """
    scratch = np.empty(generator.shape)
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left = _perron_root(generator, drifts, math.exp(left), scratch)
    at_right = _perron_root(generator, drifts, math.exp(right), scratch)
    for _ in range(44):
        # Small tilts all give 0, so a tie must move towards the large ones.
        if at_right < at_left + 2 * _PRECISION:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = _perron_root(generator, drifts, math.exp(right), scratch)
        else:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = _perron_root(generator, drifts, math.exp(left), scratch)
    return math.exp(left), at_left
