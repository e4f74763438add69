"""What every fitted tail answers, and the reasons to doubt the answers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaincinv, gammainc

from degbayes.errors import (
    AssumptionWarning,
    DegbayesWarning,
    ExtrapolationWarning,
    QuestionError,
    announce,
)
from degbayes.extremes.spacing import Spacing
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_chances, as_interval, as_levels, as_numbers
from degbayes.prediction.exceedance import Exceedance, ExceededLevels
from degbayes.prediction.numerics import log_sum

ON_A_GRID = (
    "Maxima taken on a grid of times are too low, and a simulator's step can move the tail "
    "many times over: halve the step and compare."
)
INDEPENDENT = "The maxima are taken to be independent, and each over the same horizon."
_HEAVY_INDEX = 0.1
_LEAST_DECADES = 0.05
_SKEWED, _CONTRADICTED = 3.0, 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Extrapolated(Exceedance):
    """An :class:`Exceedance` from a fitted tail.

    Attributes
    ----------
    decades : ndarray
        How many powers of 10 each probability lies below the least that the data can show.
    mean : ndarray
        The posterior mean, where ``probability`` is the median; NaN if there is no posterior.
    """

    decades: Floats = field(kw_only=True)
    mean: Floats = field(kw_only=True)

    def table(self) -> pd.DataFrame:
        """One row for each level."""
        return super().table().assign(decades=self.decades, mean=self.mean)


class Tail:
    """A fitted upper tail, which turns levels into probabilities and back.

    Attributes
    ----------
    method : str
        What made it, in words.
    notes : tuple of str
        What it assumes, in words.
    doubts : list of DegbayesWarning
        The ``cautions``, each in its class.
    """

    def __init__(
        self,
        method: str,
        reach: float,
        doubts: Iterable[DegbayesWarning],
        notes: Iterable[str],
        spacing: Spacing,
    ) -> None:
        self.method, self.notes = method, (*notes, *spacing.notes)
        self._reach, self._spacing, self.doubts = reach, spacing, [*doubts, *spacing.doubts]

    @property
    def cautions(self) -> tuple[str, ...]:
        """Reasons to doubt the fit, which every result from it repeats."""
        return tuple(map(str, self.doubts))

    def exceedance(self, levels: ArrayLike, interval: float = 0.9) -> Extrapolated:
        """The probability that a maximum exceeds each level.

        Warns
        -----
        DegbayesWarning
            Each of the result's ``cautions``, such as how far it extrapolates.
        """
        asked, share = as_levels(levels), as_interval(interval)
        estimate, lower, upper = np.minimum(self._log_probabilities(asked, share), 0.0)
        doubts = [*self.doubts, *self._doubts_at(asked), *self._extrapolating(estimate)]
        if (ended := (estimate == -np.inf) & (asked < self._known_bound)).any():
            limit = self._log_counted_limits(asked[ended], share)
            upper[ended] = np.maximum(upper[ended], limit)
            estimate[ended] = np.fmax(upper[ended], limit)
            doubts.append(
                ExtrapolationWarning(
                    f"The fitted tail ends below {asked[ended].min():g}, which is no evidence of "
                    "safety. From there up the figure is only an upper limit, from the number of "
                    "maxima that passed it."
                )
            )
        mean = self._log_means(asked)
        doubts += self._understating(asked, estimate, np.fmax(upper, estimate), mean)
        return Extrapolated(
            asked,
            estimate,
            lower,
            upper,
            share,
            self.method,
            announce(doubts),
            notes=self.notes,
            mean=np.exp(mean),
            decades=np.where(asked < self._known_bound, self._decades(estimate), 0.0),
        )

    def exceedance_level(self, probabilities: ArrayLike, interval: float = 0.9) -> ExceededLevels:
        """The level that a maximum exceeds with each probability."""
        asked, share = as_chances(probabilities), as_interval(interval)
        estimate, lower, upper = self._levels(asked, share)
        doubts = [*self.doubts, *self._doubts_at(estimate), *self._extrapolating(np.log(asked))]
        logs = np.log(asked)
        doubts += self._understating(estimate, logs, logs + np.log(2), self._log_means(estimate))
        return ExceededLevels(
            asked, estimate, lower, upper, share, self.method, announce(doubts), notes=self.notes
        )

    def return_level(self, periods: ArrayLike, interval: float = 0.9) -> ExceededLevels:
        """The level that one maximum in so many exceeds: of annual ones, the T-year level.

        Warns
        -----
        AssumptionWarning
            If the record's dates show that a block is not a year.
        """
        asked = as_numbers(periods, "Return periods")
        if not ((asked > 1) & np.isfinite(asked)).all():
            raise QuestionError(f"Return periods must be finite and above 1, not {periods!r}.")
        found = self.exceedance_level(1 / asked, interval)
        return replace(found, cautions=found.cautions + announce(self._spacing.not_years(asked)))

    @property
    def observed(self) -> tuple[Floats, Floats, str]:
        """Increasing levels, the share of the data's blocks that passed each, and their name."""
        raise NotImplementedError

    @property
    def _known_bound(self) -> float:
        return np.inf

    def _log_probabilities(self, levels: Floats, interval: float) -> Floats:
        """Three rows: the estimates, and the lower and upper ends of their intervals."""
        raise NotImplementedError

    def _levels(self, probabilities: Floats, interval: float) -> Floats:
        """Three rows, likewise."""
        raise NotImplementedError

    def _log_means(self, levels: Floats) -> Floats:
        """The log of each level's posterior mean probability, if the estimates are medians."""
        return np.full(len(levels), np.nan)

    @property
    def _total(self) -> float:
        return 0.0

    def _number_above(self, levels: Floats) -> Floats:
        """How many of the ``_total`` maxima are known to have passed each level."""
        return np.zeros(len(levels))

    def _log_counted_limits(self, levels: Floats, interval: float) -> Floats:
        """The upper end of the binomial interval, from how many maxima passed each level."""
        seen, total = self._number_above(levels), max(1 / self._reach, self._total)
        some = betaincinv(seen + 1, np.maximum(total - seen, 1e-9), (1 + interval) / 2)
        none = -np.expm1(np.log((1 - interval) / 2) * self._reach)
        return np.log(np.where(seen > 0, some, none))

    def _understating(
        self, levels: Floats, logs: Floats, most: Floats, means: Floats
    ) -> Iterator[DegbayesWarning]:
        """The cautions that a probability earns if its mean, or the data, lie far above it."""
        if (skewed := (means > logs + np.log(_SKEWED)) & (levels < self._known_bound)).any():
            k = np.flatnonzero(skewed)[levels[skewed].argmax()]
            yield AssumptionWarning(
                f"The figures are posterior medians. At the level {levels[k]:.5g} the mean "
                f"probability is {np.exp(means[k]):.2g}, against {np.exp(logs[k]):.2g}, since "
                "heavier tails are not ruled out. The mean is the chance to plan for."
            )
        seen = self._number_above(levels)
        unlikely = gammainc(seen.clip(1), self._total * np.exp(most)) < _CONTRADICTED
        if (belied := (seen > 0) & unlikely & (seen > 2 * self._total * np.exp(logs))).any():
            k = int(belied.argmax())
            yield AssumptionWarning(
                f"The data contradict this tail: {seen[k]:,.0f} of the {self._total:,.0f} maxima "
                f"passed {levels[k]:.5g}, to which it gives {np.exp(logs[k]):.2g}. Do not use it."
            )

    def _doubts_at(self, levels: Floats) -> Iterable[DegbayesWarning]:
        return ()

    def _decades(self, log_probabilities: Floats) -> Floats:
        return np.maximum(np.log(self._reach) - log_probabilities, 0.0) / np.log(10)

    def _extrapolating(self, log_probabilities: Floats) -> Iterator[DegbayesWarning]:
        decades = self._decades(log_probabilities)
        if (most := decades[np.isfinite(decades)].max(initial=0.0)) > _LEAST_DECADES:
            reach = f"{most:.1f}" if most < 1000 else "over 1,000"
            yield ExtrapolationWarning(
                f"This extrapolates {reach} decades below {self._reach:.2g}, the least "
                "probability that the data can show. A rarer way of failing leaves no trace in "
                "them, and no interval allows for it."
            )


def median_and_ends(draws: Floats, interval: float) -> Floats:
    """The median and a central interval down each column, which may hold infinities."""
    shares = [0.5, (1 - interval) / 2, (1 + interval) / 2]
    return np.quantile(draws, shares, axis=0, method="inverted_cdf")


def log_mean(draws: Floats) -> Floats:
    """The log of the mean down each column of log probabilities."""
    return log_sum(np.minimum(draws, 0.0), axis=0) - np.log(len(draws))


def heavy(index: float, lowest: float) -> Iterator[DegbayesWarning]:
    """The caution that a Pareto index earns, given the lower end of its interval."""
    if index > _HEAVY_INDEX and lowest > 0:
        yield AssumptionWarning(
            f"The tail is heavy (Pareto index {index:.2g}), so the probability falls slowly, and "
            "the answer depends on the scale used. Try the logarithms of the maxima too."
        )


def bounded(end: float, remedy: str) -> DegbayesWarning:
    """The caution that a tail earns if it seems to end."""
    return AssumptionWarning(
        f"The tail may be bounded, near {end:.5g}. A sample cannot show where it ends, and fitted "
        f"ends tend to be too low, which is unsafe. {remedy}"
    )
