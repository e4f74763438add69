"""What a model says of a level that is seldom passed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from degbayes.data import Columns
from degbayes.prediction.conditions import Where
from degbayes.prediction.exceedance import Exceedance, ExceededLevels


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _OfNewUnit:
    """The question that was asked, and how well it was answered."""

    relative_error: NDArray[np.float64]
    trusted: NDArray[np.bool_]
    horizon: float | None
    at: float | None
    falling: bool
    start: tuple[float, float]
    where: Where

    def event(self, columns: Columns) -> str:
        """What the probabilities are of, in words."""
        side = "below" if self.falling else "above"
        when = f"goes {side} the level by" if self.at is None else f"is {side} the level at"
        age = self.horizon if self.at is None else self.at
        return f"a new unit's {columns.level} {when} {columns.time} {age:g}"

    @property
    def _event(self) -> str:
        return self.event(Columns())

    def _checked(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(relative_error=self.relative_error, trusted=self.trusted)


@dataclass(frozen=True, eq=False, repr=False)
class ExceedanceForecast(_OfNewUnit, Exceedance):
    """The probabilities that a new unit passes some levels.

    ``probability`` is the posterior mean. ``lower`` and ``upper`` are quantiles over the draws,
    so far in a tail the mean can lie above both.

    Attributes
    ----------
    relative_error : ndarray
        The Monte Carlo standard error of each probability, as a share of it.
    trusted : ndarray of bool
        False where the computation failed its checks. True does not vouch for the model.
    horizon, at : float or None
        The age by which, or at which, the level is passed; the other is None.
    falling : bool
        Whether to pass a level is to go below it.
    start : tuple of float
        The lowest and the highest level at which the unit begins, or a typical one twice.
    where : dict
        The stresses that are assumed.
    """

    def table(self) -> pd.DataFrame:
        """One row for each level."""
        return self._checked(super().table())


@dataclass(frozen=True, eq=False, repr=False)
class LevelsForecast(_OfNewUnit, ExceededLevels):
    """The levels that a new unit passes with some mean probabilities.

    The interval is over the draws, for the level that has that probability in each. The other
    attributes are those of :class:`ExceedanceForecast`.
    """

    def table(self) -> pd.DataFrame:
        """One row for each probability."""
        return self._checked(super().table())
