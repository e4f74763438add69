"""Forecasts, and the three questions that any source of forecasts answers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from degbayes.data import Columns, Design, Inspections, read_inspections
from degbayes.errors import QuestionError
from degbayes.prediction.forecasts import Forecaster, Outlooks, check_age, check_threshold
from degbayes.prediction.level import LevelLaw
from degbayes.prediction.life import LifeLaw
from degbayes.prediction.remaining import RemainingLife

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Readings = Inspections | pd.DataFrame | str | Path


class Life(LifeLaw):
    """The predictive law of a failure time, in the data's time units.

    Get one from :meth:`Fit.failure_time`, or for one unit from :meth:`Fit.remaining_life`.
    """

    def __init__(self, *arguments: Any, columns: Columns) -> None:
        super().__init__(*arguments)
        self.columns = columns

    def plot(self, ax: "Axes | None" = None, interval: float = 0.9) -> "Axes":
        """Draw the probability of failure against time, with its credible band."""
        from degbayes.report.plots import plot_cdf

        xlabel = self.columns.time + (f" after {self.since:g}" if self.since else "")
        title = f"{self.columns.level} reaches {self.threshold:g}"
        return plot_cdf(self, title, xlabel, "probability of failure", interval, ax)


class Level(LevelLaw):
    """The predictive law of a new unit's level at one age. Get one from :meth:`Fit.level`."""

    def __init__(
        self, outlooks: Outlooks, at: float, cautions: Sequence[str], columns: Columns
    ) -> None:
        super().__init__(outlooks, at, cautions)
        self.columns = columns

    def plot(self, ax: "Axes | None" = None, interval: float = 0.9) -> "Axes":
        """Draw the distribution function of the level, with its credible band."""
        from degbayes.report.plots import plot_cdf

        title = f"At {self.columns.time} {self.at:g}"
        return plot_cdf(
            self, title, self.columns.level, "probability of at most this", interval, ax
        )


class Forecasts:
    """The questions that a fit, a comparison and a model with known parameters all answer.

    Each takes ``draws``, the number of posterior draws to average over. The default is as many
    as keeps the answer quick, and at least 200.
    """

    @property
    def _forecaster(self) -> Forecaster:
        raise NotImplementedError

    @property
    def _columns(self) -> Columns:
        data = self._forecaster.data
        return Columns() if data is None else data.columns

    def failure_time(
        self, threshold: float, *, start: float | None = None, draws: int | None = None
    ) -> Life:
        """The law of the age at which a new unit first reaches ``threshold``.

        The unit starts at the level ``start`` at age 0, or by default as the fitted units did.
        """
        outlooks = self._forecaster.new_unit(start, draws)
        lowest = max(outlook.entries.level.min() for _, outlook in outlooks)
        threshold = check_threshold(lowest, threshold)
        cautions = self._forecaster.cautions(outlooks, threshold)
        return Life(outlooks, threshold, 0.0, cautions, columns=self._columns)

    def level(self, at: float, *, start: float | None = None, draws: int | None = None) -> Level:
        """The law of a new unit's level at the age ``at``; ``start`` is as for the failure time."""
        outlooks = self._forecaster.new_unit(start, draws)
        at = check_age(outlooks, at)
        return Level(outlooks, at, self._forecaster.cautions(outlooks, None), self._columns)

    def remaining_life(
        self,
        new_readings: Readings | None = None,
        threshold: float | None = None,
        *,
        draws: int | None = None,
    ) -> RemainingLife[Life]:
        """The time left to each unit after its last reading, given its own record.

        Parameters
        ----------
        new_readings : Inspections, DataFrame or path, optional
            Whole records, of new units or of fitted ones. The fit's column names are used where
            they are present. The default is the fitted data. Nothing is refitted.
        threshold : float
            The level that counts as failure.
        """
        if threshold is None:
            raise QuestionError("Give the level that counts as failure, as threshold=.")
        data = self._forecaster.data if new_readings is None else self.read(new_readings)
        if data is None:
            raise QuestionError("Give the readings of the units whose remaining life you want.")
        law = partial(Life, columns=data.columns)
        return RemainingLife(self._forecaster, data, threshold, draws, law)

    def read(self, source: Readings, **options: Any) -> Inspections:
        """Read new records as the fitted ones were read; options go to :func:`read_inspections`."""
        fitted = self._forecaster.data
        if fitted is None or isinstance(source, Inspections):
            return read_inspections(source, **options)
        data = read_inspections(source, prefer=fitted.columns, **options)
        # A single record cannot show that its levels were chosen, but the fit's grid can.
        rising = (np.diff(data.level) > 0) | (np.diff(data.owner) > 0)
        on_grid = (
            fitted.design is Design.TIMES_AT_LEVELS and np.isin(data.level, fitted.level).all()
        )
        if on_grid and rising.all() and options.get("design") is None:
            return replace(data, design=fitted.design)
        return data
