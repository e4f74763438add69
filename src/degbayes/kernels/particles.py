"""A particle filter for the true path behind noisy readings.

It aims at a stand-in for the model: a steady process, and normal errors on the scale of rises.
Its weights then divide the stand-in out again. So the mean of weight times the model's own joint
density is an unbiased estimate of the likelihood, however rough the stand-in is.
"""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, jit
from degbayes.kernels.hidden import (
    GAUGE_VARIANCE,
    HIGH,
    LOW,
    MEAN,
    READING,
    VARIANCE,
    gather_messages,
    place_step,
)
from degbayes.kernels.placement import NORMAL_STEPS, step_law, typical_root
from degbayes.kernels.process import ProcessKernels

_SWEEPS = 3


@jit
def _look_ahead(sketch: Floats, family: int) -> Floats:
    """One record's messages, from normal steps that expectation propagation fits to the true ones.

    Steps with the process's own mean and variance would deny a skewed process its large jumps.
    """
    fitted, offsets = sketch.copy(), np.array([0, sketch.shape[1]])
    messages = gather_messages(fitted, offsets)
    for _ in range(0 if family == NORMAL_STEPS else _SWEEPS):
        level = doubt = 0.0
        for s in range(sketch.shape[1]):
            if sketch[VARIANCE, s] > 0:
                precision = messages[3, s] / (1 + messages[3, s] * doubt)
                pull = (messages[2, s] - messages[3, s] * level) / (1 + messages[3, s] * doubt)
                law = step_law(family, sketch[MEAN, s], sketch[VARIANCE, s], pull, precision, 0.0)
                rise = law.mean * law.mode
                sharpness = (law.a + 2 * law.c + 2 * law.q) / rise**2
                own = max(sharpness - precision, 0.02 * sharpness)
                fitted[MEAN, s], fitted[VARIANCE, s] = (
                    rise + (precision * rise - pull) / own,
                    1 / own,
                )
            level, doubt = level + fitted[MEAN, s], doubt + fitted[VARIANCE, s]
            gain = doubt / (doubt + sketch[GAUGE_VARIANCE, s])
            level, doubt = level + gain * (sketch[READING, s] - level), doubt * (1 - gain)
        messages = gather_messages(fitted, offsets)
    return messages


@jit
def _resample(rng: np.random.Generator, log_weights: Floats, parents: np.ndarray) -> None:
    """If few particles carry the weight, choose parents systematically and level the weights."""
    count, top = len(parents), log_weights.max()
    weights = np.exp(log_weights - top)
    total = weights.sum()
    if not total * total < 0.5 * count * (weights * weights).sum():
        return
    left, parent = rng.random() * total / count, 0
    for k in range(count):
        while left >= weights[parent] and parent < count - 1:
            left, parent = left - weights[parent], parent + 1
        parents[k], log_weights[k] = parent, top + math.log(total / count)
        left += total / count


@jit
def filter_paths(
    process: ProcessKernels,
    rng: np.random.Generator,
    sketches: Floats,
    family: int,
    boxed: bool,
    count: int,
) -> tuple[Floats, Floats]:
    """Draw ``count`` paths for each sketch of one record; return their rises and log weights."""
    steps = sketches.shape[2]
    rises, log_weights = np.zeros((len(sketches), count, steps)), np.zeros((len(sketches), count))
    drawn, parents = np.zeros((steps, count)), np.empty((steps, count), dtype=np.int64)
    unused = np.zeros((2, 7))
    for g, sketch in enumerate(sketches):
        messages, weights, used = _look_ahead(sketch, family), log_weights[g], 0 if boxed else 2
        # For each particle: its level, the stand-in's density of its path, and its prospects.
        state = np.zeros((3, count))
        for s in range(steps):
            for k in range(count):
                parents[s, k], drawn[s, k] = k, 0.0
            mean, variance = sketch[MEAN, s], sketch[VARIANCE, s]
            if variance == 0:
                continue
            _resample(rng, weights, parents[s])
            before, precision, ahead = state.copy(), messages[used + 1, s], messages[1, s]
            for k in range(count):
                level, density, prospect = before[:, parents[s, k]]
                law = step_law(
                    family, mean, variance, messages[used, s] - precision * level, precision, 0.0
                )
                low, high, offset = (
                    sketch[LOW, s] - level,
                    sketch[HIGH, s] - level,
                    rng.standard_normal(),
                )
                rise, weight = place_step(law, low, high, offset, typical_root(law), unused)
                level += rise
                gained = process.log_density(rise, 1.0, mean, math.sqrt(variance), 0.0)
                if not boxed:
                    gained -= 0.5 * (sketch[READING, s] - level) ** 2 / sketch[GAUGE_VARIANCE, s]
                future = -0.5 * (messages[0, s] - ahead * level) ** 2 / ahead if ahead else 0.0
                if abs(weight + gained) < math.inf:
                    weights[k] += weight + gained + future - prospect
                    drawn[s, k], state[0, k], state[1, k], state[2, k] = (
                        rise,
                        level,
                        density + gained,
                        future,
                    )
                else:
                    weights[k] = -math.inf

        for k in range(count):
            weights[k] -= state[1, k] + state[2, k]
            ancestor = k
            for s in range(steps - 1, -1, -1):
                rises[g, k, s], ancestor = drawn[s, ancestor], parents[s, ancestor]
    return rises, log_weights
