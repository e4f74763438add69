"""What Markov and semi-Markov systems share: a chain of jumps, and a mean stay in each state.

Nothing here subtracts, so a probability of 1e-15 and a mean of 1e15 keep their digits.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from degbayes.data.table import Mask
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.flows.graph import reachability


class Solution(NamedTuple):
    """Log probabilities by quantity, time and draw; and a relative error by quantity and time."""

    logs: Floats
    error: Floats


def reachable(edges: Integers, size: int) -> Mask:
    """Whether each state leads to each, in any number of jumps or none."""
    linked = np.zeros((size, size))
    linked[*edges.T] = 1
    return reachability(linked)


def visits(jumps: Floats, leak: Floats) -> Floats:
    """Invert ``I - jumps`` for each draw, given that its rows sum to ``leak``.

    This is Gaussian elimination with each pivot summed from what leaves its row.
    """
    jumps, leak, size = jumps.copy(), leak.copy(), leak.shape[1]
    found = np.tile(np.eye(size), (len(leak), 1, 1))
    for k in range(size):
        later = slice(k + 1, None)
        pivot = leak[:, k, None] + jumps[:, k, later].sum(axis=1, keepdims=True)
        for row in (jumps[:, k, later], leak[:, k, None], found[:, k]):
            row /= pivot
        jumps[:, later, later] += jumps[:, later, k, None] * jumps[:, None, k, later]
        leak[:, later] += jumps[:, later, k] * leak[:, k, None]
        found[:, later] += jumps[:, later, k, None] * found[:, None, k]
    for k in reversed(range(size)):
        found[:, k] += np.einsum("dj,djk->dk", jumps[:, k, k + 1 :], found[:, k + 1 :])
    return found


class Dynamics:
    """Equally likely draws of a system's parameters.

    Attributes
    ----------
    size : int
        The number of states.
    edges : ndarray
        The two states of each possible transition.
    shares, waits : ndarray
        By draw and transition: its probability when its source is left, and the mean stay before.
    exact : bool
        Whether its probabilities have no error but rounding.
    """

    exact = False

    def __init__(self, size: int, edges: Integers, shares: Floats, waits: Floats) -> None:
        self.size, self.edges, self.shares, self.waits = size, edges, shares, waits

    def __len__(self) -> int:
        return len(self.shares)

    def keep(self, draws: slice | Integers, edges: slice | Mask) -> Self:
        """Some of the draws, and the transitions out of some of the states."""
        raise NotImplementedError

    def holding(self, start: Floats, groups: Floats, times: Floats) -> Solution:
        """The probability of each group of states, given as rows of 0 and 1, at finite times."""
        raise NotImplementedError

    def passage(self, start: Floats, down: Mask, times: Floats) -> Solution:
        """Survival, distribution, density and hazard of the time to absorbing ``down`` states."""
        raise NotImplementedError

    def wait(self, draws: Integers, edges: Integers, rng: np.random.Generator) -> Floats:
        """Draw the stay before each of some transitions."""
        raise NotImplementedError

    def stopped(self, start: Floats, down: Mask) -> Self:
        """The system until it is first down, without what it cannot reach from ``start``."""
        going = ~down[self.edges[:, 0]]
        reached = reachable(self.edges[going], self.size)[start > 0].any(axis=0)
        return self.keep(slice(None), going & reached[self.edges[:, 0]])

    @cached_property
    def leaving(self) -> Floats:
        """1 where a transition, by row, leaves a state, by column."""
        return np.eye(self.size)[self.edges[:, 0]]

    def matrix(self, by_edge: Floats) -> Floats:
        """Lay out values by draw and transition as a matrix for each draw."""
        matrix = np.zeros((len(by_edge), self.size, self.size))
        matrix[:, *self.edges.T] = by_edge
        return matrix

    @cached_property
    def reach(self) -> Mask:
        """Whether each state leads to each."""
        return reachable(self.edges, self.size)

    @cached_property
    def transient(self) -> Mask:
        """The states that are left for good, sooner or later."""
        return (self.reach & ~self.reach.T).any(axis=1)

    @cached_property
    def _stays(self) -> Floats:
        return (self.shares * self.waits) @ self.leaving

    def _visits(self, start: Floats, among: Mask) -> Floats:
        """Expected visits to some states before the first exit from them."""
        rows = self.matrix(self.shares)[:, among]
        counts = visits(rows[:, :, among], rows[:, :, ~among].sum(axis=2))
        return (start[..., None, among] @ counts)[:, 0]

    def settling_time(self, start: Floats) -> Floats:
        """The mean time spent in transient states, by draw."""
        return (self._visits(start, self.transient) * self._stays[:, self.transient]).sum(axis=1)

    def long_run(self, start: Floats) -> Floats:
        """The limit of each state's probability, by draw and state."""
        jumps, limit = self.matrix(self.shares), np.zeros((len(self), self.size))
        passing = self._visits(start, self.transient)
        arrivals = start + np.einsum("di,dij->dj", passing, jumps[:, self.transient])
        for members in np.unique(self.reach[~self.transient], axis=0):
            first, times = members.argmax(), np.zeros_like(limit)
            others = members & (np.arange(self.size) != first)
            times[:, first] = 1
            if others.any():
                times[:, others] = self._visits(jumps[:, first], others)
                times *= self._stays
            reached = arrivals[:, members].sum(axis=1, keepdims=True)
            limit += reached * times / times.sum(axis=1, keepdims=True)
        return limit
