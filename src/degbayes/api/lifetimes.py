"""Lifetime laws and Cox's model, for those who have failure times rather than readings."""

import os
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import SerializeAsAny, field_validator

from degbayes.api.laws import ShownTime
from degbayes.api.ranked import Ranked
from degbayes.data import Failures, Inspections, read_failures
from degbayes.errors import ApproximationWarning, DataError, ModelError, QuestionError, announce
from degbayes.estimation.fitted import RecordedFit, for_arviz
from degbayes.estimation.reporting import band_of, describe
from degbayes.lifetimes import storage
from degbayes.lifetimes.conditions import Where, parse_stresses
from degbayes.lifetimes.cox import CoxFit
from degbayes.lifetimes.forecasts import Members, RunningUnits, new_unit
from degbayes.lifetimes.life import LifetimeLaw
from degbayes.lifetimes.problem import LifetimeSpecification, pose
from degbayes.lifetimes.record import LifetimeRecord
from degbayes.parts.priors import Prior
from degbayes.parts.stresses import Stress
from degbayes.parts.validation import Checked
from degbayes.prediction.arguments import as_interval, choose_seed
from degbayes.prediction.laws.predictive import Band
from degbayes.progress import Progress, silent

if TYPE_CHECKING:
    from degbayes.estimation.estimates import MaximumLikelihood

type FailureTimes = Failures | pd.DataFrame | str | Path


def _read(source: FailureTimes, stresses: Iterable[Stress]) -> Failures:
    if isinstance(source, Inspections):
        raise DataError(
            f"{source.source} holds readings, and a lifetime model takes failure times. Pass "
            "db.failures_at(readings, threshold)."
        )
    return read_failures(source, stresses=[stress.column for stress in stresses])


class Lifetime(LifetimeSpecification):
    r"""A law for the age at failure, which stresses may speed up.

    A unit fails when its exposure :math:`E(t) = \int_0^t e^{\beta \cdot (x(s_u) - x(s_r))} du`
    reaches a random amount, which has the law chosen. Without stresses, :math:`E(t) = t`.

    Parameters
    ----------
    law : {"weibull", "lognormal", "exponential", "inverse-gaussian"}
        Their parameters are ``scale`` and ``shape``, with survival ``exp(-(E / scale)**shape)``;
        ``median_life`` and ``log_sd``; ``mean_life``; and ``mean_life`` and ``cv``, the
        coefficient of variation. The first of each is in the data's time units, at the reference
        stresses :math:`s_r`.
    stresses : list of Stress or str, optional
        Each as a part, or like ``"temp_c:arrhenius"``. Each adds its coefficient :math:`\beta`.
    priors : dict, optional
        Replacements for the default priors, by parameter name and in the data's units. A number
        fixes the parameter.

    Examples
    --------
    >>> fit = db.Lifetime(law="weibull", stresses=["temp_c:arrhenius"]).fit("lives.csv", seed=1)
    >>> fit.failure_time(where={"temp_c": 50}).quantile(0.1)
    """

    def __init__(self, law: str = "weibull", **fields: Any) -> None:
        super().__init__(law=law, **fields)

    def __str__(self) -> str:
        return ", ".join([f"{self.law} law", *map(str, self.stresses)])

    def priors_for(self, failures: FailureTimes) -> dict[str, Prior]:
        """The prior that each parameter would get, in the units of ``failures``."""
        return pose(self, _read(failures, self.stresses)).priors

    def fit(
        self,
        failures: FailureTimes,
        *,
        seed: int | None = None,
        draws: int = 1000,
        tune: int = 300,
        chains: int = 4,
        target_accept: float | None = None,
        progress: Progress = silent,
    ) -> "LifetimeFit":
        """Sample the posterior with nutpie, check it, and retry once with safer settings.

        Parameters
        ----------
        failures : Failures, DataFrame or path
            Exact failure times, intervals, and the ages of units still running.
        seed, draws, tune, chains, target_accept, progress
            As for :meth:`Model.fit`. By default, steps are shorter when failures are few.

        Warns
        -----
        ConvergenceWarning
            If the second try also fails a check.
        DegbayesWarning
            If the failures are too few to decide a parameter. Every result repeats both.
        """
        problem, seed = pose(self, _read(failures, self.stresses)), choose_seed(seed)

        from degbayes.inference.sampling import Settings
        from degbayes.lifetimes.fitting import fit, usual_target_accept

        target = usual_target_accept(problem) if target_accept is None else target_accept
        record = fit(problem, Settings.checked(draws, tune, chains, target), seed, progress)
        announce(record.doubts)
        return LifetimeFit(record)

    def maximum_likelihood(self, failures: FailureTimes) -> "MaximumLikelihood":
        """Estimates, standard errors, log-likelihood and AIC; of the priors, only fixed ones count.

        Raises
        ------
        DataError
            If the likelihood has no maximum, as when no unit has failed.
        """
        from degbayes.lifetimes.maximum import maximum_likelihood

        found = maximum_likelihood(pose(self, _read(failures, self.stresses)))
        announce(map(ApproximationWarning, found.cautions))
        return found


