"""Cox's partial likelihood, with ties and with stresses that change in time."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from degbayes.data import Failures, Histories
from degbayes.kernels.compiling import Floats, Integers


class Baseline(NamedTuple):
    """Breslow's estimate at covariates of 0; each entry sums over the failure times so far.

    ``variance`` is that of ``hazard`` for known coefficients, and ``-slope`` its gradient in them.
    """

    times: Floats
    hazard: Floats
    variance: Floats
    slope: Floats


class PartialLikelihood:
    """The chance that just these units failed, of those at risk at each failure time.

    A unit that is still running at a failure's age counts as at risk.
    """

    def __init__(
        self, failures: Failures, histories: Histories, covariates: Floats, efron: bool
    ) -> None:
        failed, ends = np.flatnonzero(failures.failed), failures.lower
        failed = failed[np.argsort(ends[failed], kind="stable")]
        self.times, self._first, self._ties = np.unique(
            ends[failed], return_index=True, return_counts=True
        )
        self._fatal, self._time = (
            histories.spell_before(failed, ends[failed]),
            np.repeat(np.arange(len(self.times)), self._ties),
        )
        ranks = np.arange(len(failed)) - self._first[self._time]
        self._gone = (efron * ranks / self._ties[self._time])[:, None]

        until = np.append(histories.since[1:], np.inf)
        until[histories.offsets[1:] - 1] = np.inf
        spans = histories.since, np.minimum(until, ends[histories.owner])
        entry, exit_ = (np.searchsorted(self.times, ages, side="right") for ages in spans)
        self._blocks, self._at_risk = _range_sums(entry, exit_, len(self.times))
        self._covariates = x = np.where((entry < exit_)[:, None], covariates, 0.0)
        squares = (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
        self._moments = np.column_stack([np.ones(len(x)), x, squares])

    def _sums(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """Each spell's log risk, and weighted moments of those at risk and of those failing."""
        log_risk = self._covariates @ coefficients
        weighted = np.exp(log_risk)[:, None] * self._moments
        failing = np.add.reduceat(weighted[self._fatal], self._first)
        return log_risk, self._at_risk @ (self._blocks @ weighted), failing

    def __call__(self, coefficients: Floats) -> tuple[float, Floats, Floats]:
        """The log partial likelihood, the score and the observed information."""
        size, (log_risk, at_risk, failing) = len(coefficients), self._sums(coefficients)
        sums = at_risk[self._time] - self._gone * failing[self._time]
        means, squares = np.split(sums[:, 1:] / sums[:, :1], [size], axis=1)
        return (
            float((log_risk[self._fatal] - np.log(sums[:, 0])).sum()),
            (self._covariates[self._fatal] - means).sum(axis=0),
            squares.sum(axis=0).reshape(size, size) - means.T @ means,
        )

    def baseline(self, coefficients: Floats) -> Baseline:
        """Breslow's cumulative hazard."""
        at_risk = self._sums(coefficients)[1]
        jumps, means = (
            self._ties / at_risk[:, 0],
            at_risk[:, 1 : 1 + len(coefficients)] / at_risk[:, :1],
        )
        terms = jumps, jumps**2 / self._ties, jumps[:, None] * means
        return Baseline(self.times, *(np.cumsum(term, axis=0) for term in terms))


def _range_sums(entry: Integers, exit_: Integers, size: int) -> tuple[csr_array, csr_array]:
    """Two matrices whose product sums, at each position, the rows with ``entry <= it < exit_``.

    Each range is cut into the blocks of a binary tree. Running totals would be simpler, but they
    subtract, and a spell at high stress can outweigh the others by more digits than there are.
    """
    nodes, rows, low, high = [], [], entry + size, exit_ + size
    while (low < high).any():
        left, right = (low < high) & (low % 2 == 1), (low < high) & (high % 2 == 1)
        nodes += [low[left], high[right] - 1]
        rows += [np.flatnonzero(left), np.flatnonzero(right)]
        low, high = (low + left) // 2, (high - right) // 2
    node, row = np.concatenate(nodes), np.concatenate(rows)
    blocks = csr_array((np.ones(len(node)), (node, row)), shape=(2 * size, len(entry)))
    above = (np.arange(size, 2 * size)[:, None] >> np.arange((2 * size).bit_length())).ravel()
    position = np.repeat(np.arange(size), len(above) // size)
    return blocks, csr_array((np.ones(len(above)), (position, above)), shape=(size, 2 * size))
