"""The lives that have a probability of their own.

A jump between two states of equal rate leaves the life as it was. So the law has an atom for each
way through the levels that makes no other jump.
"""

from __future__ import annotations

import warnings
from itertools import combinations, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degbayes.deterministic.chain import Chain
from degbayes.errors import ApproximationWarning

if TYPE_CHECKING:
    from degbayes.kernels.compiling import Floats, Integers

_MOST_WAYS = 500
# Rates that merely cross, or cells too thin to tell apart, make no stretch.
_FEWEST_CELLS, _SHORTEST = 4, 1e-8


class Atoms(NamedTuple):
    """Lives in order, and the logs of their probabilities."""

    lives: Floats
    log_masses: Floats


def shared_rates(clocks: Floats) -> Integers:
    """For each state and each cell of a timetable, the first state with the same rate there."""
    cells = np.diff(clocks)
    groups = np.repeat(np.arange(len(cells))[:, None], cells.shape[1], axis=1)
    for i, j in combinations(range(len(cells)), 2):
        life = max(clocks[i, -1], clocks[j, -1])
        equal = np.abs(cells[i] - cells[j]) <= 1e-15 * life
        for low, high in np.flatnonzero(np.diff(equal, prepend=False, append=False)).reshape(-1, 2):
            if high - low >= _FEWEST_CELLS and clocks[i, high] - clocks[i, low] > _SHORTEST * life:
                groups[j, low:high] = groups[i, low:high]
    return groups


def find_atoms(chain: Chain, clocks: Floats, groups: Integers, rounding: float) -> Atoms:
    """Follow the chain through each stretch of cells in which ``groups`` stays the same.

    Lives within the relative ``rounding`` of one another are one atom.
    """
    changes = 1 + np.flatnonzero(np.diff(groups).any(axis=0))
    ways = [(0.0, 0.0, chain)]
    for low, high in pairwise([0, *changes, groups.shape[1]]):
        earlier, ways = ways, []
        for first in np.unique(groups[:, low]):
            states, time = groups[:, low] == first, clocks[first, high] - clocks[first, low]
            for log_mass, life, before in earlier:
                if before.law[states].any():
                    log_stay, after = before.stay(states, time)
                    ways.append((log_mass + log_stay, life + time, after))
        if len(ways) > _MOST_WAYS:
            warnings.warn(
                "The rates meet and part too often to list every atom of the life. Those that are "
                "listed may be too small, and so may cdf() at the very shortest life.",
                ApproximationWarning,
                stacklevel=2,
            )
            ways = sorted(ways, key=lambda way: -way[0])[:_MOST_WAYS]

    logs: dict[float, float] = {}
    for log_mass, life, _ in ways:
        known = (each for each in (*clocks[:, -1], *logs) if abs(each - life) <= rounding * life)
        life = next(known, life)
        logs[life] = np.logaddexp(logs.get(life, -np.inf), log_mass)
    return Atoms(np.array(sorted(logs)), np.array([logs[life] for life in sorted(logs)]))
