"""The lives of units that hide only a factor on their rate, in a steady environment."""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, jit
from degbayes.kernels.process import PASSAGE, PASSED, ProcessKernels, log_tails, log_term

_TRIES, _NEGLIGIBLE = 5, 1e-6


@jit
def factor_rules(
    process: ProcessKernels,
    kind: int,
    steps: Floats,
    offsets: Integers,
    guesses: Floats,
    shared: Floats,
    nodes: Floats,
) -> Floats:
    """Factors, and weights that sum to 1, by unit, draw and node. NaN if the rule finds no footing.

    ``steps`` holds the rise, the gap and the nearness, by draw and step; ``guesses`` the centre and
    the width of the log factor's law, by draw and unit; and ``shared`` each draw's rate, sigma and
    spread. Each draw's ``nodes`` are evenly spaced, in widths from the centre.
    """
    draws, size = nodes.shape
    found, logs = np.full((2, len(offsets) - 1, draws, size), np.nan), np.empty(size)
    for u in range(len(offsets) - 1):
        for d in range(draws):
            rate, sigma, spread = shared[0, d], shared[1, d], shared[2, d]
            centre, width = guesses[0, d, u], guesses[1, d, u]
            for _ in range(_TRIES):
                for j in range(size):
                    log = centre + width * nodes[d, j]
                    factor, logs[j] = math.exp(log), -0.5 * (log / spread) ** 2
                    for s in range(offsets[u], offsets[u + 1]):
                        rise, gap, nearness = steps[0, d, s], steps[1, d, s], steps[2, d, s]
                        logs[j] += log_term(
                            process, kind, rise, gap * factor, rate, sigma, nearness
                        )
                    logs[j] += log * (offsets[u + 1] - offsets[u]) * (kind == PASSAGE)
                    found[0, u, d, j] = factor
                top, total, mean, square = logs.max(), 0.0, 0.0, 0.0
                for j in range(size):
                    logs[j] = math.exp(logs[j] - top)
                    total, mean = total + logs[j], mean + logs[j] * nodes[d, j]
                    square += logs[j] * nodes[d, j] ** 2
                mean /= total
                sd = math.sqrt(max(square / total - mean**2, 0.0))
                if abs(mean) < 0.5 and 0.75 < sd < 1.15:
                    for j in range(size):
                        found[1, u, d, j] = logs[j] / total
                    break
                centre += width * mean
                width *= 1.0 if abs(mean) > 2 else max(sd, 0.4)
    return found


@jit
def chances(
    process: ProcessKernels,
    units: Integers,
    distance: Floats,
    gap: Floats,
    rules: Floats,
    shared: Floats,
) -> Floats:
    """The chance of failing within a clock time, by draw and question.

    Question ``q`` is about unit ``units[q]``. ``gap`` is by draw and question, and ``distance`` by
    draw and unit. The rest is as for :func:`factor_rules`.
    """
    found = np.zeros(gap.shape)
    for q, u in enumerate(units):
        for d in range(len(gap)):
            for j in range(rules.shape[3]):
                if not rules[1, u, d, j] < _NEGLIGIBLE:
                    exposure = gap[d, q] * rules[0, u, d, j]
                    tails = log_tails(
                        process, PASSED, distance[d, u], exposure, shared[0, d], shared[1, d]
                    )
                    found[d, q] += rules[1, u, d, j] * math.exp(tails[1])
    return found
