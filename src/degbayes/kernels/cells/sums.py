"""The chance that one sum of correlated lognormal terms exceeds another.

Both sums are functions of one vector of standard normals. Nearly all of their ratio's variance
lies along one direction, which is integrated exactly: given the rest of the vector, the chance is
a normal tail at the root of one equation. So a few samples of the rest serve even far in a tail.
"""

import math

import numpy as np

from degbayes.kernels.cells.kalman import CROSS, DECAY, LOADING, NOISE, RENEWAL, SLOPES
from degbayes.kernels.compiling import Floats, jit
from degbayes.kernels.elementary import exp_negative

_FARTHEST = 1e4


@jit
def _roots(cells: Floats) -> Floats:
    """For each cell: the renewal's sd, and the miss's loadings on that and on its own noise."""
    roots = np.empty((3, cells.shape[1]))
    for c in range(cells.shape[1]):
        roots[0, c] = math.sqrt(max(cells[RENEWAL, c], 1e-300))
        roots[1, c] = cells[CROSS, c] / roots[0, c]
        roots[2, c] = math.sqrt(max(cells[NOISE, c] - roots[1, c] ** 2, 0.0))
    return roots


@jit
def _project(
    state: Floats, noise: Floats, cells: Floats, roots: Floats, slopes: Floats, out: Floats
) -> None:
    """The misses of the path's cells, and then the effects on the other sum's terms."""
    count, x = cells.shape[1], state[-1]
    for c in range(count):
        first, second = noise[2 * c], noise[2 * c + 1]
        out[c] = cells[LOADING, c] * x + roots[1, c] * first + roots[2, c] * second
        x = cells[DECAY, c] * x + roots[0, c] * first
    for c in range(slopes.shape[1]):
        out[count + c] = 0.0
    for j in range(len(slopes)):
        for c in range(count):
            out[c] += cells[SLOPES + j, c] * state[j]
        for c in range(slopes.shape[1]):
            out[count + c] += slopes[j, c] * state[j]


@jit
def _log_sum(logs: Floats, slopes: Floats, z: float, terms: Floats) -> tuple[float, float]:
    """The log of ``sum(exp(logs + z slopes))`` and its slope; ``terms`` gets the shares."""
    top = -math.inf
    for c in range(len(logs)):
        terms[c] = logs[c] + z * slopes[c]
        top = terms[c] if terms[c] > top else top
    for c in range(len(logs)):
        terms[c] = exp_negative(terms[c] - top)
    total = slope = 0.0
    for c in range(len(logs)):
        total, slope = total + terms[c], slope + terms[c] * slopes[c]
    for c in range(len(logs)):
        terms[c] *= 1 / total
    return top + math.log(total), slope / total


@jit
def _balance(logs: Floats, slopes: Floats, count: int, terms: Floats) -> float:
    """The point along the direction at which the two sums are equal, by Newton's steps."""
    z, low, high = 0.0, -_FARTHEST, _FARTHEST
    for _ in range(60):
        left, up = _log_sum(logs[:count], slopes[:count], z, terms[:count])
        right, down = _log_sum(logs[count:], slopes[count:], z, terms[count:])
        low, high = (low, z) if left > right else (z, high)
        step = (right - left) / (up - down)
        if up > down and abs(step) < 1e-4:
            return z + step
        z = z + step if up > down and low < z + step < high else 0.5 * (low + high)
    return z


@jit
def _direction(
    shares: Floats, cells: Floats, roots: Floats, slopes: Floats, spread: Floats
) -> Floats:
    """The unit vector along which the log ratio of the two sums grows fastest."""
    size, count = len(spread), cells.shape[1]
    direction, by_state = np.zeros(size + 2 * count), np.zeros(size)
    for c in range(count - 1, -1, -1):
        direction[size + 2 * c] = shares[c] * roots[1, c] + by_state[-1] * roots[0, c]
        direction[size + 2 * c + 1] = shares[c] * roots[2, c]
        by_state[-1] = shares[c] * cells[LOADING, c] + cells[DECAY, c] * by_state[-1]
    for j in range(size - 1):
        for c in range(count):
            by_state[j] += shares[c] * cells[SLOPES + j, c]
        for c in range(slopes.shape[1]):
            by_state[j] -= shares[count + c] * slopes[j, c]
    for i in range(size):
        for j in range(size):
            direction[j] += by_state[i] * spread[i, j]
    return direction / math.sqrt(direction @ direction)


@jit
def balance_points(
    cells: Floats,
    log_sizes: Floats,
    slopes: Floats,
    mean: Floats,
    spread: Floats,
    normals: Floats,
    first_row: int,
    pairs: int,
) -> Floats:
    """For each draw and sample, the normal deviate above which the path's sum is the greater.

    The path's terms are ``exp(log_sizes + miss)`` over a table of ``cells``. The other sum's take
    the rest of ``log_sizes``, plus ``slopes`` times the effects. The effects and the first ``X``
    are ``mean + spread @ z``. Each draw takes the next rows of ``normals``, with both signs.
    """
    draws, size = mean.shape
    count, length = cells.shape[2], log_sizes.shape[1]
    out, still = np.empty((draws, 2 * pairs)), np.zeros(2 * count)
    centre, along, moved, logs, terms = np.zeros((5, length))
    for d in range(draws):
        roots = _roots(cells[d])
        given = cells[d], roots, slopes[d]
        _project(mean[d], still, *given, centre)
        for c in range(length):
            centre[c] += log_sizes[d, c]
        _log_sum(centre[:count], along[:count], 0.0, terms[:count])
        _log_sum(centre[count:], along[count:], 0.0, terms[count:])
        direction = _direction(terms, *given, spread[d])
        _project(spread[d] @ direction[:size], direction[size:], *given, along)
        for p in range(pairs):
            z = normals[(first_row + d * pairs + p) % len(normals), : len(direction)]
            _project(spread[d] @ z[:size], z[size:], *given, moved)
            share = direction @ z
            for side in range(2):
                for c in range(length):
                    logs[c] = centre[c] + (1 - 2 * side) * (moved[c] - share * along[c])
                out[d, 2 * p + side] = _balance(logs, along, count, terms)
    return out
