"""Laplace transforms in time for ``Y_t = int_0^t r[X_s] ds``, with drifts ``r`` of both signs.

A path of ``Y`` is a string of excursions above and below zero. ``down[i, j]`` is the discounted
chance that one which leaves upwards in state ``i`` comes back in state ``j``, and ``up`` is its
mirror image. Both are the reflection matrices of a slab of levels whose thickness is doubled
until nothing gets through. For a real argument the entries are sums of positive terms, so the
small ones keep their digits.

The work is products of small matrices for many arguments at once, which NumPy does as fast as
compiled code would.
"""

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.kernels.exposure import Complexes

_MAX_DOUBLINGS = 250


def occupation_transform(
    generator: Floats,
    drifts: Floats,
    law: Floats,
    ends: Floats,
    tilt: float,
    arguments: Complexes,
    density: bool,
) -> Complexes:
    """Transform ``E[ends[X_t]; Y_t > 0]``, or the density of ``Y_t`` at 0 with the same weights.

    No drift may be 0, and the real parts of the arguments must exceed the Perron root of
    ``Q + tilt R``. The tilt changes no result; it keeps the transmissions from growing.
    """
    order = np.argsort(drifts < 0, kind="stable")
    drifts, law, rising = drifts[order], law[order], int((drifts > 0).sum())
    plus, minus, identity = slice(rising), slice(rising, None), np.eye(len(drifts))
    by_level = generator[np.ix_(order, order)] - arguments[:, None, None] * identity
    by_level /= np.abs(drifts)[:, None]
    down, up = _reflections(by_level + tilt * np.diag(np.sign(drifts)), rising)

    stays = (ends[order] / np.abs(drifts))[:, None]
    starts = (law[plus] + law[minus] @ up)[:, None] @ _inverse(identity[plus, plus] - down @ up)
    if density:
        landings = starts @ down
        return (landings @ stays[minus] + (landings + law[minus]) @ up @ stays[plus])[:, 0, 0]
    climbs = _inverse(-by_level[:, plus, plus] - down @ by_level[:, minus, plus])
    return (starts @ climbs @ (stays[plus] + down @ stays[minus]))[:, 0, 0]


def _reflections(by_level: Complexes, rising: int) -> tuple[Complexes, Complexes]:
    """Return ``down`` and ``up`` for a chain whose first ``rising`` states drift upwards."""
    plus, minus, identity = slice(rising), slice(rising, None), np.eye(by_level.shape[1])
    thin = by_level / np.abs(by_level.diagonal(axis1=1, axis2=2)).max(axis=1)[:, None, None]
    slab = 2 * _inverse(identity - thin) @ thin
    down, up = slab[:, plus, minus].copy(), slab[:, minus, plus].copy()
    if down.size == 0:
        return down, up
    excess = slab.diagonal(axis1=1, axis2=2)
    climb, climb_excess = (slab + identity)[:, plus, plus].copy(), excess[:, plus]
    fall, fall_excess = (slab + identity)[:, minus, minus].copy(), excess[:, minus]
    for _ in range(_MAX_DOUBLINGS):
        echoes = _inverse(identity[plus, plus] - down @ up) @ down
        turned, entered, bounced = climb @ echoes, up @ climb, fall @ (up @ echoes)
        more_down, more_up = turned @ fall, (fall + bounced) @ entered
        climb, climb_excess = _square(climb, climb_excess, turned @ entered)
        fall, fall_excess = _square(fall, fall_excess, bounced @ fall)
        down, up = down + more_down, up + more_up
        if not np.abs(climb).max() * np.abs(fall).max() > 1e-12 and not any(
            (np.abs(more) > 1e-10 * np.abs(whole)).any()
            for more, whole in ((more_down, down), (more_up, up))
        ):
            return down, up
    return down * np.nan, up * np.nan


def _square(matrix: Complexes, excess: Complexes, added: Complexes) -> tuple[Complexes, Complexes]:
    """Return ``matrix @ matrix + added``, and like ``excess`` its diagonal less 1.

    A drift near 0 makes the first slab so thin that other states' losses would round to nothing.
    """
    own = np.arange(matrix.shape[1])
    trips = matrix * matrix.swapaxes(1, 2)
    trips[:, own, own] = excess * (2 + excess) + added[:, own, own]
    excess, result = trips.sum(axis=2), matrix @ matrix + added
    slight, diagonal = np.abs(excess) < 0.5, result[:, own, own]
    result[:, own, own] = np.where(slight, 1 + excess, diagonal)
    return result, np.where(slight, excess, diagonal - 1)


def _inverse(matrices: Complexes) -> Complexes:
    """Gauss-Jordan without pivoting, which for these matrices keeps small entries accurate."""
    a = np.moveaxis(matrices, 0, -1).copy()
    for k in range(len(a)):
        pivot, column = 1 / a[k, k], a[:, k].copy()
        a[:, k], a[k, k], column[k] = 0, 1, 0
        a[k] *= pivot
        a -= column[:, None] * a[k]
    return np.ascontiguousarray(np.moveaxis(a, -1, 0))
