"""The true path behind noisy readings.

:func:`place` turns standard normal offsets into true rises that roughly follow their law given the
readings, and returns the exact Jacobian. That one change of variable gives the sampler a posterior
with no funnel. For normal steps and normal errors it is a
Kalman filter, and its weight at any offsets is the exact likelihood.
"""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, inlined, jit
from degbayes.kernels.placement import (
    SOFT_SHAPE,
    StepLaw,
    rise_at,
    signed_root,
    squeeze,
    squeeze_slopes,
    step_law,
    stretch,
)
from degbayes.kernels.special import normal_logpdf, normal_logsf

# The rows of a sketch, which has one column for each step. A reading and the bounds on the truth
# are rises since the unit's start; the mean and the variance are those of this step's rise.
MEAN, VARIANCE, READING, GAUGE_VARIANCE, LOW, HIGH, OFFSET = range(7)
# The slopes of a step use the same rows, but with the message in place of the reading.
_PULL, _PRECISION = READING, GAUGE_VARIANCE
_OUT_OF_REACH = 14.0


@jit
def innovations(sketch: Floats, offsets: Integers) -> tuple[Floats, Floats]:
    """Kalman filter: each reading's standardised surprise, and the log of its variance."""
    surprise, log_variance = np.empty(sketch.shape[1]), np.empty(sketch.shape[1])
    for unit in range(len(offsets) - 1):
        mean = variance = 0.0
        for s in range(offsets[unit], offsets[unit + 1]):
            mean, variance = mean + sketch[MEAN, s], variance + sketch[VARIANCE, s]
            total, miss = variance + sketch[GAUGE_VARIANCE, s], sketch[READING, s] - mean
            surprise[s], log_variance[s] = miss / math.sqrt(total), math.log(total)
            mean += miss * variance / total
            variance *= sketch[GAUGE_VARIANCE, s] / total
    return surprise, log_variance


@jit
def gather_messages(sketch: Floats, offsets: Integers) -> Floats:
    """What later readings say of each true level, as a pull and a precision; then with its own."""
    messages = np.empty((4, sketch.shape[1]))
    for unit in range(len(offsets) - 1):
        pull = precision = 0.0
        for s in range(offsets[unit + 1] - 1, offsets[unit] - 1, -1):
            messages[0, s], messages[1, s] = pull, precision
            pull += sketch[READING, s] / sketch[GAUGE_VARIANCE, s]
            precision += 1 / sketch[GAUGE_VARIANCE, s]
            messages[2, s], messages[3, s] = pull, precision
            damping = 1 / (1 + precision * sketch[VARIANCE, s])
            pull, precision = (pull - precision * sketch[MEAN, s]) * damping, precision * damping
    return messages


@inlined
def _bound_slopes(
    law: StepLaw, root: float, moves: float, by_rise: float, by_weight: float, own: Floats, row: int
) -> None:
    """Add what acts through a bound's signed root, which the step's inputs move too."""
    slopes = rise_at(law, root)[2]
    for side, effect in enumerate((by_rise * moves / slopes[4], by_weight / slopes[4])):
        own[side, row] = effect
        for k in range(4):
            own[side, k] -= effect * slopes[k]


@jit
def place_step(
    law: StepLaw, low: float, high: float, offset: float, shift: float, own: Floats
) -> tuple[float, float]:
    """One rise and its log weight, for signed roots about ``shift``; ``own`` gets their slopes."""
    low, high = signed_root(law, low) - shift, signed_root(law, high) - shift
    if not low < high:
        return math.nan, -math.inf
    bounded = low > -_OUT_OF_REACH or high < _OUT_OF_REACH
    root, log_mass = squeeze(low, high, offset) if bounded else (offset, 0.0)
    rise, log_slope, by_rise, by_log = rise_at(law, root + shift)
    for k in range(4):
        own[0, k], own[1, k] = by_rise[k], by_log[k]
    by_root, gain = by_log[4] + root, 1.0
    if bounded:
        gain = math.exp(log_mass + normal_logpdf(offset) - normal_logpdf(root))
        for bound, sign, row in ((low, -1.0, LOW), (high, 1.0, HIGH)):
            if math.isfinite(bound):
                moves, mass = squeeze_slopes(bound, normal_logsf(-sign * offset), root, log_mass)
                if moves + mass > 1e-30:
                    by_weight = by_root * moves + sign * mass
                    _bound_slopes(law, bound + shift, moves, by_rise[4], by_weight, own, row)
    own[0, OFFSET], own[1, OFFSET] = by_rise[4] * gain, by_root * gain
    return rise, log_slope + log_mass - normal_logpdf(root)


