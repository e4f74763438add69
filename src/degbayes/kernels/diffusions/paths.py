"""Euler's, Milstein's and Heun's schemes.

The drift and the noise come as compiled functions of one signature, so one cached kernel serves
every model.
"""

import math
from collections.abc import Callable

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, inlined, jit

type Coefficient = Callable[[float, Floats], float]

SCHEMES = "euler", "milstein", "heun"
_EULER, _MILSTEIN, _HEUN = range(3)


@inlined
def _reflect(level: float, lowest: float, highest: float) -> float:
    if level < lowest:
        return min(2 * lowest - level, highest)
    return max(2 * highest - level, lowest) if level > highest else level


@inlined
def _bend(
    noise: Coefficient, values: Floats, level: float, reach: float, domain: tuple[float, float]
) -> float:
    """Half of the noise times its slope: the Ito drift less the Stratonovich one."""
    reach = max(1e-4 * reach, 1e-10 * abs(level), 1e-300)
    low, high = max(level - reach, domain[0]), min(level + reach, domain[1])
    return (noise(high, values) ** 2 - noise(low, values) ** 2) / (4 * (high - low))


@jit
def simulate(
    rng: np.random.Generator,
    drift: Coefficient,
    noise: Coefficient,
    values: Floats,
    domain: tuple[float, float],
    ito: bool,
    scheme: int,
    starts: Floats,
    times: Floats,
    steps: Integers,
    threshold: float,
    side: float,
) -> tuple[Floats, Floats, Floats]:
    """Each path's level and Brownian motion at the times, and when it reaches the threshold.

    ``values`` has a row of parameters for each path, ``steps`` counts the steps up to each time
    from the one before, and ``side`` is the sign of the threshold less the start.
    """
    levels, motions = np.empty((len(starts), len(times))), np.empty((len(starts), len(times)))
    lives = np.full(len(starts), math.inf)
    convert = ito == (scheme == _HEUN)
    for path in range(len(starts)):
        own, x, motion, now = values[path], starts[path], 0.0, 0.0
        for k in range(len(times)):
            dt = (times[k] - now) / max(steps[k], 1)
            root = math.sqrt(dt)
            for step in range(steps[k] if lives[path] == math.inf else 0):
                kick, b, g = root * rng.standard_normal(), drift(x, own), noise(x, own)
                bend = 0.0
                if convert or scheme == _MILSTEIN:
                    bend = _bend(noise, own, x, abs(g) * root, domain)
                if convert:
                    b += -bend if ito else bend
                y = x + b * dt + g * kick
                if scheme == _MILSTEIN:
                    y += bend * (kick * kick - dt)
                elif scheme == _HEUN:
                    y = _reflect(y, *domain)
                    b_end, g_end = drift(y, own), noise(y, own)
                    if convert:
                        b_end -= _bend(noise, own, y, abs(g_end) * root, domain)
                    y = x + 0.5 * ((b + b_end) * dt + (g + g_end) * kick)
                motion += kick
                before, after = side * (threshold - x), side * (threshold - y)
                clearance = 2 * before * after / (g * g * dt)
                if after <= 0 or (clearance < 40 and rng.standard_exponential() > clearance):
                    # For a Brownian bridge, the time before the crossing over that after it.
                    odds = before / max(abs(after), 1e-6 * before)
                    if g:
                        odds = rng.wald(odds, before * before / (g * g * dt))
                    lives[path], x = now + dt * (step + odds / (1 + odds)), threshold
                    break
                x = _reflect(y, *domain)
            levels[path, k], motions[path, k], now = x, motion, times[k]
    return levels, motions, lives
