"""The tails and the density of the mean speed, from the polynomials of uniformisation.

The recursion is that of :mod:`~degbayes.kernels.occupation`, which compiles it for thousands of
posterior draws. One chain takes NumPy a small part of the time that numba needs to load.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degbayes.deterministic.chain import Chain

if TYPE_CHECKING:
    from degbayes.kernels.compiling import Floats

_TRUNCATION = 1e-13
_SMALLEST = 1e-280


class _Term(NamedTuple):
    """What paths with ``n`` ticks add. ``chance`` and ``rest`` are those of ``n`` and of more."""

    chance: Floats
    rest: Floats
    binomial: Floats
    atoms: Floats
    coefficients: Floats

    def is_last(self, sums: Floats) -> bool:
        """Whether paths with more ticks are negligible beside some probabilities."""
        return not (self.rest > _TRUNCATION * np.maximum(sums, _SMALLEST)).any()


class Polynomials:
    """The mean speed up to each of some times, against a speed ``x`` for each.

    The speeds are in order, and each row of ``drifts`` is ``speeds - x`` and changes sign.
    A result near underflow is NaN.
    """

    def __init__(self, chain: Chain, speeds: Floats, times: Floats, drifts: Floats) -> None:
        self._law, self._speeds = chain.law, speeds.copy()
        for i in range(1, len(speeds)):
            self._speeds[i] = max(speeds[i], np.nextafter(self._speeds[i - 1], np.inf))
        pace = np.abs(chain.generator).max(initial=1e-300)
        self._moves = np.eye(len(speeds)) + chain.generator / pace
        self._ticks, self._widths = np.maximum(pace * times, 1e-300), np.diff(self._speeds)
        self._interval = np.count_nonzero(drifts < 0, axis=1) - 1
        gaps = np.abs(drifts[np.arange(len(times))[:, None], self._interval[:, None] + [0, 1]])
        self._place = gaps / gaps.sum(axis=1, keepdims=True)

    def log_tails(self) -> Floats:
        """Log chances that the mean speed is below ``x``, and that it is not."""
        tails = np.zeros((2, len(self._ticks)))
        for term in self._terms(np.ones(len(self._law))):
            masses = term.coefficients * self._widths[:, None]
            rising = np.column_stack([term.atoms[:-1], masses])
            falling = np.column_stack([masses, term.atoms[1:]])
            sums = rising.cumsum(), falling.ravel()[::-1].cumsum()[::-1]
            sides = np.reshape(sums, (2, *rising.shape))[:, self._interval]
            tails += term.chance * np.einsum("stk,tk->st", sides, term.binomial)
            if term.is_last(tails.min(axis=0)):
                break
        return np.log(np.where(tails > _SMALLEST, tails, np.nan))

    def log_density(self) -> Floats:
        """Log density of the mean speed at ``x``, with each path weighted by its last speed."""
        # A polynomial density of degree n is at most about n times its mass over its width.
        bound = (self._ticks + 100) * self._speeds[-1] / self._widths[self._interval]
        density, binomial = np.zeros(len(bound)), np.zeros((len(bound), 0))
        for n, term in enumerate(self._terms(self._speeds)):
            density += n * term.chance * (term.coefficients[self._interval] * binomial).sum(axis=1)
            if term.is_last(density / bound):
                break
            binomial = term.binomial
        return np.log(np.where(density > _SMALLEST * bound, density, np.nan))

    def _terms(self, ends: Floats) -> Iterator[_Term]:
        ticks, below, above = self._ticks, self._place[:, :1], self._place[:, 1:]
        binomial, edge = np.ones((len(ticks), 1)), np.zeros((len(ticks), 1))
        for n, table in enumerate(_tables(self._moves, self._speeds, ends)):
            chance = np.exp(n * np.log(ticks) - ticks - math.lgamma(n + 1))
            rest = np.where(n + 1 > ticks, chance * ticks / np.maximum(n + 1 - ticks, 1e-9), 1.0)
            atoms = self._law * self._moves.diagonal() ** n
            yield _Term(chance, rest, binomial, atoms, self._law @ table)
            binomial = np.hstack([above * binomial, edge]) + np.hstack([edge, below * binomial])


def _tables(moves: Floats, speeds: Floats, ends: Floats) -> Iterator[Floats]:
    """Coefficients by interval, first state and order, for 0, 1, 2, ... ticks."""
    h, i = np.ogrid[: len(speeds) - 1, : len(speeds)]
    upward = h < i
    far, near = h + ~upward, h + upward
    reach = speeds[i] - speeds[far]
    share, rest = (speeds[near] - speeds[far]) / reach, (speeds[i] - speeds[near]) / reach
    source = moves[i, far] * ends[far] / np.abs(reach)

    def swept(table: Floats) -> Floats:
        """Each row in the order in which it is built, from the end far from its own speed."""
        return np.where(upward[..., None], table, table[..., ::-1])

    table = powers = np.zeros((*upward.shape, 0))
    for n in count():
        yield table
        first = source * moves[far, far] ** n
        rows = np.dstack([first, share[..., None] * swept(moves @ table)])
        powers = np.dstack([powers, rest**n])
        # Each entry takes ``rest`` times the one before it, which doubling does for all at once.
        for lag in 2 ** np.arange(n.bit_length()):
            rows[..., lag:] += powers[..., lag, None] * rows[..., :-lag]
        # And each interval goes on from where the last one ended.
        for k in range(1, len(rows)):
            rows[k, k + 1 :] += rows[k - 1, k + 1 :, -1:] * powers[k, k + 1 :]
            rows[-1 - k, : -1 - k] += rows[-k, : -1 - k, -1:] * powers[-1 - k, : -1 - k]
        table = swept(rows)