@jit
def place(
    sketch: Floats, offsets: Integers, family: int, boxed: bool
) -> tuple[Floats, Floats, Floats]:
    """Return each step's rise, its log Jacobian over the offset's density, and their slopes.

    If ``boxed``, a reading acts on its own step through the bounds alone.
    """
    count, messages = sketch.shape[1], gather_messages(sketch, offsets)
    rises, log_weights = np.zeros(count), np.zeros(count)
    slopes, used = np.zeros((count, 2, 7)), 0 if boxed else 2
    for unit in range(len(offsets) - 1):
        total = 0.0
        for s in range(offsets[unit], offsets[unit + 1]):
            if sketch[VARIANCE, s] == 0:
                continue
            precision = messages[used + 1, s]
            pull = messages[used, s] - precision * total
            law = step_law(
                family, sketch[MEAN, s], sketch[VARIANCE, s], pull, precision, SOFT_SHAPE
            )
            low, high, own = sketch[LOW, s], sketch[HIGH, s], slopes[s]
            offset, gained, moves, gains = stretch(law, sketch[OFFSET, s])
            rise, weight = place_step(law, low - total, high - total, offset, 0.0, own)
            for side in range(2):
                by_shape = own[side, OFFSET] * moves[1] + side * gains[1]
                own[side, MEAN] += by_shape * 2 * law.mean / law.variance
                own[side, VARIANCE] -= by_shape * law.shape / law.variance
                own[side, OFFSET] = own[side, OFFSET] * moves[0] + side * gains[0]
            if not abs(weight) < math.inf:
                log_weights[s] = -math.inf
                break
            rises[s], log_weights[s] = rise, weight + gained
            total += rise
    return rises, log_weights, slopes


@jit
def place_adjoint(
    sketch: Floats,
    offsets: Integers,
    rises: Floats,
    slopes: Floats,
    by_rises: Floats,
    by_weights: Floats,
    boxed: bool,
) -> Floats:
    """Pull derivatives in the first two results of :func:`place` back to the sketch."""
    messages, by_sketch = gather_messages(sketch, offsets), np.zeros(sketch.shape)
    for unit in range(len(offsets) - 1):
        first, end = offsets[unit], offsets[unit + 1]
        total, by_total = rises[first:end].sum(), 0.0
        for s in range(end - 1, first - 1, -1):
            total -= rises[s]
            for k in range(7):
                by_sketch[k, s] = (by_rises[s] + by_total) * slopes[s, 0, k]
                by_sketch[k, s] += by_weights[s] * slopes[s, 1, k]
            by_sketch[_PRECISION, s] -= by_sketch[_PULL, s] * total
            by_total -= by_sketch[_PULL, s] * messages[1 if boxed else 3, s]
            by_total -= by_sketch[LOW, s] + by_sketch[HIGH, s]

        # The messages ran backwards, so their adjoint runs forwards.
        by_pull = by_precision = 0.0
        for s in range(first, end):
            own_pull, own_precision = by_sketch[_PULL, s], by_sketch[_PRECISION, s]
            pull, precision, mean = messages[2, s], messages[3, s], sketch[MEAN, s]
            damping = 1 / (1 + precision * sketch[VARIANCE, s])
            passed_on = (by_pull * (pull - precision * mean) + by_precision * precision) * damping
            by_sketch[MEAN, s] -= by_pull * precision * damping
            by_sketch[VARIANCE, s] -= passed_on * precision * damping
            by_precision = damping * (
                by_precision - by_pull * mean - passed_on * sketch[VARIANCE, s]
            )
            by_pull *= damping
            if not boxed:
                by_pull, by_precision = by_pull + own_pull, by_precision + own_precision
            gauge = sketch[GAUGE_VARIANCE, s]
            by_sketch[READING, s] = by_pull / gauge
            by_sketch[GAUGE_VARIANCE, s] = -(by_pull * sketch[READING, s] + by_precision) / gauge**2
            if boxed:
                by_pull, by_precision = by_pull + own_pull, by_precision + own_precision
    return by_sketch
