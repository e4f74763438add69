"""Forecasts, and the questions that any source of forecasts answers."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes.data import (
    Columns,
    Design,
    Failures,
    Inspections,
    read_records,
)
from degbayes.data.vocabulary import fold
from degbayes.errors import AssumptionWarning, QuestionError
from degbayes.parts.steps import Start
from degbayes.prediction.conditions import Where, stress_columns
from degbayes.prediction.forecasts import Forecaster, Outlooks, check_age, check_ahead
from degbayes.prediction.level import LevelLaw
from degbayes.prediction.life import LifeLaw
from degbayes.prediction.remaining import RemainingLife
from degbayes.prediction.tails.questions import Asked, levels_for, probabilities_at
from degbayes.prediction.tails.result import ExceedanceForecast, LevelsForecast
from degbayes.progress import Progress, silent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Readings = Inspections | pd.DataFrame | Failures | str | Path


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
        title = f"{self.columns.level} reaches {self.limit}"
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

    Under a model with stresses, ``where`` gives the conditions of use: for each stress a value, as
    in ``{"temp_c": 50}``, or a profile from time 0, as in ``{"temp_c": {0: 50, 2000: 80}}``.

    A ``threshold`` is a level, or a frozen SciPy law for one that each unit draws. It defaults to
    the model's own.
    """

    @property
    def _forecaster(self) -> Forecaster:
        raise NotImplementedError

    @property
    def _columns(self) -> Columns:
        data = self._forecaster.data
        return Columns() if data is None else data.columns

    def failure_time(
        self,
        threshold: Any = None,
        *,
        start: float | None = None,
        where: Where | None = None,
        draws: int | None = None,
    ) -> Life:
        """The law of the age at which a new unit first reaches ``threshold``.

        The unit starts at the level ``start`` at age 0, or by default as the fitted units did.
        """
        forecaster, level = self._forecaster.towards(threshold, start)
        outlooks = forecaster.new_unit(start, where, draws, bool(np.isnan(level)))
        for _, outlook in outlooks:
            check_ahead(outlook, level)
        return Life(
            outlooks, level, 0.0, forecaster.cautions(outlooks, level), columns=self._columns
        )

    def level(
        self,
        at: float,
        *,
        start: float | None = None,
        where: Where | None = None,
        draws: int | None = None,
    ) -> Level:
        """The law of a new unit's true level at the age ``at``; ``start`` is as for its life."""
        outlooks = self._forecaster.new_unit(start, where, draws)
        at = check_age(outlooks, at)
        return Level(outlooks, at, self._forecaster.level_cautions(outlooks, at), self._columns)

    def exceedance(
        self,
        levels: ArrayLike,
        *,
        horizon: float | None = None,
        at: float | None = None,
        start: float | None = None,
        where: Where | None = None,
        interval: float = 0.9,
        draws: int | None = None,
        seed: int = 0,
        progress: Progress = silent,
    ) -> ExceedanceForecast:
        r"""The probability that a new unit's true level passes each of ``levels``, however small.

        It is the posterior mean :math:`\int P(u \mid \theta)\, p(\theta \mid y)\, d\theta`. Where
        few of the fit's draws carry that, the parameters are sampled afresh by importance. A
        falling signal passes a level by going below it.

        Parameters
        ----------
        levels : float or list of float
            In the data's units.
        horizon, at : float
            Give one: the age by which the level is reached at any time, or the one age at which
            the unit is past it.
        start : float, optional
            The level at age 0; by default, as the fitted units began.
        interval : float
            The probability of the credible intervals.
        seed : int
            For the importance sampling.
        """
        asked = Asked(horizon, at, start, where, interval, draws, seed, progress)
        return probabilities_at(self._forecaster, levels, asked)

    def exceedance_level(
        self,
        probabilities: ArrayLike,
        *,
        horizon: float | None = None,
        at: float | None = None,
        start: float | None = None,
        where: Where | None = None,
        interval: float = 0.9,
        draws: int | None = None,
        seed: int = 0,
        progress: Progress = silent,
    ) -> LevelsForecast:
        """Invert :meth:`exceedance`: the result's ``levels`` have the given ``probabilities``."""
        asked = Asked(horizon, at, start, where, interval, draws, seed, progress)
        return levels_for(self._forecaster, probabilities, asked)

    def remaining_life(
        self,
        new_readings: Readings | None = None,
        threshold: Any = None,
        *,
        start: Start = None,
        where: Where | None = None,
        draws: int | None = None,
    ) -> RemainingLife[Life]:
        """The time left to each unit after it was last seen, given its own record.

        Parameters
        ----------
        new_readings : Inspections, DataFrame or path, optional
            Whole records, of new units or of fitted ones. The fit's column names are used where
            they are present. The default is the fitted data. Nothing is refitted.
        threshold : float, mapping or frozen SciPy law, optional
            The level that counts as failure, or one for each unit by name. By default, each
            unit's own in the data, or else the model's.
        start : float or "first", optional
            The level at age 0 of units with no reading then; by default, as in the fit.
        where : dict, optional
            The stresses from when each unit was last seen. By default its own go on.
        """
        data = self._forecaster.data if new_readings is None else self.read(new_readings)
        if data is None:
            raise QuestionError("Give the readings of the units whose remaining life you want.")
        law = partial(Life, columns=data.columns)
        return RemainingLife(self._forecaster, data, threshold, start, where, draws, law)

    def read(self, source: Readings, **options: Any) -> Inspections:
        """Read new records as the fitted ones were read; options go to :func:`read_inspections`."""
        fitted, members = self._forecaster.data, self._forecaster.members
        columns = dict.fromkeys(c for _, member in members for c in stress_columns(member.model))
        options = {"stresses": list(columns), **options}
        if fitted is None or isinstance(source, Inspections):
            return read_records(source, **options)
        sides = (
            {"threshold-column": fitted.threshold_column} if fitted.thresholds is not None else {}
        )
        sides |= {"status": fitted.status_column} if fitted.failures else {}
        data = read_records(source, prefer=fitted.columns, if_present=sides, **options)
        for role in ("time", "level"):
            ours, theirs = getattr(fitted.columns, role), getattr(data.columns, role)
            if role not in (ours, theirs) and fold(ours) != fold(theirs):
                warnings.warn(
                    f"The {role} is {theirs!r} in {data.source}, and was {ours!r} in the fit. "
                    "Nothing is converted, so both must be in the same units.",
                    AssumptionWarning,
                    stacklevel=2,
                )
        # A single record cannot show that its levels were chosen, but the fit's grid can.
        rising = (self._forecaster.sign * np.diff(data.level) > 0) | (np.diff(data.owner) > 0)
        unstepped = np.diff(data.offsets).max() < 2
        on_grid = fitted.design is Design.TIMES_AT_LEVELS and (
            unstepped or np.isin(data.level, fitted.level).all()
        )
        if on_grid and rising.all() and options.get("design") is None:
            return replace(data, design=fitted.design)
        return data
