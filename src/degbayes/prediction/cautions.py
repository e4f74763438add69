"""Reasons to doubt a forecast: it goes beyond the data, or its model leaves something out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from degbayes.data import Histories, Inspections
from degbayes.errors import (
    ApproximationWarning,
    AssumptionWarning,
    DegbayesWarning,
    ExtrapolationWarning,
)
from degbayes.parts.stresses import by_coefficient
from degbayes.posterior.population import Population
from degbayes.prediction.outlook import Outlook

_NEGLIGIBLE_ABSORPTION = 1e-4


class Experience(NamedTuple):
    """Some populations, and the data, if any, that show how far they can be trusted."""

    populations: Sequence[Population]
    data: Inspections | None
    sign: int

    def behind_data(self, starts: Sequence[float]) -> list[DegbayesWarning]:
        """Warn of a start far short of every reading."""
        laws = [member.model.law for member in self.populations if member.model.law.examples()]
        if self.data is None or not (laws and len(starts) and len(self.data)):
            return []
        start, first = (
            self.sign * np.min(self.sign * np.array(x)) for x in (starts, self.data.level)
        )
        if not (first / start) ** self.sign >= min(law.trusted_reach for law in laws):
            return []
        return [
            ExtrapolationWarning(
                f"The forecast starts from {start:g}, well short of the fitted levels, which begin "
                f"at {first:g}. Most of the life is then spent where nothing tests the growth law, "
                "so it may be far too long."
            )
        ]

    def beyond_data(self, threshold: float, what: str = "The threshold") -> list[DegbayesWarning]:
        """Warn of a level much further than any unit has come."""
        data = self.data
        if data is None:
            return []
        population, levels = self.populations[0], [data.level]
        if data.failures and data.failures.failed.any():
            fixed = (
                population.model.threshold
                if data.thresholds is None
                else data.thresholds[data.failures.failed]
            )
            limit: Any = (
                np.median(population.values["threshold_median"])
                if population.model.random_threshold
                else fixed
            )
            levels.append(np.atleast_1d(limit))
        start = population.entries.hindmost(self.sign)
        come = (self.sign * (np.concatenate(levels) - start)).max(initial=0.0)
        trusted = min(member.model.law.trusted_reach for member in self.populations)
        if come <= 0 or not (ratio := self.sign * (threshold - start) / come) >= trusted:
            return []
        return [
            ExtrapolationWarning(
                f"{what} is {ratio:.3g} times as far as any "
                "unit has come. The forecast assumes that the model holds all the way, and its "
                "intervals do not allow for a change of behaviour."
            )
        ]

    def beyond_tests(self, history: Histories | None) -> list[DegbayesWarning]:
        """Warn of stresses far outside the tested ones."""
        if history is None or self.data is None:
            return []
        found: list[DegbayesWarning] = []
        for population in self.populations:
            for name, stress in by_coefficient(population.model.stresses).items():
                if stress.column in history.columns:
                    used, tested = (
                        stress.among(history, "--where"),
                        stress.among(self.data.stresses, ""),
                    )
                    words = stress.far_outside(used, tested, np.median(population.values[name]))
                    found += [ExtrapolationWarning(words)] if words else []
        return found


def omissions(outlook: Outlook) -> list[DegbayesWarning]:
    """Warn of what an outlook on a life leaves out."""
    return _late_entry(outlook) + _absorption(outlook) + _no_scatter(outlook)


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
    """The passage law ignores that a Wiener path can end at the far side of the law's range."""
    model, (values, reference) = outlook.population.model, outlook.population.given(0)
    if model.process.monotone or not model.of_increments:
        return []
    nearness = model.scale.nearness(np, outlook.entries.hindmost(model.sign), values, reference)
    with np.errstate(all="ignore"):
        exponent = np.minimum(2 * values["rate"] / (nearness * values["sigma"] ** 2), 0)
        chance = np.where(nearness < 0, np.exp(exponent), 0.0).mean()
    if chance < _NEGLIGIBLE_ABSORPTION:
        return []
    ending = "shrink to 0" if model.sign > 0 else "grow without bound"
    return [
        ApproximationWarning(
            f"Under {model.label} a path may {ending}, with probability {chance:.2g}. The "
            "forecast lets it recover, and so overstates failure by at most that much."
        )
    ]


def _no_scatter(outlook: Outlook) -> list[DegbayesWarning]:
    model = outlook.population.model
    scatters = model.process.scatters or model.in_cells or not model.environment.steady
    if scatters or "rate" in model.varying or len(outlook) == 1:
        return []
    return [
        AssumptionWarning(
            f"Under {model.label} all units degrade at one rate, with no scatter, so the range of "
            "lives is likely too narrow. Add a unit effect on the rate, or a process."
        )
    ]
