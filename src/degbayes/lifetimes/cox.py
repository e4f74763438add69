"""A fit of Cox's proportional hazards, and what can be read from it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from degbayes.data import Failures
from degbayes.data.tabular import Summarised
from degbayes.errors import ApproximationWarning, DataError, QuestionError, announce
from degbayes.estimation.newton import FLAT, maximise
from degbayes.estimation.reporting import describe
from degbayes.kernels.compiling import Floats
from degbayes.lifetimes.conditions import Conditions, Where
from degbayes.lifetimes.maximum import few_failures
from degbayes.lifetimes.partial import PartialLikelihood
from degbayes.parts.stresses import Stress
from degbayes.prediction.arguments import as_interval, as_numbers, as_probabilities
from degbayes.prediction.laws.predictive import Band


class CoxFit(Summarised):
    """Estimates from the partial likelihood. Get one from :meth:`Cox.fit`.

    Intervals are large-sample confidence intervals.

    Attributes
    ----------
    coefficients : Series
        The log hazard ratio per unit of each stress's covariate, by column.
    covariance : DataFrame
        The inverse of the observed information.
    log_likelihood : float
        The log partial likelihood, which does not compare with a lifetime law's likelihood.
    reference : dict of str to float
        The stresses of the baseline.
    last_time : float
        The greatest age on record, past which nothing is forecast.
    cautions : tuple of str
        Reasons to doubt the estimates, which were also raised as warnings.
    """

    def __init__(self, stresses: Sequence[Stress], failures: Failures, ties: str) -> None:
        _check_failures(failures)
        self.failures, self.ties = failures, ties
        self.conditions = conditions = Conditions.of(stresses, failures)
        conditions.check_varied(list(range(len(stresses))), failures.source, "Leave a stress out.")
        tested, columns = conditions.excess[conditions.lived], list(conditions.histories.columns)
        self._centre, self._sizes = tested.mean(axis=0), tested.std(axis=0)
        standard = (conditions.excess - self._centre) / self._sizes
        partial = PartialLikelihood(failures, conditions.histories, standard, ties == "efron")

        curvatures, directions = np.linalg.eigh(partial(np.zeros(len(columns)))[2])
        if curvatures[0] < FLAT:
            raise DataError(
                f"{failures.source}: whenever a unit failed, all those at risk had the same "
                f"{columns[np.abs(directions[:, 0]).argmax()]}, or one that follows from the other "
                "stresses, so Cox's model cannot see its effect. Fit a law such as weibull."
            )
        with np.errstate(all="ignore"):
            summit = maximise(partial, np.zeros(len(columns)))
        if not summit.found:
            raise DataError(
                f"{failures.source}: {columns[summit.loosest]} separates the failures, alone or "
                "with the other stresses: each came at the extreme of the units then at risk, so "
                "the hazard ratio has no finite estimate. Fit a law such as weibull."
            )

        covariance = np.linalg.inv(summit.information) / np.outer(self._sizes, self._sizes)
        self.coefficients = pd.Series(summit.point / self._sizes, pd.Index(columns, name="stress"))
        self.covariance = pd.DataFrame(covariance, index=columns, columns=columns)
        self.log_likelihood, self.reference = summit.value, conditions.reference
        self.last_time, self._baseline = float(failures.lower.max()), partial.baseline(summit.point)
        self.cautions = announce(
            map(ApproximationWarning, few_failures(int(failures.failed.sum())))
        )

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format)
        return "\n".join([f"Cox's model fitted to {self.failures.source}", table, *self.cautions])

    @property
    def standard_errors(self) -> "pd.Series[float]":
        """Standard errors of the coefficients."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), index=self.coefficients.index)

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """Each log hazard ratio with its error, interval and Wald test, and the ratio itself."""
        estimate, error = self.coefficients, self.standard_errors
        reach = _normal_reach(interval) * error
        with np.errstate(over="ignore"):
            columns = {
                "log_hazard_ratio": estimate,
                "se": error,
                "lower": estimate - reach,
                "upper": estimate + reach,
                "p_value": 2 * ndtr(-np.abs(estimate / error)),
                "hazard_ratio": np.exp(estimate),
            }
        return pd.DataFrame(columns)

    def hazard_ratio(self, where: Where, versus: Where = None, interval: float = 0.9) -> Band:
        """The hazard at ``where`` over that at ``versus``, which defaults to the reference."""
        versus = self.reference if versus is None else versus
        values = np.vstack([self.conditions.values_at(given) for given in (where, versus)])
        self._caution(values)
        change = np.subtract(*self.conditions.excess_of(values))
        reach = _normal_reach(interval) * np.sqrt(change @ self.covariance.to_numpy() @ change)
        return Band(*np.exp(change @ self.coefficients.to_numpy() + np.array([0, -reach, reach])))

    @property
    def baseline(self) -> "pd.Series[float]":
        """Breslow's cumulative hazard at the reference stresses, at each failure time."""
        index = pd.Index(self._baseline.times, name=self.failures.time)
        hazard = self._curve(np.zeros(len(self._centre)))[0]
        return pd.Series(hazard, index=index, name="cumulative_hazard")

    def failure_time(self, where: Where = None) -> "CoxLife":
        """The life of a new unit under constant stresses, as far as the last age on record."""
        values = self.conditions.values_at(where)
        hazard, log_error = self._curve(self.conditions.excess_of(values)[0])
        stated = dict(zip(self.reference, values[0].tolist(), strict=True))
        cautions = self._caution(values)
        return CoxLife(self._baseline.times, hazard, log_error, self.last_time, stated, cautions)

    def _curve(self, excess: Floats) -> tuple[Floats, Floats]:
        """The cumulative hazard at each failure time, and the standard error of its logarithm."""
        base, change = self._baseline, excess - self._centre
        slope = change - self._sizes * base.slope / base.hazard[:, None]
        by_coefficients = np.einsum("ti,ij,tj->t", slope, self.covariance.to_numpy(), slope)
        with np.errstate(over="ignore"):
            hazard = base.hazard * np.exp(change @ self.coefficients.to_numpy())
        return hazard, np.sqrt(base.variance / base.hazard**2 + by_coefficients)

    def _caution(self, values: Floats) -> tuple[str, ...]:
        far = self.conditions.extrapolation(values, np.asarray(self.coefficients, dtype=float))
        return announce([*map(ApproximationWarning, self.cautions), *far])


