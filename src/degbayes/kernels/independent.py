"""The likelihood of records whose steps are independent: a steady environment."""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, inlined, jit
from degbayes.kernels.elementary import log_positive
from degbayes.kernels.process import (
    PASSAGE,
    STEP_GAP,
    STEP_MULTIPLIER,
    STEP_NEARNESS,
    STEP_RATE,
    STEP_RISE,
    STEP_SIGMA,
    ProcessKernels,
    log_term,
    read_step,
    term_slopes,
)


@inlined
def _log_step(
    process: ProcessKernels, kind: int, steps: Floats, s: int, multiplier: float
) -> float:
    rise, gap, nearness, _, rate, sigma = read_step(steps, s)
    value = log_term(process, kind, rise, gap * multiplier, rate, sigma, nearness)
    return value + log_positive(multiplier) if kind == PASSAGE else value


@jit
def likelihood_and_gradient(
    process: ProcessKernels, steps: Floats, kinds: Integers, offsets: Integers, weights: Floats
) -> tuple[Floats, Floats]:
    """Return each unit's log-likelihood, and the gradient of their weighted sum in ``steps``.

    ``steps`` has the rows listed in :mod:`~degbayes.kernels.process`; unit ``i`` owns the
    columns ``offsets[i]:offsets[i + 1]``. A PASSAGE step gives a density in its gap.
    """
    values, gradient = np.zeros(len(weights)), np.zeros(steps.shape)
    for unit, weight in enumerate(weights):
        for s in range(offsets[unit], offsets[unit + 1]):
            rise, gap, nearness, multiplier, rate, sigma = read_step(steps, s)
            value = _log_step(process, kinds[s], steps, s, multiplier)
            values[unit] += value
            if value == -math.inf or not 0 < gap < math.inf:
                continue
            by_rise, by_exposure, by_rate, by_sigma, by_nearness = term_slopes(
                process, kinds[s], rise, gap * multiplier, rate, sigma, nearness
            )
            jacobian = 1 / multiplier if kinds[s] == PASSAGE else 0.0
            gradient[STEP_RISE, s] = weight * by_rise
            gradient[STEP_GAP, s] = weight * by_exposure * multiplier
            gradient[STEP_NEARNESS, s] = weight * by_nearness
            gradient[STEP_MULTIPLIER, s] = weight * (by_exposure * gap + jacobian)
            gradient[STEP_RATE, s] = weight * by_rate
            gradient[STEP_SIGMA, s] = weight * by_sigma
    return values, gradient


@jit
def record_likelihoods(
    process: ProcessKernels, steps: Floats, kinds: Integers, multipliers: Floats
) -> Floats:
    """Log-likelihood of one record for each draw (``steps[d]``) and each of its multipliers."""
    values = np.zeros(multipliers.shape)
    for d in range(multipliers.shape[0]):
        record = steps[d]
        for s, kind in enumerate(kinds):
            for m in range(multipliers.shape[1]):
                values[d, m] += _log_step(process, kind, record, s, multipliers[d, m])
    return values
