"""Tails that are fitted above a threshold, and counted below it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from degbayes.data.maxima import Maxima
from degbayes.data.spelling import count
from degbayes.errors import AssumptionWarning, DataError, DegbayesWarning, QuestionError
from degbayes.extremes.spacing import one_to_a_block
from degbayes.extremes.tails import INDEPENDENT, ON_A_GRID, Tail
from degbayes.kernels.compiling import Floats

_DEPENDENT, _DEPENDENT_Z = 0.05, 3.5


def check_enough(maxima: Maxima, fewest: int, method: str, remedy: str = "") -> None:
    """Refuse a sample that is too small for a method, or that does not vary."""
    if maxima.total < fewest:
        raise DataError(
            f"{maxima.source} has too few maxima: {maxima.total:,}, where {method} needs at "
            f"least {fewest:,}. {remedy or 'Collect more.'}"
        )
    if maxima.complete and len(maxima.levels) == 1:
        raise DataError(
            f"{maxima.source}: every value is {maxima.levels[0]:g}, and a constant column has no "
            "tail. Check the column (--level), and that the runs had different seeds."
        )


def number_above(maxima: Maxima, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """How many maxima exceed each level: an estimate, the fewest and the most.

    The three differ only between the levels at which counts were kept.
    """
    most = np.append(maxima.total, maxima.above)[np.searchsorted(maxima.levels, levels, "right")]
    if maxima.complete:
        return most, most, most
    fewest = np.append(maxima.above, 0)[np.searchsorted(maxima.levels, levels, "left")]
    return np.expm1(np.interp(levels, maxima.levels, np.log1p(maxima.above))), fewest, most


class SampledTail(Tail):
    """A tail that holds above ``threshold``; below it, the maxima are many enough to count.

    Attributes
    ----------
    maxima : Maxima
        What was fitted.
    threshold : float
        The level from which the tail was fitted.
    """

    def __init__(
        self,
        method: str,
        maxima: Maxima,
        threshold: float,
        share: float,
        doubts: Iterable[DegbayesWarning],
        notes: Iterable[str] = (),
    ) -> None:
        self.maxima, self.threshold, self._share = maxima, threshold, share
        reach = (1 if maxima.complete else maxima.above[maxima.above > 0][-1]) / maxima.total
        doubts = [*doubts, *gaps_in(maxima), *dependence(maxima.values)]
        super().__init__(
            method, reach, doubts, [*notes, INDEPENDENT, ON_A_GRID], one_to_a_block(maxima)
        )

    @property
    def observed(self) -> tuple[Floats, Floats, str]:
        maxima = self.maxima
        return maxima.levels, (maxima.above + 0.5 * maxima.complete) / maxima.total, maxima.name

    @property
    def _total(self) -> float:
        return self.maxima.total

    def _number_above(self, levels: Floats) -> Floats:
        return number_above(self.maxima, levels)[1]

    def _fitted_log_probabilities(self, levels: Floats, interval: float) -> Floats:
        raise NotImplementedError

    def _fitted_levels(self, probabilities: Floats, interval: float) -> Floats:
        raise NotImplementedError

    def _log_probabilities(self, levels: Floats, interval: float) -> Floats:
        found = self._fitted_log_probabilities(np.maximum(levels, self.threshold), interval)
        if (low := levels < self.threshold).any():
            maxima = self.maxima
            if not maxima.complete and levels.min() < maxima.levels[0]:
                raise self._below_the_counts()
            counts = np.array(number_above(maxima, levels[low]))
            shares = np.array([[0.5], [(1 - interval) / 2], [(1 + interval) / 2]])
            counted = betaincinv(counts + 0.5, maxima.total - counts + 0.5, shares)
            counted[2, counts[2] == maxima.total] = 1.0
            # A fit may start a little above the counts, and must not make the probability rise.
            found[:, low] = np.maximum(np.log(counted), found[:, low])
        return found

    def _levels(self, probabilities: Floats, interval: float) -> Floats:
        found = self._fitted_levels(np.minimum(probabilities, self._share), interval)
        if (common := probabilities > self._share).any():
            maxima, asked = self.maxima, probabilities[common]
            if not maxima.complete and asked.max() * maxima.total > maxima.above[0]:
                raise self._below_the_counts()
            slack = ndtri((1 + interval) / 2) * np.sqrt(maxima.total * asked * (1 - asked))
            counts = maxima.total * asked + np.outer([0, 1, -1], slack)
            logs = -np.log1p(counts.clip(0))
            counted = np.interp(logs, -np.log1p(maxima.above), maxima.levels)
            if maxima.complete:
                counted = maxima.levels[np.searchsorted(-maxima.above, -counts.clip(0))]
            found[:, common] = np.where(np.isnan(found[:, common]), np.nan, counted)
        return found

    def _below_the_counts(self) -> QuestionError:
        maxima = self.maxima
        return QuestionError(
            f"The counts start at {maxima.levels[0]:g}, which is exceeded with probability "
            f"{maxima.above[0] / maxima.total:.3g}, and say nothing of lower levels."
        )


def gaps_in(maxima: Maxima) -> list[DegbayesWarning]:
    """The caution that maxima earn if some had no value."""
    words = (
        f"{maxima.source} has {count(maxima.missing, 'row')} with no value. If those were the "
        "largest, as when a run blows up or a gauge is overloaded, the tail is too low."
    )
    return [AssumptionWarning(words)] * bool(maxima.missing)


def dependence(values: Floats | None) -> list[DegbayesWarning]:
    """The caution that maxima earn if each resembles the last, unless they were sorted."""
    if values is None or (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all():
        return []
    ranks = pd.Series(values).rank().to_numpy() - (len(values) + 1) / 2
    correlation = ranks[1:] @ ranks[:-1] / (ranks @ ranks)
    if correlation < max(_DEPENDENT_Z / np.sqrt(len(values)), _DEPENDENT):
        return []
    words = (
        f"Successive values resemble one another (rank correlation {correlation:.2f}), so they "
        "have a trend or are not independent, and the intervals are too narrow. For a continuous "
        "record, take the maxima of longer blocks, or peaks over a threshold."
    )
    return [AssumptionWarning(words)]
