"""Questions put to one population, or to several with weights, and the cautions they earn."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from degbayes.data import Inspections
from degbayes.errors import (
    ApproximationWarning,
    ConvergenceWarning,
    DegbayesWarning,
    ExtrapolationWarning,
    QuestionError,
)
from degbayes.parts.origin import Entries, check_start
from degbayes.posterior.population import Population
from degbayes.prediction.arguments import as_count, as_finite
from degbayes.prediction.outlook import Outlook

_BUDGET = 400_000
_FAR_BEYOND_DATA = 3.0
_NEGLIGIBLE_ABSORPTION = 1e-4

type Outlooks = list[tuple[float, Outlook]]


class Forecaster(NamedTuple):
    """Weighted populations, and the data, if any, that they were fitted to."""

    members: Sequence[tuple[float, Population]]
    data: Inspections | None

    def new_unit(self, start: float | None, draws: int | None) -> Outlooks:
        """Each member's outlook on a unit with no record."""
        draws = None if draws is None else as_count(draws, "draws")
        outlooks = []
        for weight, population in self.members:
            entries = entries_of(population, start)
            outlooks.append(
                (weight, Outlook.within_budget(population, entries, None, _BUDGET, draws))
            )
        return outlooks

    def cautions(self, outlooks: Outlooks, threshold: float | None) -> list[str]:
        """Warn of every reason to doubt a forecast, and return the warnings' words."""
        found: list[DegbayesWarning] = []
        for _, population in self.members:
            found += map(ConvergenceWarning, population.cautions)
        if threshold is not None:
            found += self._beyond_data(threshold)
            for _, outlook in outlooks:
                found += _late_entry(outlook) + _absorption(outlook)
        distinct = {str(warning): warning for warning in found}
        for warning in distinct.values():
            warnings.warn(warning, stacklevel=3)
        return list(distinct)

    def _beyond_data(self, threshold: float) -> list[DegbayesWarning]:
        if self.data is None:
            return []
        start, top = self.members[0][1].entries.level.min(), self.data.level.max()
        if top <= start or threshold - start < _FAR_BEYOND_DATA * (top - start):
            return []
        return [
            ExtrapolationWarning(
                f"The threshold is {(threshold - start) / (top - start):.3g} times as far as any "
                "unit has come. The forecast assumes that the model holds all the way, and its "
                "intervals do not allow for a change of behaviour."
            )
        ]


def entries_of(population: Population, start: float | None) -> Entries:
    """Where a new unit begins, if the user may have chosen its level."""
    if start is None:
        return population.entries
    return Entries.at(0.0, check_start(population.model.law, start))


def check_threshold(lowest: float, threshold: float) -> float:
    """Return a threshold that lies above the ``lowest`` starting level."""
    threshold = as_finite(threshold, "The threshold")
    if threshold <= lowest:
        raise QuestionError(
            f"The threshold {threshold:g} is not above the starting level {lowest:g}. Failure is "
            "a rise to the threshold: check its units, or set the start with --start. For a "
            "signal that falls, give the loss since new as the level."
        )
    return threshold


def check_age(outlooks: Outlooks, at: float) -> float:
    """Return an age at which the level of a new unit has a law."""
    at = as_finite(at, "The age")
    begun = max(outlook.entries.time.max() for _, outlook in outlooks)
    if at < begun:
        remedy = " Give the level at age 0 as the start." if at >= 0 else ""
        raise QuestionError(
            f"The level is unknown before age {begun:g}, where units begin.{remedy}"
        )
    return at


def _late_entry(outlook: Outlook) -> list[DegbayesWarning]:
    begun = outlook.entries.time.max()
    if begun == 0:
        return []
    return [
        ExtrapolationWarning(
            "No level at time 0 is known, so a new unit begins as the fitted ones did at their "
            f"first readings. Failures before time {begun:g} are not forecast; to include them, "
            "give --start LEVEL."
        )
    ]


def _absorption(outlook: Outlook) -> list[DegbayesWarning]:
    """The passage law ignores that a Wiener path can end at the bottom of the law's range."""
    model, (values, reference) = outlook.population.model, outlook.population.given(0)
    if model.process.monotone:
        return []
    nearness = model.law.nearness(np, outlook.entries.level.min(), values, reference)
    with np.errstate(all="ignore"):
        exponent = np.minimum(2 * values["rate"] / (nearness * values["sigma"] ** 2), 0)
        chance = np.where(nearness < 0, np.exp(exponent), 0.0).mean()
    if chance < _NEGLIGIBLE_ABSORPTION:
        return []
    return [
        ApproximationWarning(
            f"Under {model.label} a path may shrink to 0, with probability {chance:.2g}. The "
            "forecast lets it recover, and so overstates failure by at most that much."
        )
    ]
