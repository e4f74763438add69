"""The Bayesian tail: several shapes fitted to the top of a sample, and averaged by evidence."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes.data.maxima import Maxima
from degbayes.errors import (
    ApproximationWarning,
    AssumptionWarning,
    ComputationError,
    DataError,
    DegbayesWarning,
)
from degbayes.extremes.bins import MISFIT, Bins, clipping
from degbayes.extremes.counting import SampledTail, check_enough, number_above
from degbayes.extremes.curves import Curves
from degbayes.extremes.shapes import sample_shape, shapes_for
from degbayes.extremes.tails import bounded, heavy, log_mean, median_and_ends
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_levels
from degbayes.prediction.numerics import effective_size, log_sum

if TYPE_CHECKING:
    import pymc as pm

FEWEST_MAXIMA = 50
#: With more, the error of the shapes outgrows the interval.
_MOST_IN_TAIL = 10_000
_FEWEST_IN_TAIL, _FEWEST_TO_RETRY, _FEWEST_BINS = 20, 100, 3
_DRAWS, _FEWEST_EFFECTIVE = 4000, 200
_RETREAT, _SECOND_OPINION = 3, 10
_WEIGHTY, _DECADES_APART, _LIKELY_TO_END = 0.05, 1.0, 0.5


class _Scale(NamedTuple):
    """The scale on which the tail is fitted. It sends a known ``bound`` to infinity."""

    bound: float
    origin: float

    def there(self, levels: Floats) -> Floats:
        if self.bound == np.inf:
            return levels
        with np.errstate(divide="ignore"):
            return -np.log(np.maximum(self.bound - levels, 0) / (self.bound - self.origin))

    def back(self, places: Floats) -> Floats:
        if self.bound == np.inf:
            return places
        return self.bound - (self.bound - self.origin) * np.exp(-places)


class _Pool(NamedTuple):
    """Equally likely tails above one threshold, and the name of each one's shape."""

    bins: Bins
    curves: Curves
    names: np.ndarray
    weights: "pd.Series[float]"
    effective: float

    @classmethod
    def fitted(cls, bins: Bins, shapes: Sequence[str] | None, rng: np.random.Generator) -> Self:
        drawn = {k: sample_shape(s, bins, _DRAWS, rng) for k, s in shapes_for(bins, shapes).items()}
        logs = np.concatenate([each.log_weights for each in drawn.values()])
        if not np.isfinite(logs.max()):
            raise ComputationError("No shape gives these maxima any probability. Try others.")
        weights = np.exp(logs - log_sum(logs))
        marks = (np.arange(_DRAWS) + rng.random()) / _DRAWS
        chosen = np.searchsorted(weights.cumsum() / weights.sum(), marks).clip(max=len(logs) - 1)
        fields = [np.broadcast_arrays(*each.curves) for each in drawn.values()]
        names = np.repeat(list(drawn), _DRAWS)
        shares = pd.Series(weights).groupby(names, sort=False).sum().rename("weight")
        curves = Curves(*np.concatenate(fields, axis=1)[:, chosen])
        return cls(bins, curves, names[chosen], shares.rename_axis("shape"), effective_size(logs))

    @property
    def fits(self) -> bool:
        return self.bins.misfit(np.exp(self.bins.log_shares(np, self.curves)).mean(0)) >= MISFIT


