"""The questions that any source of forecasts answers."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes.api.laws import Level, Life
from degbayes.api.remaining import RemainingLife
from degbayes.data import (
    Columns,
    Design,
    Failures,
    Inspections,
    read_records,
)
from degbayes.data.vocabulary import fold
from degbayes.errors import AssumptionWarning, QuestionError, holding_back
from degbayes.parts.steps import Start
from degbayes.prediction.arguments import as_finite, as_interval, as_levels
from degbayes.prediction.conditions import Where, stress_columns
from degbayes.prediction.forecasts import Forecaster
from degbayes.prediction.refusals import check_age, check_ahead
from degbayes.prediction.tails.questions import Asked, levels_for, probabilities_at
from degbayes.prediction.tails.result import ExceedanceForecast, LevelsForecast
from degbayes.progress import Progress, silent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STRESSES = 7

type Readings = Inspections | pd.DataFrame | Failures | str | Path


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
        return Columns() if data is None else data.labels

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
    ) -> RemainingLife:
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
        law = partial(Life, columns=data.labels)
        return RemainingLife(self._forecaster, data, threshold, start, where, draws, law)

    def plot_stress(
        self,
        column: str,
        threshold: Any = None,
        *,
        where: Where,
        values: ArrayLike | None = None,
        interval: float = 0.9,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the life of a new unit against one stress, with the others held at ``where``.

        By default the stress's ``values`` run from its value in ``where`` through those tested.
        """
        from degbayes.report.laws import plot_life_against_stress

        data, share, tested = self._forecaster.data, as_interval(interval), np.empty(0)
        if data is not None and data.stresses and column in data.stresses.columns:
            tested = data.stresses.values[:, data.stresses.columns.index(column)]
        if values is None:
            own = [as_finite(where[column], column)] if column in where else []  # type: ignore[arg-type]
            if not len(known := np.append(tested, own)) or np.ptp(known) == 0:
                raise QuestionError(f"Give the values of {column!r} at which to draw the life.")
            values = np.linspace(known.min(), known.max(), _STRESSES)
        grid, shares = np.sort(as_levels(values)), [(1 - share) / 2, 0.5, (1 + share) / 2]
        with holding_back():
            laws = [self.failure_time(threshold, where={**where, column: x}) for x in grid.tolist()]
            lives = np.array([law.quantile(shares) for law in laws])
        captions = (
            f"Life until {self._columns.level} reaches {laws[0].limit}",
            column,
            self._columns.time,
        )
        doubted = any(law.cautions for law in laws)
        return plot_life_against_stress(grid, lives, tested, captions, share, doubted, ax)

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
