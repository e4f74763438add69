"""What the estimators answer with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats

from degbayes.kernels.compiling import Floats
from degbayes.prediction.exceedance import Exceedance, ExceededLevels


class Figure(NamedTuple):
    """One log probability, the ends of its interval, and its relative error."""

    log: float
    lower: float
    upper: float
    error: float

    @classmethod
    def around(cls, log: float, error: float, width: float = 1.0) -> Self:
        """A figure whose interval reaches ``width`` errors either way, in logarithms."""
        log = min(log, 0.0)
        return cls(log, log - width * error, min(log + width * error, 0.0), error)

    @classmethod
    def at_most(cls, log: float) -> Self:
        """An upper limit, which stands in for the estimate so that none reads as 0."""
        return cls(min(log, 0.0), -math.inf, min(log, 0.0), math.inf)

    @classmethod
    def counted(cls, hits: int, size: int, interval: float) -> Self:
        """A share of independent trials, with Clopper and Pearson's interval."""
        tail = (1 - interval) / 2
        upper = math.log(stats.beta.isf(tail, hits + 1, size - hits)) if hits < size else 0.0
        if not hits:
            return cls.at_most(upper)
        lower = math.log(stats.beta.ppf(tail, hits, size - hits + 1))
        return cls(
            math.log(hits / size), lower, upper, math.sqrt(max(size - hits, 1) / size / hits)
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Exceedance):
    """An :class:`~degbayes.Exceedance` that was computed from the process itself.

    Attributes
    ----------
    relative_error : ndarray
        At each level, the coefficient of variation of a sampling method or the estimated error of
        a quadrature. It is infinite where the figure is only an upper limit.
    calls : int
        How many paths the estimate is made of.
    """

    relative_error: Floats
    calls: int

    @classmethod
    def of(cls, levels: Floats, figures: Sequence[Figure], **others: Any) -> Self:
        """Gather a figure for each level."""
        log, lower, upper, error = np.array(figures, dtype=float).T
        return cls(levels, log, lower, upper, relative_error=error, **others)

    def table(self) -> pd.DataFrame:
        """One row for each level."""
        return super().table().assign(relative_error=self.relative_error)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Levels(ExceededLevels):
    """An :class:`~degbayes.ExceededLevels` that was computed from the process itself.

    An end of an interval is infinite if the samples set no limit to it.

    Attributes
    ----------
    relative_error, calls
        As for :class:`Estimate`; the error is that of the probability at each level.
    """

    relative_error: Floats
    calls: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Series(Estimate):
    """The bounds from Rice's series.

    Attributes
    ----------
    partial_sums : ndarray
        Indexed by level and by the number of terms, less 1. Odd numbers of terms give upper
        bounds and even numbers lower ones. They are not held between 0 and 1.
    """

    partial_sums: Floats
