"""The law of a life that is a series of stages, with each state's rate constant within a stage.

State ``i`` alone would take the time ``stages[s, i]`` for stage ``s``. With ``U = diag(stages[s])``
the life has the transform ``E[exp(z T)] = law @ prod_s expm(U (Q + z I)) @ 1``. A *single switch*
is a path with one jump, between two ``groups`` of states. No two groups share a rate.
"""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, jit
from degbayes.kernels.exposure import Complexes

_NEGLIGIBLE = -45.0


@jit
def transform(
    generator: Floats,
    law: Floats,
    groups: Integers,
    stages: Floats,
    arguments: Complexes,
    floor: float,
) -> tuple[Complexes, Complexes]:
    """Return ``log E[exp(z T)]``, and the share of that transform which single switches make.

    After each stage every state's weight is raised to ``floor`` times the largest. If a tiny floor
    changes the result, then underflow has lost a state that came to matter later.
    """
    states = len(law)
    logs, shares = np.empty_like(arguments), np.empty_like(arguments)
    work = np.empty((3, states, states), dtype=np.complex128)
    vectors = np.empty((7, states), dtype=np.complex128)
    every, never, once = vectors[0], vectors[1], vectors[2]
    exponents, factors = vectors[3], vectors[4]
    for p, z in enumerate(arguments):
        logs[p] = 0
        for i in range(states):
            every[i], never[i], once[i] = law[i], law[i], 0
        for stage in stages:
            centre = 0j
            for i in range(states):
                exponents[i] = stage[i] * (generator[i, i] + z)
                centre += exponents[i] / states
            for i in range(states):
                exponents[i] -= centre
            scale = _advance(every, generator, stage, exponents, work, vectors[5], vectors[6])
            logs[p] += centre + scale

            for i in range(states):
                if abs(every[i].real) + abs(every[i].imag) < floor:
                    every[i] = floor
                # Only a state that holds no mass can be this far above the rest.
                factors[i] = np.exp(min(exponents[i].real - scale, 300.0) + 1j * exponents[i].imag)
                once[i] *= factors[i]
            for i in range(states):
                if abs(never[i].real) + abs(never[i].imag) < 1e-280:
                    never[i] = 0
                    continue
                for j in range(states):
                    if groups[i] != groups[j] and generator[i, j] > 0:
                        gap = exponents[j] - exponents[i]
                        size = gap.real**2 + gap.imag**2
                        if size < 1e-6:
                            mean = 0.5 * (factors[i] + factors[j]) * (1 - gap * gap / 12)
                        else:
                            mean = (factors[j] - factors[i]) * gap.conjugate() * (1 / size)
                        once[j] += never[i] * (generator[i, j] * stage[i]) * mean
                never[i] *= factors[i]
        total, single = 1e-300 + 0j, 0j
        for i in range(states):
            total, single = total + every[i], single + once[i]
        logs[p] += np.log(total)
        shares[p] = single * np.exp(-np.log(total))
    return logs, shares


