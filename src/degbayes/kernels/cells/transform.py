"""The transform of a weighted sum over cells, in a Markov environment that runs through them."""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, jit
from degbayes.kernels.exposure import Complexes, exponentiate

_LANES = 128
_SERIES_UP_TO = 50.0


@jit
def _by_series(vector: Floats, own: Floats, matrix: Floats, spread: Floats, norm: float) -> None:
    """Multiply each lane by ``expm(matrix + (own[0] + i own[1]) diag(spread))``.

    The lanes are last, and real and imaginary parts first, so that the loops vectorise.
    """
    states, lanes = spread.shape
    pieces = max(1, math.ceil(norm / 2))
    term, fresh = np.empty(vector.shape), np.empty(vector.shape)
    for _ in range(pieces):
        for j in range(2 * states):
            for u in range(lanes):
                term[j, u] = vector[j, u]
        order, bound = 0, 1.0
        while bound > 1e-16:
            order += 1
            factor, bound = 1 / (order * pieces), bound * norm / (order * pieces)
            for part in range(2):
                base, other, sign = part * states, (1 - part) * states, 2.0 * part - 1
                for j in range(states):
                    for u in range(lanes):
                        turned = (
                            own[0, u] * term[base + j, u] + sign * own[1, u] * term[other + j, u]
                        )
                        fresh[base + j, u] = spread[j, u] * turned
                    for i in range(states):
                        for u in range(lanes):
                            fresh[base + j, u] += matrix[i * states + j, u] * term[base + i, u]
            for j in range(2 * states):
                for u in range(lanes):
                    term[j, u] = factor * fresh[j, u]
                for u in range(lanes):
                    vector[j, u] += term[j, u]


@jit
def _by_squaring(
    vector: Floats, own: Floats, matrix: Floats, spread: Floats, logs: Complexes
) -> None:
    """The same product where the series would be long; its scale goes to ``logs``."""
    states, lanes = spread.shape
    whole, live = np.empty((states, states), dtype=np.complex128), np.ones(states)
    power, scratch = whole.copy(), whole.copy()
    for u in range(lanes):
        for i in range(states):
            for j in range(states):
                whole[i, j] = matrix[i * states + j, u]
            whole[i, i] += complex(own[0, u], own[1, u]) * spread[i, u]
        logs[u] += exponentiate(whole, live, power, scratch)
        for j in range(states):
            scratch[0, j] = 0
            for i in range(states):
                scratch[0, j] += complex(vector[i, u], vector[states + i, u]) * power[i, j]
        for j in range(states):
            vector[j, u], vector[states + j, u] = scratch[0, j].real, scratch[0, j].imag


@jit
def _rescale(vector: Floats, logs: Complexes) -> None:
    for u in range(len(logs)):
        size = 1e-300
        for j in range(len(vector)):
            size += abs(vector[j, u])
        for j in range(len(vector)):
            vector[j, u] /= size
        logs[u] += math.log(size)


@jit
def _propagate(
    tilts: Complexes,
    widths: Floats,
    generator: Floats,
    speeds: Floats,
    draws: Integers,
    beliefs: Floats,
    logs: Complexes,
) -> None:
    lanes, states = beliefs.shape
    vector, spread = np.zeros((2 * states, lanes)), np.empty((states, lanes))
    rates, matrix = np.empty((2, states * states, lanes))
    own, middle, leaving = np.empty((2, lanes)), np.empty(lanes), np.zeros(lanes)
    # Taking out the middle speed and the fastest leaving rate makes the series short.
    for u, d in enumerate(draws):
        middle[u] = (speeds[d, 0] + speeds[d, -1]) / 2
        for i in range(states):
            vector[i, u], spread[i, u] = beliefs[u, i], speeds[d, i] - middle[u]
            leaving[u] = max(leaving[u], -generator[d, i, i])
        for i in range(states):
            for j in range(states):
                rates[i * states + j, u] = generator[d, i, j] + (i == j) * leaving[u]
    grown = 0.0
    for c, width in enumerate(widths):
        largest = 0.0
        for u in range(lanes):
            tilt = tilts[u, c] * width
            own[0, u], own[1, u] = tilt.real, tilt.imag
            size = (tilt.real**2 + tilt.imag**2) * spread[0, u] ** 2
            largest = size if size > largest else largest
            logs[u] += tilt * middle[u] - leaving[u] * width
        for ij in range(states * states):
            for u in range(lanes):
                matrix[ij, u] = rates[ij, u] * width
        norm = math.sqrt(largest) + leaving.max() * width
        if norm <= _SERIES_UP_TO:
            _by_series(vector, own, matrix, spread, norm)
        else:
            _by_squaring(vector, own, matrix, spread, logs)
        grown += norm
        if grown > 100:
            _rescale(vector, logs)
            grown = 0.0
    for u in range(lanes):
        total = 0j
        for j in range(states):
            total += complex(vector[j, u], vector[states + j, u])
        logs[u] += np.log(total)


@jit
def log_transforms(
    tilts: Complexes,
    widths: Floats,
    generator: Floats,
    speeds: Floats,
    draws: Integers,
    beliefs: Floats,
) -> Complexes:
    """Return ``log E[exp(sum(tilts[r, c] * A_c))]`` for each row, ``A_c`` being a cell's exposure.

    Row ``r`` has the chain of ``draws[r]``, from the law ``beliefs[r]``. Neighbouring rows should
    be alike in size.
    """
    out = np.zeros(len(draws), dtype=np.complex128)
    for first in range(0, len(draws), _LANES):
        rows = slice(first, first + _LANES)
        _propagate(tilts[rows], widths, generator, speeds, draws[rows], beliefs[rows], out[rows])
    return out