class Cox(Checked):
    r"""Cox's proportional hazards, :math:`h(t) = h_0(t) e^{b \cdot (x(s_t) - x(s_r))}`.

    The baseline :math:`h_0` has no assumed form, so nothing is forecast past the ages on record.

    Parameters
    ----------
    stresses : list of Stress or str
        Each kind gives its covariate :math:`x`; ``"COLUMN:log-linear"`` takes a column as it is.
        They may change in time.
    ties : {"efron", "breslow"}
        How to treat failures at the same age.
    """

    stresses: tuple[SerializeAsAny[Stress], ...]
    ties: Literal["efron", "breslow"] = "efron"

    @field_validator("stresses", mode="before")
    @classmethod
    def _stresses(cls, given: Any) -> tuple[Stress, ...]:
        if not (stresses := parse_stresses(given)):
            raise ModelError("Cox's model compares units under different stresses. Give one.")
        return stresses

    def fit(self, failures: FailureTimes) -> CoxFit:
        """Maximise the partial likelihood by Newton-Raphson.

        Raises
        ------
        DataError
            If no unit failed, a failure time is not exact, a stress does not differ between the
            units at risk, or a stress separates the failures from the survivors.
        """
        return CoxFit(self.stresses, _read(failures, self.stresses), self.ties)


class TimeToFailure(ShownTime, LifetimeLaw):
    """The predictive law of a lifetime, with the methods of :class:`Life`.

    Get one from :meth:`LifetimeFit.failure_time` or :meth:`LifetimeFit.remaining_life`.
    """

    def __init__(self, *arguments: Any, time: str) -> None:
        super().__init__(*arguments)
        self._time = time

    @property
    def _captions(self) -> tuple[str, str, str]:
        time = self._time + (f" after {self.since:g}" if self.since else "")
        title = "Life" + (f" at {describe(self.where)}" if self.where else "")
        return title, time, "probability of failure"


class LifetimeForecasts:
    """The questions that a lifetime fit and a comparison of them both answer."""

    @property
    def _members(self) -> Members:
        raise NotImplementedError

    @property
    def failures(self) -> Failures:
        """The failures that were fitted."""
        return self._members[0][1].problem.failures

    @property
    def reference(self) -> dict[str, float]:
        """The stresses, in the middle of those tested, at which the scale is stated."""
        references = (record.problem.conditions.reference for _, record in self._members)
        return {column: value for each in references for column, value in each.items()}

    def failure_time(self, where: Where = None) -> TimeToFailure:
        """The law of a new unit's life, with each of the model's stresses held at ``where``."""
        return new_unit(self._members, where, partial(TimeToFailure, time=self.failures.time))

    def remaining_life(self, where: Where = None) -> RunningUnits[TimeToFailure]:
        """The time left to each fitted unit that is still running.

        From now on it runs at ``where``, or by default as its own history goes on.
        """
        return RunningUnits(self._members, where, partial(TimeToFailure, time=self.failures.time))