@jit
def _advance(
    row: Complexes,
    generator: Floats,
    stage: Floats,
    diagonal: Complexes,
    work: Complexes,
    term: Complexes,
    product: Complexes,
) -> float:
    """Multiply ``row`` by the stage's exponential and rescale it; return the log of the scale."""
    states, norm, scale = len(row), 0.0, 0.0
    for i in range(states):
        norm = max(norm, abs(diagonal[i]) - stage[i] * generator[i, i])
    if norm < 3 + states:
        steps = int(norm / 4) + 1
        for _ in range(steps):
            for i in range(states):
                term[i] = row[i]
            for order in range(1, 60):
                for j in range(states):
                    product[j] = term[j] * (diagonal[j] - stage[j] * generator[j, j])
                for i in range(states):
                    real, imag = term[i].real * stage[i], term[i].imag * stage[i]
                    for j in range(states):
                        product[j] += complex(real * generator[i, j], imag * generator[i, j])
                size = 0.0
                for j in range(states):
                    term[j] = product[j] * (1 / (order * steps))
                    row[j] += term[j]
                    size += abs(term[j].real) + abs(term[j].imag)
                if size < 1e-15 and order > 7:
                    break
            scale += _rescale(row)
        return scale

    matrix, power, spare = work[0], work[1], work[2]
    squarings = math.frexp(norm)[1] + 4
    shrink = 0.5**squarings
    for i in range(states):
        for j in range(states):
            matrix[i, j] = shrink * (diagonal[i] if i == j else stage[i] * generator[i, j])
            power[i, j] = matrix[i, j] * (1 / 8) + (i == j)
    for order in range(7, 0, -1):
        np.dot(matrix, power, spare)
        for i in range(states):
            for j in range(states):
                power[i, j] = spare[i, j] * (1 / order) + (i == j)
    for squaring in range(squarings):
        np.dot(power, power, spare)
        power, spare, scale = spare, power, 2 * scale
        if squaring > 8:
            scale += _rescale(power.reshape(-1))
    for j in range(states):
        product[j] = 0
        for i in range(states):
            product[j] += row[i] * power[i, j]
    for j in range(states):
        row[j] = product[j]
    return scale + _rescale(row)


@jit
def _rescale(values: Complexes) -> float:
    size = 1e-300
    for value in values:
        size = max(size, abs(value.real) + abs(value.imag))
    for i in range(len(values)):
        values[i] *= 1 / size
    return math.log(size)


@jit
def single_switches(
    generator: Floats, law: Floats, groups: Integers, clocks: Floats, time: float, log_unit: float
) -> tuple[float, float, float]:
    """The single switches' chance of outliving ``time``, of failing by then, and their density.

    ``clocks`` holds each state's running total of stages. Results are in units of
    ``exp(log_unit)``, and one that is vast in those units is not to be used.
    """
    later = earlier = density = 0.0
    for i in range(len(law)):
        for j in range(len(law)):
            if groups[i] == groups[j] or not law[i] * generator[i, j] > 0:
                continue
            base = math.log(law[i]) - log_unit
            for s in range(clocks.shape[1] - 1):
                own, other = clocks[i, s + 1] - clocks[i, s], clocks[j, s + 1] - clocks[j, s]
                left = clocks[j, -1] - clocks[j, s]
                first = base + generator[i, i] * clocks[i, s] + generator[j, j] * left
                slope = generator[i, i] * own - generator[j, j] * other
                if first + max(slope, 0.0) < _NEGLIGIBLE:
                    continue
                life, change, rate = clocks[i, s] + left, own - other, generator[i, j] * own
                cut = (time - life) / change if change != 0 else (1.0 if life <= time else 0.0)
                if change != 0 and 0 <= cut < 1:
                    density += rate * math.exp(first + slope * cut) / abs(change)
                cut = min(max(cut, 0.0), 1.0)
                before = rate * _area(first, slope, cut)
                after = rate * _area(first + slope * cut, slope, 1 - cut)
                earlier += before if change >= 0 else after
                later += after if change >= 0 else before
    return later, earlier, density


@jit
def _area(first: float, slope: float, length: float) -> float:
    """The integral of ``exp(first + slope x)`` from 0 to ``length``."""
    if length == 0:
        return 0.0
    fall = abs(slope) * length
    top = math.exp(first + max(slope, 0.0) * length)
    return top * length * (-math.expm1(-fall) / fall if fall > 0 else 1.0)


@jit
def least_total(reach: Floats, law: Floats, stages: Floats) -> float:
    """The least sum of stages along a path; ``reach[i, j]`` is 1 if ``j`` can follow ``i``."""
    states = len(law)
    best = np.empty(states)
    for i in range(states):
        best[i] = 0.0 if law[i] > 0 else math.inf
    for stage in stages:
        for j in range(states):
            for i in range(states):
                if reach[i, j] > 0:
                    best[j] = min(best[j], best[i])
        for j in range(states):
            best[j] += stage[j]
    least = math.inf
    for total in best:
        least = min(least, total)
    return least
