"""The law of a Markov environment's exposure over a long horizon.

The exposure is ``E = int_0^h v[X_s] ds``. Each function takes rows, and row ``r`` asks about
the parameters of draw ``draws[r]`` from the belief ``beliefs[r]`` over ``horizons[r]``.
"""

import math

import numpy as np
from numpy.typing import NDArray

from degbayes.kernels.compiling import Floats, Integers, jit
from degbayes.kernels.occupation import cell, density_table, uniformise

type Complexes = NDArray[np.complex128]


@jit
def mean_speed_polynomials(
    generator: Floats,
    speeds: Floats,
    ends: Floats,
    draws: Integers,
    beliefs: Floats,
    horizons: Floats,
    counts: Integers,
) -> Floats:
    """Density of ``E / h`` in each interval between speeds, as a Bernstein polynomial.

    Paths are weighted by ``ends[draw, end state]``. Returns the coefficients, indexed by row,
    interval and order. Row ``r`` sums over up to ``counts[r]`` ticks, and has as many
    coefficients. Rows of one draw should be adjacent, since they then share a table.
    """
    rows, states = beliefs.shape
    coefficients = np.zeros((rows, states - 1, counts.max()))
    first = 0
    while first < rows:
        d = draws[first]
        tick_rate, moves = uniformise(generator[d])
        last, most = first, 0
        while last < rows and draws[last] == d:
            most = max(most, counts[last])
            last += 1
        table = density_table(moves, speeds[d], ends[d].reshape(states, 1), most)
        for r in range(first, last):
            _sum_over_ticks(table, beliefs[r], tick_rate * horizons[r], counts[r], coefficients[r])
        first = last
    return coefficients


@jit
def _sum_over_ticks(table: Floats, belief: Floats, mean: float, ticks: int, out: Floats) -> None:
    """Add the polynomials of 1, 2, ... ticks, raising the degree of the running sum each time."""
    for n in range(1, ticks + 1):
        weight = n * math.exp(n * math.log(mean) - mean - math.lgamma(n + 1.0))
        step = 1 / max(n - 1, 1)
        for h in range(len(out)):
            for k in range(n - 1, -1, -1):
                term = 0.0
                for i in range(len(belief)):
                    term += belief[i] * table[h, cell(n, k), i, 0]
                raised = k * out[h, max(k - 1, 0)] + (n - 1 - k) * out[h, k]
                out[h, k] = raised * step + weight * term


@jit
def evaluate_polynomials(
    coefficients: Floats, counts: Integers, rows: Integers, intervals: Integers, x: Floats
) -> Floats:
    """Evaluate :func:`mean_speed_polynomials` at places ``x`` in [0, 1]."""
    out = np.empty(len(x))
    for p in range(len(x)):
        c, degree = coefficients[rows[p], intervals[p]], counts[rows[p]] - 1
        # Binomial weights from the mode outwards, so that none overflows.
        mode = min(int(x[p] * (degree + 1)), degree)
        odds = x[p] / (1 - x[p])
        total, norm, weight = c[mode], 1.0, 1.0
        for k in range(mode + 1, degree + 1):
            weight *= odds * ((degree - k + 1) / k)
            total, norm = total + weight * c[k], norm + weight
        weight = 1.0
        for k in range(mode - 1, -1, -1):
            weight *= (k + 1) / (odds * (degree - k))
            total, norm = total + weight * c[k], norm + weight
        out[p] = total / norm
    return out


@jit
def log_transform(
    generator: Floats,
    speeds: Floats,
    ends: Floats,
    draws: Integers,
    beliefs: Floats,
    horizons: Floats,
    tilts: Complexes,
) -> Complexes:
    """Return ``log E[exp(tilt E) ends[X_h]]`` for each row of complex tilts; NaN on underflow."""
    states = beliefs.shape[1]
    out = np.empty(tilts.shape, dtype=np.complex128)
    work = np.empty((3, states, states), dtype=np.complex128)
    matrix, power, scratch = work[0], work[1], work[2]
    for r, d in enumerate(draws):
        live = _reachable(generator[d], beliefs[r])
        for p, tilt in enumerate(tilts[r]):
            # Taking out the dominant speed keeps every entry of the exponential below 1.
            shift = tilt * (speeds[d, -1] if tilt.real > 0 else speeds[d, 0])
            for i in range(states):
                for j in range(states):
                    matrix[i, j] = generator[d, i, j] * horizons[r]
                matrix[i, i] += (tilt * speeds[d, i] - shift) * horizons[r]
            log_scale = exponentiate(matrix, live, power, scratch)
            total = 0j
            for i in range(states):
                for j in range(states):
                    total += beliefs[r, i] * power[i, j] * ends[d, j]
            out[r, p] = np.log(total) + log_scale + shift * horizons[r]
            if abs(total) < 1e-280:
                out[r, p] = math.nan
    return out


@jit
def _reachable(generator: Floats, belief: Floats) -> Floats:
    """1 for each state that can occur, and 0 for the others."""
    live = np.empty(len(belief))
    for i in range(len(live)):
        live[i] = belief[i] > 0
    for _ in range(len(live) - 1):
        for i in range(len(live)):
            for j in range(len(live)):
                if live[i] > 0 and generator[i, j] > 0:
                    live[j] = 1
    return live


@jit
def exponentiate(matrix: Complexes, live: Floats, power: Complexes, scratch: Complexes) -> float:
    """Set ``power`` to ``expm(matrix)`` over a scale, by squaring; return the scale's log.

    Only the ``live`` rows are kept, since another could set the scale and drown them.
    """
    states = len(matrix)
    squarings = max(0, math.frexp(states * _largest(matrix))[1] + 2)
    matrix *= 0.5**squarings
    power[:] = 0
    for order in range(12, 0, -1):
        _multiply(matrix, power, scratch)
        for i in range(states):
            for j in range(states):
                power[i, j] = (scratch[i, j] * (1 / order) + (i == j)) * live[i]
    exponent = 0.0
    for _ in range(squarings):
        _multiply(power, power, scratch)
        shift = math.frexp(_largest(scratch))[1]
        factor = math.ldexp(1.0, -shift)
        exponent = 2 * exponent + shift
        for i in range(states):
            for j in range(states):
                power[i, j] = scratch[i, j] * factor
    return exponent * math.log(2.0)


@jit
def _largest(matrix: Complexes) -> float:
    largest = 0.0
    for entry in matrix.ravel():
        largest = max(largest, abs(entry.real) + abs(entry.imag))
    return largest


@jit
def _multiply(left: Complexes, right: Complexes, out: Complexes) -> None:
    if len(left) > 5:
        np.dot(left, right, out)
        return
    for i in range(len(left)):
        for j in range(len(left)):
            total = 0j
            for k in range(len(left)):
                total += left[i, k] * right[k, j]
            out[i, j] = total
