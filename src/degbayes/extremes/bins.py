"""The upper tail of a sample, counted in bins: what the Bayesian tail is fitted to."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc, pdtr, pdtrc, xlogy

from degbayes.data.maxima import Maxima
from degbayes.errors import AssumptionWarning, DegbayesWarning
from degbayes.extremes.curves import Curves, log_peaks_of
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Array, Namespace, exprel

#: In log probability.
_WIDTH = 0.4
#: A tail is rejected if :meth:`Bins.misfit` is below this.
MISFIT = 0.005
_LEAST_DEPTH, _GREATEST_DEPTH = 1e-300, 1e300
_SPARSE = 5.0


class Bins(NamedTuple):
    """How many of ``total`` maxima lie ``above`` each of some ``edges``, from a threshold up."""

    edges: Floats
    above: Floats
    total: int

    @classmethod
    def between(cls, maxima: Maxima) -> Self:
        """Every edge that the maxima allow. Halfway between values, rounding does no harm."""
        levels, above = maxima.levels, maxima.above
        if not maxima.complete:
            kept = (above < maxima.total) & (np.append(1, above[:-1]) > 0)
            return cls(levels[kept], above[kept], maxima.total)
        edges = levels[:-1] + np.diff(levels) / 2
        if clipping(maxima):
            return cls(edges, above[:-1], maxima.total)
        return cls(np.append(edges, 2 * levels[-1] - edges[-1]), above, maxima.total)

    def starting(self, first: int) -> Self:
        """Start at one of the edges, and keep others about evenly spaced in log probability."""
        edges, above = self.edges[first:], self.above[first:]
        if not len(edges) or not above[0]:
            return type(self)(edges, above, self.total)
        counts = above[0] * np.exp(-np.arange(0, np.log(above[0]), _WIDTH))
        last = np.flatnonzero(above)[-1]
        kept = np.r_[0, np.searchsorted(-above, -counts[1:]), last, last + 1]
        kept = np.unique(kept.clip(max=len(edges) - 1))
        return type(self)(edges[kept], above[kept], self.total)

    @property
    def counts(self) -> Floats:
        """The number in each bin; the last has no upper edge."""
        return -np.diff(self.above, append=0)

    @property
    def top(self) -> int:
        """The highest edge that some maximum exceeds."""
        return int(np.flatnonzero(self.above)[-1])

    @property
    def depths(self) -> Floats:
        """The depths that the counts suggest, as far as the top."""
        log_peaks = log_peaks_of(np, self.above[: self.top + 1] / self.total)
        return log_peaks[0] - log_peaks

    def log_shares(self, xp: Namespace, curves: Curves) -> Array:
        """The log probability of each bin, for a maximum that exceeds the threshold."""
        depth = xp.minimum(curves.depth(xp, self.edges), _GREATEST_DEPTH)
        gaps = xp.maximum(depth[..., 1:] - depth[..., :-1], _LEAST_DEPTH)
        falls = xp.concatenate([-xp.expm1(-gaps), xp.ones_like(gaps[..., :1])], axis=-1)
        log_peaks = curves.log_peaks - depth
        peaks = xp.exp(log_peaks)
        # The maximum is in a bin if some peak is, and none is above it.
        some = log_peaks + xp.log(falls * exprel(xp, -peaks * falls))
        return some - peaks * (1 - falls) - xp.log(-xp.expm1(-peaks[..., :1]))

    def misfit(self, shares: Floats) -> float:
        """About the chance that true ``shares`` would give counts that stray as far as these.

        A second mechanism shows only among the largest maxima, where a test of all the bins has
        little power. So the number above each edge is tested as well.
        """
        expected = self.above[0] * shares
        beyond = expected[::-1].cumsum()[::-1]
        seen = self.above
        too_many = np.where(seen > 0, pdtrc(np.maximum(seen - 1, 0), beyond), 1.0)
        by_edge = 2 * np.minimum(too_many, pdtr(seen, beyond)).min()

        last = max(int((beyond >= _SPARSE).sum()) - 1, 0)
        counts = np.append(self.counts[:last], seen[last])
        means = np.append(expected[:last], beyond[last])
        deviance = 2 * (xlogy(counts, counts) - xlogy(counts, means)).sum()
        return float(min(by_edge, chdtrc(last - 2, deviance) if last > 2 else 1.0))


def clipping(maxima: Maxima) -> list[DegbayesWarning]:
    """The caution that maxima earn if so many share the top that something has cut them off."""
    *_, before, top = maxima.counts
    if not maxima.complete or top <= 3 + 2 * before:
        return []
    words = (
        f"{top:,.0f} maxima share the largest value, {maxima.levels[-1]:g}, as if a gauge or a "
        "simulator had cut them off there. The data say nothing of the tail beyond it."
    )
    return [AssumptionWarning(words)]