class CoxLife:
    """A life under Cox's model: a step function that ends at the last age on record.

    Attributes
    ----------
    times : ndarray
        The failure times, at which it steps.
    last_time : float
        The last age on record.
    where : dict of str to float
        The stresses.
    cautions : tuple of str
        Reasons to doubt the forecast, which were also raised as warnings.
    """

    def __init__(
        self,
        times: Floats,
        hazard: Floats,
        log_error: Floats,
        last_time: float,
        where: Mapping[str, float],
        cautions: tuple[str, ...],
    ) -> None:
        self.times, self._hazard, self._log_error = times, hazard, log_error
        self.last_time, self.where, self.cautions = last_time, dict(where), cautions

    def __repr__(self) -> str:
        return f"<CoxLife at {describe(self.where)}, up to age {self.last_time:g}>"

    def _steps(self, time: ArrayLike) -> np.ndarray:
        """How many failure times there are up to each time."""
        times = as_numbers(time, "The times")
        if (times > self.last_time).any():
            raise QuestionError(
                f"Cox's model says nothing past {self.last_time:g}, the last age on record, and "
                f"{times.max():g} was asked for. To extrapolate, fit a law such as weibull."
            )
        return np.searchsorted(self.times, times, side="right")

    def cumulative_hazard(self, time: ArrayLike) -> Floats:
        """The hazard summed up to each time."""
        return np.append(0.0, self._hazard)[self._steps(time)]

    def sf(self, time: ArrayLike) -> Floats:
        """The probability of surviving each time."""
        return np.exp(-self.cumulative_hazard(time))

    def cdf(self, time: ArrayLike) -> Floats:
        """The probability of failing by each time."""
        return -np.expm1(-self.cumulative_hazard(time))

    def cdf_band(self, time: ArrayLike, interval: float = 0.9) -> Band:
        """:meth:`cdf`, with a pointwise confidence interval.

        Before the first failure the estimate is 0, and the upper limit is that at the first.
        """
        return Band(*(-np.expm1(-hazard) for hazard in self._hazards(time, interval)))

    def sf_band(self, time: ArrayLike, interval: float = 0.9) -> Band:
        """:meth:`sf`, with the interval of :meth:`cdf_band`."""
        estimate, least, most = self._hazards(time, interval)
        return Band(np.exp(-estimate), np.exp(-most), np.exp(-least))

    def _hazards(self, time: ArrayLike, interval: float) -> tuple[Floats, Floats, Floats]:
        steps = self._steps(time)
        with np.errstate(over="ignore"):
            factor = np.exp(_normal_reach(interval) * self._log_error)
            least, most = np.append(0.0, self._hazard / factor), self._hazard * factor
        return self.cumulative_hazard(time), least[steps], most[np.maximum(steps - 1, 0)]

    def quantile(self, probability: ArrayLike) -> Floats:
        """The first age at which each probability is reached; NaN if not within the record."""
        wanted = as_probabilities(probability, "A quantile's probability")
        return np.append(self.times, np.nan)[np.searchsorted(self._hazard, -np.log1p(-wanted))]


def _normal_reach(interval: float) -> float:
    return float(ndtri((1 + as_interval(interval)) / 2))


def _check_failures(failures: Failures) -> None:
    if not failures.failed.any():
        raise DataError(
            f"{failures.source}: no unit has failed, and Cox's model learns from failures alone. "
            "Fit a law such as weibull, or a degradation model."
        )
    if len(vague := np.flatnonzero(failures.failed & ~failures.exact)):
        i = int(vague[0])
        raise DataError(
            f"{failures.locate(i)}: it failed between {failures.lower[i]:g} and "
            f"{failures.upper[i]:g}, and Cox's model needs exact times to put failures in order. "
            "Fit a law such as weibull, which takes intervals."
        )
