"""Exact paths of ``y' = speed * y**exponent``, in an environment that need not be Markov."""

import math

import numpy as np

from degbayes.errors import ComputationError
from degbayes.kernels.compiling import Floats, inlined, jit
from degbayes.kernels.simulate import pick

_MAX_JUMPS = 5_000_000
_TOO_MANY_JUMPS = (
    "The environment jumps too often to simulate. Check that the generator and the times are in "
    "the same units."
)


@inlined
def _after(y: float, speed: float, exponent: float, time: float) -> float:
    if exponent == 0 or y == math.inf:
        return y + speed * time
    growth = speed * time * y ** (exponent - 1)
    bend = (1 - exponent) * growth
    if not -1 < bend < math.inf:
        return math.inf
    return y * math.exp(growth * (math.log1p(bend) / bend if bend != 0 else 1.0))


@inlined
def _wait(y: float, goal: float, speed: float, exponent: float) -> float:
    if exponent == 0 or goal <= y:
        return max(goal - y, 0.0) / speed
    growth = math.log(goal / y)
    bend = (1 - exponent) * growth
    return y ** (1 - exponent) * growth * (math.expm1(bend) / bend if bend != 0 else 1.0) / speed


@jit
def _stay(
    rng: np.random.Generator,
    rates: Floats,
    state: int,
    now: float,
    shape: float,
    ageing: float,
    begun: bool,
) -> tuple[float, int]:
    """Draw the time to the next jump, and its goal. A stay that has ``begun`` is part-way."""
    if not rates[state] < 0:
        return math.inf, state
    if ageing == 0:
        scale = -1 / (rates[state] * math.gamma(1 + 1 / shape))
        if begun:
            length = rng.random() * rng.standard_gamma(1 + 1 / shape) ** (1 / shape)
        else:
            length = rng.standard_exponential() ** (1 / shape)
        return scale * length, pick(rng, rates)
    soonest, goal = math.inf, state
    for other, rate in enumerate(rates):
        if rate > 0:
            wait = rng.standard_exponential() / rate
            if other > state:
                owed = ageing * wait * math.exp(-ageing * now)
                wait = math.log1p(owed) / ageing if owed > -1 else math.inf
            if wait < soonest:
                soonest, goal = wait, other
    return soonest, goal


@jit
def travel(
    rng: np.random.Generator,
    passages: bool,
    begun: Floats,
    first: Floats,
    goals: Floats,
    generator: Floats,
    speeds: Floats,
    law: Floats,
    shape: Floats,
    ageing: Floats,
    exponents: Floats,
) -> Floats:
    """For each unit, the time from ``begun`` to each goal of y (``passages``), or else y then.

    The first axis of every array counts units, and y is ``first`` at the clock time ``begun``.
    """
    found = np.full(goals.shape, math.inf)
    for u in range(len(goals)):
        origin = 0.0 if ageing[u] == 0 else begun[u]
        state, now, y, k = pick(rng, law[u]), 0.0, first[u], 0
        for jump in range(_MAX_JUMPS + 1):
            if k == goals.shape[1] or not max(goals[u, k], origin) < math.inf or y == math.inf:
                break
            if jump == _MAX_JUMPS:
                raise ComputationError(_TOO_MANY_JUMPS)
            stay, goal = _stay(rng, generator[u, state], state, now, shape[u], ageing[u], jump == 0)
            entered, now = max(now - origin, 0.0), now + stay
            speed, exponent, left = speeds[u, state], exponents[u, state], now - origin
            if left > 0:
                while k < goals.shape[1] and goals[u, k] < math.inf:
                    aim = goals[u, k]
                    time = entered + _wait(y, aim, speed, exponent) if passages else aim
                    if time > left:
                        break
                    found[u, k] = time if passages else _after(y, speed, exponent, time - entered)
                    k += 1
                y = _after(y, speed, exponent, left - entered)
            state = goal
    return found
