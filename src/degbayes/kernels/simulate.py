"""Exact simulation of paths and of passage times.

The simulators take a table of steps, as the likelihoods do. A steady environment is a chain
with one state.
"""

import math

import numpy as np

from degbayes.errors import ComputationError
from degbayes.kernels.compiling import Floats, Integers, jit
from degbayes.kernels.process import PASSED, ProcessKernels, log_tails

_MAX_JUMPS = 50_000_000
_TOO_MANY_JUMPS = (
    "The environment jumps too often to simulate. Check that the generator and the times are in "
    "the same units."
)


@jit
def pick(rng: np.random.Generator, weights: Floats) -> int:
    """Draw an index in proportion to the positive weights."""
    total = 0.0
    for weight in weights:
        total += max(weight, 0.0)
    left, chosen = total * rng.random(), 0
    for i, weight in enumerate(weights):
        if weight > 0 and left >= 0:
            left, chosen = left - weight, i
    return chosen


@jit
def _travel(
    rng: np.random.Generator,
    generator: Floats,
    speeds: Floats,
    state: int,
    time_limit: float,
    exposure_limit: float,
) -> tuple[float, float, int]:
    """Run the environment to either limit; return the time, the exposure and the state."""
    if time_limit == math.inf and exposure_limit == math.inf:
        return math.inf, math.inf, state
    time = exposure = 0.0
    for _ in range(_MAX_JUMPS):
        left = min(time_limit - time, (exposure_limit - exposure) / speeds[state])
        leaving = -generator[state, state]
        sojourn = rng.standard_exponential() / leaving if leaving > 0 else math.inf
        if not sojourn < left:
            return time + left, exposure + left * speeds[state], state
        time, exposure = time + sojourn, exposure + sojourn * speeds[state]
        state = pick(rng, generator[state])
    raise ComputationError(_TOO_MANY_JUMPS)


@jit
def _rises(
    process: ProcessKernels,
    rng: np.random.Generator,
    steps: Floats,
    offsets: Integers,
    barriers: Floats,
    generator: Floats,
    speeds: Floats,
    initial: Floats,
) -> Floats:
    """Draw each unit's total rise at the end of each gap; the table's rises are ignored.

    ``barriers`` holds each unit's signed distance to the level that ends its path, or
    infinity. From the step that touches it, the rise is infinite with that sign.
    """
    totals = np.empty(steps.shape[1])
    for unit, barrier in enumerate(barriers):
        state, total = pick(rng, initial), 0.0
        for s in range(offsets[unit], offsets[unit + 1]):
            _, gap, _, multiplier, rate, sigma = steps[:, s]
            if math.isfinite(total) and not gap < math.inf:
                total = math.copysign(math.inf, rate)
            if math.isfinite(total) and gap > 0:
                _, exposure, state = _travel(rng, generator, speeds, state, gap, math.inf)
                exposure *= multiplier
                room = barrier - total
                total += process.draw(rng, exposure, rate, sigma)
                clearance = 2 * room * (barrier - total) / (sigma**2 * exposure)
                if clearance <= (rng.standard_exponential() if process.continuous else 0.0):
                    total = math.copysign(math.inf, barrier)
            totals[s] = total
    return totals


@jit
def passage_exposure(
    process: ProcessKernels, rng: np.random.Generator, distance: float, rate: float, sigma: float
) -> float:
    """Draw the exposure at first passage; infinite if it never comes."""
    if distance <= 0:
        return 0.0
    if process.continuous and rate > 0 and distance < math.inf:
        return rng.wald(distance / rate, (distance / sigma) ** 2)
    log_p = -rng.standard_exponential()
    if not log_tails(process, PASSED, distance, math.inf, rate, sigma)[1] > log_p:
        return math.inf
    scale = distance / (abs(rate) + sigma**2 / distance)
    low, high = -64.0, 64.0
    for _ in range(52):
        middle = 0.5 * (low + high)
        if log_tails(process, PASSED, distance, scale * math.exp(middle), rate, sigma)[1] < log_p:
            low = middle
        else:
            high = middle
    return scale * math.exp(high)


@jit
def _passages(
    process: ProcessKernels,
    rng: np.random.Generator,
    steps: Floats,
    offsets: Integers,
    generator: Floats,
    speeds: Floats,
    initial: Floats,
) -> Floats:
    """Draw each unit's total clock time at the end of each rise; the table's gaps are ignored.

    A process with jumps overshoots its levels, so its units may have one step only.
    """
    totals = np.empty(steps.shape[1])
    for unit in range(len(offsets) - 1):
        state, total = pick(rng, initial), 0.0
        for s in range(offsets[unit], offsets[unit + 1]):
            rise, _, _, multiplier, rate, sigma = steps[:, s]
            exposure = passage_exposure(process, rng, rise, rate, sigma) / multiplier
            time, _, state = _travel(rng, generator, speeds, state, math.inf, exposure)
            total += time
            totals[s] = total
    return totals


@jit
def simulate(
    process: ProcessKernels,
    rng: np.random.Generator,
    passages: bool,
    steps: Floats,
    offsets: Integers,
    barriers: Floats,
    generator: Floats,
    speeds: Floats,
    initial: Floats,
) -> Floats:
    """Draw each unit's running total of clock time (``passages``) or else of rise."""
    if passages:
        return _passages(process, rng, steps, offsets, generator, speeds, initial)
    return _rises(process, rng, steps, offsets, barriers, generator, speeds, initial)


@jit
def simulate_batch(
    process: ProcessKernels,
    rng: np.random.Generator,
    passages: bool,
    steps: Floats,
    barriers: Floats,
    generator: Floats,
    speeds: Floats,
    initial: Floats,
) -> Floats:
    """Simulate one unit for each set of parameters along the first axis of every array."""
    totals = np.empty((len(steps), steps.shape[2]))
    offsets = np.array([0, steps.shape[2]])
    for d in range(len(steps)):
        chain = generator[d], speeds[d], initial[d]
        path = simulate(process, rng, passages, steps[d], offsets, barriers[d : d + 1], *chain)
        for s, total in enumerate(path):
            totals[d, s] = total
    return totals
