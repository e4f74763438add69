"""A model with values for its parameters: a posterior, or known ones."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from degbayes.api.fitting import fit_record
from degbayes.api.results import Forecasts, Readings
from degbayes.data import Design, Inspections
from degbayes.data.tabular import Summarised
from degbayes.errors import DegbayesError, MisfitWarning, QuestionError, announce
from degbayes.parts.base import Reference
from degbayes.parts.priors import Prior
from degbayes.parts.refusals import check_failures, check_readings
from degbayes.parts.steps import Start, Steps
from degbayes.posterior import storage
from degbayes.posterior.diagnostics import Diagnostics
from degbayes.posterior.population import Population
from degbayes.posterior.record import FitRecord
from degbayes.prediction.acceleration import acceleration_factors
from degbayes.prediction.arguments import as_count, as_interval, as_probabilities
from degbayes.prediction.conditions import Where, plan
from degbayes.prediction.evidence import hidden_states, log_likelihoods
from degbayes.prediction.forecasts import Forecaster, entries_of
from degbayes.prediction.numerics import in_threads
from degbayes.prediction.simulation import simulate_inspections
from degbayes.progress import Progress, silent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from degbayes.api.checks import Backtest, Checks
    from degbayes.api.model import Model


class _Simulates(Forecasts):
    """One model's forecasts, and what only a single model can do."""

    _population: Population

    @property
    def model(self) -> "Model":
        """The model."""
        from degbayes.api.model import Model

        return Model(**self._population.model.entries)

    def simulate(
        self,
        units: int,
        *,
        times: ArrayLike | Sequence[ArrayLike] | None = None,
        levels: ArrayLike | Sequence[ArrayLike] | None = None,
        start: float | None = None,
        where: Where | Sequence[Where] | None = None,
        seed: int | np.random.Generator | None = None,
    ) -> Inspections:
        """Simulate the records of a fleet exactly, under one draw of the parameters.

        Give the ``times`` at which levels are read, or the ``levels`` at which times are
        recorded: one increasing list for all units, or a list for each. A record begins with its
        unit's start, and ends early if a crack explodes or the next level is never reached.
        Of several sets of stresses ``where``, the units take each in turn. Any gauge error is
        added, except to a level that all units are known to start from.
        """
        schedule = levels if times is None else times
        if schedule is None or (times is not None and levels is not None):
            raise QuestionError("Give either the times or the levels to simulate at.")
        design = Design.TIMES_AT_LEVELS if times is None else Design.LEVELS_AT_TIMES
        population, rng = self._population, np.random.default_rng(seed)
        self._forecaster.cautions([], None)
        entries, count = entries_of(population, start), as_count(units, "The number of units")
        each = (list(where) or [{}]) if isinstance(where, Sequence) else [where or {}]
        histories = [plan(population.model, conditions) for conditions in each]
        return simulate_inspections(population, entries, histories, count, schedule, design, rng)

    def usual_schedule(self) -> dict[str, Any]:
        """The ``times`` or ``levels`` of the longest fitted record, or else ten example times."""
        data = self._forecaster.data
        if data is None and self._population.model.axis == "level":
            start, sign = self._population.entries.level[0], self._population.model.sign
            levels = start + sign * (abs(start) or 1.0) * np.linspace(0.04, 0.8, 20)
            inside = [z for z in levels if not self._population.model.law.refuse(z)]
            return {"levels": inside or levels}
        if data is None or not len(data):
            return {"times": np.arange(0.0, 21.0, 2.0)}
        longest = data.owner == np.diff(data.offsets).argmax()
        if data.design is Design.TIMES_AT_LEVELS:
            return {"levels": data.level[longest]}
        return {"times": data.time[longest]}

    def log_likelihood(self, data: Readings, *, below: float | None = None) -> pd.DataFrame:
        """Log density of each unit's record (columns) in each draw (rows), in the data's units.

        All that the unit hides is integrated out, and any failure in the data counts. With
        ``below``, it is the density of the readings alone, and of never having touched that level.
        """
        steps = self._steps(data)
        units = range(len(steps.counts))
        if below is None:
            check_failures(steps)
            records = [steps.record(unit) for unit in units]
        elif steps.model.measurement or (steps.model.sign * (steps.furthest - below) < 0).all():
            records = [steps.alive(unit, below) for unit in units]
        else:
            raise QuestionError(f"Some readings are not short of {below:g}.")
        return pd.DataFrame(
            log_likelihoods(self._population, records), columns=list(steps.data.units)
        )

    def filtered_states(self, data: Readings | None = None) -> pd.DataFrame:
        """The probability of each hidden state (columns) at each unit's last reading (rows)."""
        steps, laws = self._states(data)
        return pd.DataFrame([law[-1] for law in laws], pd.Index(steps.data.units, name="unit"))

    def smoothed_states(self, data: Readings | None = None) -> pd.DataFrame:
        """The probability of each hidden state (columns) at each reading, given its whole record.

        The rows are indexed by ``unit``, ``time`` and ``level``. The default is the fitted data.
        """
        steps, laws = self._states(data)
        records = steps.data
        rows = [law[len(law) - n :] for law, n in zip(laws, np.diff(records.offsets), strict=True)]
        index = [np.array(records.units)[records.owner], records.time, records.level]
        readings = pd.MultiIndex.from_arrays(index, names=["unit", "time", "level"])
        return pd.DataFrame(np.concatenate(rows), readings).rename_axis(columns="state")

    def plot_states(
        self, unit: str | None = None, ax: "Axes | None" = None, *, data: Readings | None = None
    ) -> "Axes":
        """Draw a unit's path over its :meth:`smoothed_states`; by default, the first unit's."""
        from degbayes.report.units import plot_states

        records = self._forecaster.data if data is None else self.read(data)
        if records is not None:
            records = records.select([records.units[0] if unit is None else unit])
        table, by_level = self.smoothed_states(records), self._population.model.axis == "level"
        assert records is not None
        doubted = self._population.cautions
        return plot_states(table, records.units[0], records.labels, by_level, doubted, ax)

    def _states(self, data: Readings | None) -> tuple[Steps, list[np.ndarray]]:
        population, data = self._population, self._forecaster.data if data is None else data
        if not population.model.environment.markov:
            raise QuestionError(f"{population.model.label} has no states. Use a switching model.")
        if data is None:
            raise QuestionError("Give the readings of the units whose states you want.")
        steps = self._steps(data)
        self._forecaster.cautions([], None)
        records = [steps.readings_of(i) for i in range(len(steps.counts))]
        return steps, in_threads(partial(hidden_states, population), records)

    def _steps(self, data: Readings) -> Steps:
        steps = Steps.of(self._population.model, self.read(data), self._population.origin)
        check_readings(steps)
        return steps