class LifetimeFit(LifetimeForecasts, RecordedFit[LifetimeRecord]):
    """The posterior of a lifetime law. Get one from :meth:`Lifetime.fit` or :func:`load`."""

    @property
    def _heading(self) -> list[str]:
        return [f"{self.model} fitted to {self.failures.source}"]

    @property
    def _members(self) -> Members:
        return [(1.0, self.record)]

    @property
    def model(self) -> Lifetime:
        """The model."""
        return Lifetime(**dict(self.record.problem.model))

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws, for ArviZ; with each unit's ``log_likelihood``, for up to 5,000 units."""
        record, likelihood = self.record, self.record.problem.likelihood
        return for_arviz(
            storage.groups_of(record),
            self.failures.units,
            lambda: likelihood.by_unit(record.vectors),
        )

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior that each parameter had."""
        return dict(self.record.problem.priors)

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """Mean, sd, median and central interval of each parameter, with its unit.

        The Weibull and exponential laws also list ``log_hazard_ratio[COLUMN]``, the shape times
        a stress's coefficient: under constant stresses their hazards are proportional.
        """
        return self.record.summary(as_interval(interval))

    def acceleration_factor(self, test: Where, use: Where, interval: float = 0.9) -> Band:
        """How many times as fast units age at ``test`` as at ``use``: a mean and an interval."""
        conditions, coefficients = self.record.problem.conditions, self.record.vectors[:, 2:]
        values = np.vstack([conditions.values_at(given) for given in (test, use)])
        far = conditions.extrapolation(values, np.median(coefficients, axis=0))
        announce([*self.record.doubts, *far])
        with np.errstate(over="ignore"):
            factors = np.exp(coefficients @ np.subtract(*conditions.excess_of(values)))
        return band_of(factors, interval)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the failures and the draws to one netCDF file, for :func:`load`."""
        storage.save({self.model.label: self.record}, None, path)


class LifetimeComparison(Ranked[LifetimeFit], LifetimeForecasts):
    """A ranking of lifetime fits. Its forecasts mix theirs by the stacking weights.

    Attributes
    ----------
    table, by_unit, fits, notes, cautions
        As for :class:`Comparison`.
    """

    @property
    def _members(self) -> Members:
        weighted = zip(self.weights, self.fits.values(), strict=True)
        return [(weight, fit.record) for weight, fit in weighted if weight > 0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every fit and the ranking to one netCDF file, for :func:`load`."""
        storage.save({name: fit.record for name, fit in self.fits.items()}, self._ranking, path)


def compare_lifetimes(
    fits: Mapping[str, LifetimeFit] | Iterable[LifetimeFit], *, progress: Progress = silent
) -> LifetimeComparison:
    """Rank lifetime fits of the same failures by leaving out each unit in turn.

    Parameters
    ----------
    fits : dict of str to LifetimeFit, or list of LifetimeFit
        A list takes the laws' names, which must then differ.
    """
    from degbayes.lifetimes.ranking import rank

    given = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not all(isinstance(fit, LifetimeFit) for fit in given):
        raise QuestionError(
            "A lifetime law can be ranked only against other lifetime laws, since other models "
            "score other data. Compare their forecasts instead."
        )
    named = dict(fits) if isinstance(fits, Mapping) else {fit.model.label: fit for fit in given}
    if len(named) < len(given):
        raise QuestionError("Two of the fits share a law. Pass a dict that names each fit.")
    return LifetimeComparison(named, rank({name: f.record for name, f in named.items()}, progress))


def load_lifetimes(path: str | os.PathLike[str]) -> LifetimeFit | LifetimeComparison:
    """Open a saved lifetime fit or comparison. It needs no PyMC, and runs nothing from the file."""
    records, ranking = storage.load(path)
    fits = {name: LifetimeFit(record) for name, record in records.items()}
    return next(iter(fits.values())) if ranking is None else LifetimeComparison(fits, ranking)
