"""The transform of a weighted sum over cells, in a Markov environment that runs through them."""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, jit
from degbayes.kernels.exposure import Complexes, exponentiate

_LANES = 128
_SERIES_UP_TO = 50.0


@jit
def _by_series(vector: Floats, own: Floats, matrix: Floats, spread: Floats, norm: float) -> None:
    """Multiply each lane by ``expm(matrix + own diag(spread))``, by Taylor's series.

    Real and imaginary parts lie apart on the first axis, so that the loops vectorise.
    """
    states, lanes = vector.shape[1:]
    pieces = max(1, math.ceil(norm / 2))
    term, fresh = np.empty(vector.shape), np.empty(vector.shape)
    for _ in range(pieces):
        for part in range(2):
            for j in range(states):
                for u in range(lanes):
                    term[part, j, u] = vector[part, j, u]
        order, bound = 0, 1.0
        while bound > 1e-16:
            order += 1
            factor, bound = 1 / (order * pieces), bound * norm / (order * pieces)
            for part in range(2):
                for j in range(states):
                    out, same, other = fresh[part, j], term[part, j], term[1 - part, j]
                    weight, sign = factor * spread[j], 2.0 * part - 1
                    for u in range(lanes):
                        out[u] = weight * (own[0, u] * same[u] + sign * own[1, u] * other[u])
                    for i in range(states):
                        weight, source = factor * matrix[i, j], term[part, i]
                        for u in range(lanes):
                            out[u] += weight * source[u]
                    total = vector[part, j]
                    for u in range(lanes):
                        total[u] += out[u]
            term, fresh = fresh, term


@jit
def _by_squaring(
    vector: Floats, own: Floats, matrix: Floats, spread: Floats, logs: Complexes
) -> None:
    """The same product where the series would be long; its scale goes to ``logs``."""
    states, lanes = vector.shape[1:]
    whole, power, scratch = np.empty((3, states, states), dtype=np.complex128)
    for u in range(lanes):
        for i in range(states):
            for j in range(states):
                whole[i, j] = matrix[i, j] + (i == j) * complex(own[0, u], own[1, u]) * spread[i]
        logs[u] += exponentiate(whole, power, scratch)
        for j in range(states):
            scratch[0, j] = 0
            for i in range(states):
                scratch[0, j] += complex(vector[0, i, u], vector[1, i, u]) * power[i, j]
        for j in range(states):
            vector[0, j, u], vector[1, j, u] = scratch[0, j].real, scratch[0, j].imag


@jit
def _rescale(vector: Floats, logs: Complexes) -> None:
    for u in range(len(logs)):
        size = 1e-300
        for j in range(vector.shape[1]):
            size += abs(vector[0, j, u]) + abs(vector[1, j, u])
        for j in range(vector.shape[1]):
            vector[0, j, u], vector[1, j, u] = vector[0, j, u] / size, vector[1, j, u] / size
        logs[u] += math.log(size)


@jit
def log_transforms(
    tilts: Complexes, widths: Floats, generator: Floats, speeds: Floats, beliefs: Floats
) -> Complexes:
    """Return ``log E[exp(sum(tilts[c] * A_c))]`` for each column, ``A_c`` being a cell's exposure.

    Column ``u`` starts from the law ``beliefs[u]``. Neighbouring columns should be alike in size.
    """
    states, count = len(speeds), tilts.shape[1]
    middle, half = (speeds[-1] + speeds[0]) / 2, (speeds[-1] - speeds[0]) / 2
    leaving = 0.0
    for i in range(states):
        leaving = max(leaving, -generator[i, i])
    centred, spread, out = generator.copy(), speeds - middle, np.zeros(count, dtype=np.complex128)
    for i in range(states):
        centred[i, i] += leaving
    for first in range(0, count, _LANES):
        logs = out[first : first + _LANES]
        vector, own, grown = np.zeros((2, states, len(logs))), np.empty((2, len(logs))), 0.0
        for u in range(len(logs)):
            for j in range(states):
                vector[0, j, u] = beliefs[first + u, j]
        for c, width in enumerate(widths):
            largest = 0.0
            for u in range(len(logs)):
                tilt = tilts[c, first + u] * width
                own[0, u], own[1, u] = tilt.real, tilt.imag
                largest = max(largest, tilt.real**2 + tilt.imag**2)
                logs[u] += tilt * middle - leaving * width
            norm = math.sqrt(largest) * half + leaving * width
            if norm <= _SERIES_UP_TO:
                _by_series(vector, own, centred * width, spread, norm)
            elif norm < math.inf:
                _by_squaring(vector, own, centred * width, spread, logs)
            grown += norm
            if grown > 100:
                _rescale(vector, logs)
                grown = 0.0
        for u in range(len(logs)):
            total = 0j
            for j in range(states):
                total += complex(vector[0, j, u], vector[1, j, u])
            logs[u] += np.log(total)
    return out