class Known(_Simulates):
    """A model with known parameters. Get one from :meth:`Model.given`."""

    def __init__(self, population: Population) -> None:
        self._population = population

    def __repr__(self) -> str:
        values = ", ".join(f"{k}={v[0].tolist()}" for k, v in self._population.values.items())
        return f"{self.model.label} given {values}"

    @property
    def _forecaster(self) -> Forecaster:
        return Forecaster([(1.0, self._population)], None)


class Fit(Summarised, _Simulates):
    """A posterior. Get one from :meth:`Model.fit` or :func:`degbayes.load`."""

    def __init__(self, record: FitRecord) -> None:
        self.record, self._population = record, record.population

    def __repr__(self) -> str:
        table = self.summary().drop(columns="meaning").to_string(float_format="{:.4g}".format)
        return f"{self.model} fitted to {self.data.source}\n{table}\n{self.diagnostics}"

    @property
    def _forecaster(self) -> Forecaster:
        return Forecaster([(1.0, self._population)], self.data, [self.record])

    @property
    def idata(self) -> xr.DataTree:
        """The draws, for ArviZ. Any ``log_likelihood`` has one entry for each whole unit."""
        return self.record.idata

    @property
    def data(self) -> Inspections:
        """The readings that were fitted."""
        return self.record.problem.data

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior that each parameter had."""
        return dict(self.record.problem.priors)

    @property
    def reference(self) -> Reference:
        """The level and the age at which ``rate`` and the clock's parameters are stated."""
        return self.record.problem.reference

    @property
    def diagnostics(self) -> Diagnostics:
        """The checks on the draws; they print as words."""
        return self.record.diagnostics

    @property
    def seed(self) -> int:
        """The seed that reproduces the draws."""
        return self.record.seed

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the signal, and about where the records begin."""
        return self.record.problem.steps.notes

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """Mean, sd and central interval of each parameter and physical constant, with its unit."""
        return self.record.summary(as_interval(interval))

    def acceleration(self, where: Where | None = None, interval: float = 0.9) -> pd.DataFrame:
        """For each tested set of stresses, how many times faster time passes there than in use.

        The columns are the posterior ``median``, and the ``lower`` and ``upper`` ends of a central
        interval. With no ``where``, the mildest test is the use; of a profile, its start is.
        """
        share = as_interval(interval)
        return acceleration_factors(self._population, self.data.stresses, where, share)

    @property
    def cautions(self) -> tuple[str, ...]:
        """Reasons to doubt the fit, which every result from it repeats."""
        return self.record.cautions

    def check(
        self,
        threshold: Any = None,
        *,
        where: Where | None = None,
        backtest: bool = False,
        executor: Executor | None = None,
        progress: Progress = silent,
    ) -> "Checks":
        """Compare the records with fleets simulated from the fit, and weigh the priors.

        With a ``threshold``, and any conditions of use, the priors' pull on the chance of an early
        failure is measured too. With ``backtest``, the model is also refitted for one.

        Warns
        -----
        MisfitWarning
            For each kind of check that fails.
        """
        from degbayes.api.checks import Checks
        from degbayes.checks.paths import check_paths
        from degbayes.checks.sensitivity import sensitivities

        model, life, notes = self._population.model, None, list[str]()
        progress(f"Checking {model.label}", None)
        if threshold is not None or model.threshold is not None:
            if where or not model.stresses:
                draws = None if model.approximate else 500
                life = self.failure_time(threshold, where=where, draws=draws)
            else:
                notes.append("Without --where, the priors' pull on a life was not measured.")
        paths, tested = check_paths(self.record, np.random.default_rng(self.seed)), None
        try:
            tested = self.backtest(executor=executor, progress=progress) if backtest else None
        except DegbayesError as error:
            notes.append(f"It could not be backtested. {error}")
        checks = Checks(model.label, paths, sensitivities(self.record, life), tested, tuple(notes))
        earlier = tuple(words for words in self.record.misfits if words not in checks.misfits)
        checks = replace(checks, earlier=earlier)
        announce(map(MisfitWarning, checks.cautions))
        return checks

    def backtest(
        self,
        share: float = 0.5,
        *,
        folds: int = 1,
        interval: float = 0.9,
        executor: Executor | None = None,
        progress: Progress = silent,
    ) -> "Backtest":
        """Cut the records short, fit the model again, and score its forecast of the rest.

        What is forecast is each unit's mean rate of growth after the cut, for at most 100 units.

        Parameters
        ----------
        share : float
            How much of a typical record is kept.
        folds : int
            With 1, all records are cut at once, so the forecast goes beyond all that was seen. With
            more, each fold is cut in turn while the others stay whole, and each takes a fit.
        interval : float
            The probability of the intervals whose coverage is counted.
        executor : concurrent.futures.Executor, optional
            Where the folds run; by default, here.
        """
        from degbayes.api.checks import Backtest
        from degbayes.checks.backtest import backtest

        problem, kept = self.record.problem, float(as_probabilities(share, "The share"))
        start: Start = "first" if problem.origin is None else problem.origin
        start = None if problem.model.estimates_start else start
        refit = partial(fit_record, self.model, start=start, seed=self.seed)
        progress(f"Backtesting {problem.model.label}", None)
        asked = kept, as_count(folds, "folds"), as_interval(interval)
        return Backtest(
            backtest(self.record, refit, *asked, executor), interval, problem.model.sign
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the data and the draws to one netCDF file, for :func:`load`."""
        storage.save(self.record, path)