class BayesianTail(SampledTail):
    """Tails of several shapes, averaged by their evidence. Get it from :func:`fit_tail`.

    Its answers are posterior medians, with credible intervals.

    Attributes
    ----------
    weights : Series
        The posterior probability of each shape.
    seed : int
        The seed that reproduces the draws.
    """

    def __init__(
        self, maxima: Maxima, top: int | None, bound: float, shapes: Sequence[str] | None, seed: int
    ) -> None:
        remedy = "To a short record of block maxima, fit the extreme value law (--method gev)."
        check_enough(maxima, FEWEST_MAXIMA, "the Bayesian tail", remedy)
        self._scale, self._shapes, self.seed = _Scale(bound, maxima.levels[0]), shapes, seed
        self._every, rng = _edges(maxima, self._scale), np.random.default_rng(seed)
        usual = min(max(maxima.total / 10, min(maxima.total / 2, FEWEST_MAXIMA)), _MOST_IN_TAIL)
        first = pool = _Pool.fitted(self._usable(top or usual, maxima), shapes, rng)
        while top is None and not pool.fits and (higher := self._higher(pool, _RETREAT)):
            pool = _Pool.fitted(higher, shapes, rng)
        self._pool, self.weights = pool, pool.weights

        threshold, above = float(self._scale.back(pool.bins.edges[0])), pool.bins.above[0]
        shares = ", ".join(f"{k} {w:.0%}" for k, w in self.weights.items() if w >= 0.005)
        notes = [f"Fitted to the {above:,.0f} maxima above {threshold:.5g}. Shapes: {shares}."]
        if bound < np.inf:
            notes.append(f"No maximum can reach {bound:g}, as was given.")
        doubts = [*clipping(maxima), *self._own_doubts(first)]
        super().__init__(
            "the Bayesian tail", maxima, threshold, above / maxima.total, doubts, notes
        )

    def __repr__(self) -> str:
        return "\n".join([f"The Bayesian tail of {self.maxima}", self.notes[0], *self.cautions])

    def build(self, levels: ArrayLike | None = None) -> "pm.Model":
        """The same posterior as a PyMC model, with the shape summed out.

        It keeps each ``shape_probability``, and each shape's ``log_probability`` of exceeding
        any ``levels``. With a bound, its parameters describe ``-log(bound - level)``.
        """
        from degbayes.extremes.graphs import tail_model

        asked = np.zeros(0) if levels is None else as_levels(levels)
        shapes = shapes_for(self._pool.bins, self._shapes)
        typical = Curves(*np.median(self._pool.curves, axis=1)[:, 0])
        return tail_model(self._pool.bins, shapes, typical, asked, self._scale.there(asked))

    @property
    def _known_bound(self) -> float:
        return self._scale.bound

    def _bins(self, count: float) -> Bins:
        """From the edge that has nearest to ``count`` maxima above it."""
        miss = np.abs(np.log(self._every.above.clip(0.1) / count))
        return self._every.starting(int(miss.argmin()) if len(miss) else 0)

    def _usable(self, count: float, maxima: Maxima) -> Bins:
        for wanted in np.geomspace(count, max(count, maxima.total / 2), 8):
            if _shows_a_shape(bins := self._bins(wanted), _FEWEST_IN_TAIL):
                return bins
        raise DataError(
            f"{maxima.source} has too few maxima in its tail, or too few different ones: it needs "
            f"{_FEWEST_IN_TAIL} above a threshold, spread over {_FEWEST_BINS} or more levels. "
            "Collect more, or record them with more digits."
        )

    def _higher(self, pool: _Pool, factor: float) -> Bins | None:
        bins = self._bins(pool.bins.above[0] / factor)
        higher = bins.edges[0] > pool.bins.edges[0]
        return bins if higher and _shows_a_shape(bins, _FEWEST_TO_RETRY) else None

    def _own_doubts(self, first: _Pool) -> Iterator[DegbayesWarning]:
        pool = self._pool
        if not pool.fits:
            yield AssumptionWarning(
                "None of the shapes fits the top of this sample, so do not rely on the tail. The "
                "largest maxima may have another cause than the rest: look at them."
            )
        elif pool is not first:
            yield AssumptionWarning(
                f"No shape fits the top {first.bins.above[0]:,.0f} maxima, so the threshold was "
                "raised. The tail changes its form within the sample, and may do so again beyond."
            )
        if pool.effective < _FEWEST_EFFECTIVE:
            yield ApproximationWarning(
                f"The posterior of the tail rests on {pool.effective:.0f} effective draws, so its "
                "intervals are rough. Try another seed, and fewer maxima in the tail (--top)."
            )
        index = median_and_ends(pool.curves.moved(pool.bins.depths[-1] / 2).pareto_index, 0.9)
        if self._scale.bound == np.inf:
            yield from heavy(*index[:2, 0])
        if pool.curves.ends.mean() > _LIKELY_TO_END:
            end = float(np.median(self._scale.back(pool.curves.end)))
            yield bounded(end, "If the signal has a known bound, give it (--bound).")

    def _logs(self, pool: _Pool, levels: Floats) -> Floats:
        return pool.curves.log_probability(self._scale.there(levels))

    def _fitted_log_probabilities(self, levels: Floats, interval: float) -> Floats:
        return median_and_ends(self._logs(self._pool, levels), interval)

    def _log_means(self, levels: Floats) -> Floats:
        fitted = log_mean(self._logs(self._pool, np.maximum(levels, self.threshold)))
        counted = np.log((number_above(self.maxima, levels)[0] + 0.5) / (self.maxima.total + 1))
        return np.where(levels < self.threshold, counted, fitted)

    def _fitted_levels(self, probabilities: Floats, interval: float) -> Floats:
        return self._scale.back(median_and_ends(self._pool.curves.level(probabilities), interval))

    @cached_property
    def _second_opinion(self) -> _Pool | None:
        bins = self._higher(self._pool, _SECOND_OPINION)
        return bins and _Pool.fitted(bins, self._shapes, np.random.default_rng(self.seed))

    def _doubts_at(self, levels: Floats) -> Iterator[DegbayesWarning]:
        pool, inside = self._pool, levels[(levels > self.threshold) & (levels < self._known_bound)]
        if not len(inside):
            return
        level = inside.max(keepdims=True)
        logs = pd.Series(self._logs(pool, level)[:, 0])
        medians = logs.groupby(pool.names).median()[pool.weights.index[pool.weights > _WEIGHTY]]
        if medians.max() > medians.min() + _DECADES_APART * np.log(10):
            each = ", ".join(f"{name} {np.exp(log):.1g}" for name, log in medians.items())
            yield AssumptionWarning(
                f"The shapes disagree at {level[0]:.5g} ({each}), and the data cannot choose "
                "between them. Go by the interval, and not by the estimate."
            )
        if (other := self._second_opinion) and self._scale.there(level) > other.bins.edges[0]:
            theirs, low, high = median_and_ends(self._logs(other, level)[:, 0], 0.95)
            if not low <= logs.median() <= high:
                yield AssumptionWarning(
                    f"Thresholds disagree at {level[0]:.5g}: the top {other.bins.above[0]:,.0f} "
                    f"maxima alone give {np.exp(theirs):.1g}. The interval may be too narrow."
                )


def _shows_a_shape(bins: Bins, fewest: int) -> bool:
    return bool((bins.counts > 0).sum() >= _FEWEST_BINS and bins.above[0] >= fewest)


def _edges(maxima: Maxima, scale: _Scale) -> Bins:
    """Every edge that the maxima allow, on the scale of the fit."""
    reached = (
        maxima.levels[-1]
        if maxima.complete
        else maxima.levels[maxima.above > 0].max(initial=-np.inf)
    )
    if reached > scale.bound or (reached == scale.bound and not maxima.complete):
        raise DataError(
            f"{maxima.source}: the maxima reach {reached:g}, so {scale.bound:g} is not a bound."
        )
    bins = Bins.between(maxima)
    inside = bins.edges < scale.bound
    return bins._replace(edges=scale.there(bins.edges[inside]), above=bins.above[inside])
