"""Questions put to one population, or to several with weights, and the cautions they earn."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from degbayes.data import Histories, Inspections
from degbayes.errors import (
    ApproximationWarning,
    AssumptionWarning,
    DegbayesWarning,
    ExtrapolationWarning,
    QuestionError,
    announce,
)
from degbayes.parts.base import Scales
from degbayes.parts.origin import Entries, check_start
from degbayes.parts.priors import Fixed
from degbayes.parts.specification import Specification
from degbayes.parts.stresses import by_coefficient
from degbayes.parts.thresholds import RandomThreshold
from degbayes.posterior.population import Population
from degbayes.posterior.record import FitRecord
from degbayes.prediction.arguments import as_count, as_finite
from degbayes.prediction.conditions import Timeline, Where, plan
from degbayes.prediction.families import outlook_type
from degbayes.prediction.outlook import Outlook, Outlooks

_BUDGET = 400_000
_ODDS_BEHIND = np.log(20)
_NEGLIGIBLE_ABSORPTION = 1e-4


class Forecaster(NamedTuple):
    """Weighted populations, and the data and the fits, if any, that they come from."""

    members: Sequence[tuple[float, Population]]
    data: Inspections | None
    records: Sequence[FitRecord] = ()

    @property
    def sign(self) -> int:
        """1 if failure is a rise, and -1 if it is a fall."""
        return self.members[0][1].model.sign

    def towards(self, threshold: Any, start: float | None = None) -> tuple[Self, float]:
        """The members, made ready for a threshold, and its level: NaN if it is random.

        None stands for the models' own threshold.
        """
        if threshold is None:
            own = {population.model.threshold for _, population in self.members}
            if len(own) > 1 or None in own:
                raise QuestionError("Give the level that counts as failure, with --threshold.")
            if not isinstance(threshold := own.pop(), float):
                return self, np.nan
        if hasattr(threshold, "ppf") or isinstance(threshold, RandomThreshold):
            members = [(w, _with_law(p, RandomThreshold.parse(threshold))) for w, p in self.members]
            return self._replace(members=members), np.nan
        level = as_finite(threshold, "The threshold")
        return self._replace(
            members=[(w, _facing(p, level, start)) for w, p in self.members]
        ), level

    def where_for(self, population: Population, where: Where | None) -> Where | None:
        """The stresses that one member should see: a stack may mix models with and without some."""
        known = {stress.column for _, member in self.members for stress in member.model.stresses}
        others = known - {stress.column for stress in population.model.stresses}
        return where and {name: value for name, value in where.items() if name not in others}

    def new_unit(
        self,
        start: float | None,
        where: Where | None,
        draws: int | None,
        random_threshold: bool = False,
    ) -> Outlooks:
        """Each member's outlook on a unit with no record."""
        draws = None if draws is None else as_count(draws, "draws")
        outlooks = []
        for weight, population in self.members:
            history = plan(population.model, self.where_for(population, where))
            asked = entries_of(population, start), history, random_threshold
            outlook = outlook_type(population).of_new_unit(population, *asked, _BUDGET, draws)
            outlooks.append((weight, outlook))
        return outlooks

    def cautions(
        self,
        outlooks: Outlooks,
        threshold: float | None,
        histories: Sequence[Histories | None] = (),
        starts: Sequence[float] = (),
    ) -> list[str]:
        """Warn of every reason to doubt a forecast, and return the warnings' words.

        ``histories`` and ``starts`` are the stresses and levels of units that have no outlook yet.
        """
        found = [caution for _, population in self.members for caution in population.cautions]
        starts = [*starts, *(outlook.entries.hindmost(self.sign) for _, outlook in outlooks)]
        for _, population in self.members:
            _check_law(population, starts or population.entries.level.tolist(), threshold)
        found += self._behind_data(starts)
        for history in [*histories, *(outlook.history for _, outlook in outlooks)]:
            found += self._beyond_tests(history)
        if threshold is not None:
            found += self._beyond_data(threshold)
            for _, outlook in outlooks:
                found += _late_entry(outlook) + _absorption(outlook) + _no_scatter(outlook)
        return list(announce(found))

    def _behind_data(self, starts: Sequence[float]) -> list[DegbayesWarning]:
        laws = [member.model.law for _, member in self.members if member.model.law.examples()]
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

    def level_cautions(self, outlooks: Outlooks, age: float) -> list[str]:
        """Like :meth:`cautions`, for the level at an age."""
        outlook = max(outlooks, key=lambda pair: pair[0])[1]
        some, begun = outlook.population.thin(50), outlook.entries.time.min()
        time = np.diff(Timeline(some, outlook.history).time_at(np.array([[begun, age]])))[:, 0]
        start, given = outlook.entries.hindmost(self.sign), some.given(0)
        words = self.cautions(outlooks, None)
        if some.model.process.whole:
            return words
        with np.errstate(all="ignore"):
            typical = np.median(
                some.model.scale.level_after(np, start, some.values["rate"] * time, *given)
            )
        return [*words, *announce(self._beyond_data(float(typical), "A typical level at this age"))]

    def _beyond_data(self, threshold: float, what: str = "The threshold") -> list[DegbayesWarning]:
        data = self.data
        if data is None:
            return []
        population, levels = self.members[0][1], [data.level]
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
        trusted = min(member.model.law.trusted_reach for _, member in self.members)
        if come <= 0 or not (ratio := self.sign * (threshold - start) / come) >= trusted:
            return []
        return [
            ExtrapolationWarning(
                f"{what} is {ratio:.3g} times as far as any "
                "unit has come. The forecast assumes that the model holds all the way, and its "
                "intervals do not allow for a change of behaviour."
            )
        ]

    def _beyond_tests(self, history: Histories | None) -> list[DegbayesWarning]:
        if history is None or self.data is None:
            return []
        found: list[DegbayesWarning] = []
        for _, population in self.members:
            for name, stress in by_coefficient(population.model.stresses).items():
                if stress.column in history.columns:
                    used, tested = (
                        stress.among(history, "--where"),
                        stress.among(self.data.stresses, ""),
                    )
                    words = stress.far_outside(used, tested, np.median(population.values[name]))
                    found += [ExtrapolationWarning(words)] if words else []
        return found


def entries_of(population: Population, start: float | None) -> Entries | None:
    """Where a new unit begins, if the user chose its level."""
    return None if start is None else Entries.at(0.0, check_start(population.model, start))


def _check_law(population: Population, starts: Sequence[float], threshold: float | None) -> None:
    """Refuse a law that was loaded without its code, or that is undefined on the way."""
    law, ends = population.model.law, [*starts, np.nan if threshold is None else threshold]
    if not law.positive or np.nanmin(ends) <= 0:
        return
    levels = np.geomspace(np.nanmin(ends), np.nanmax(ends), 200)
    with np.errstate(all="ignore"):
        undefined = np.isnan(law.log_growth(np, levels, *population.given(1))).reshape(-1, 200)
    if undefined.any():
        raise QuestionError(
            f"The {law} is undefined at the level {levels[undefined.any(axis=0)][0]:.4g}, which "
            "lies on the way. Keep the start and the threshold within its range."
        )


def _with_law(population: Population, law: RandomThreshold) -> Population:
    if not population.model.of_increments:
        raise QuestionError(f"{population.model.label} takes no random threshold. Give a level.")
    priors = law.default_priors(Scales())
    if not all(isinstance(prior, Fixed) for prior in priors.values()):
        raise QuestionError(
            f"The parameters of this {law} are unknown. Fit a model that has it, or give a frozen "
            "SciPy law such as scipy.stats.expon(scale=10)."
        )
    known = {name: np.full(len(population), prior.centre) for name, prior in priors.items()}
    population = population.without("threshold_spread").having(**known)
    return replace(population, model=population.model.changed(threshold=law, priors={}))


def _facing(population: Population, threshold: float, start: float | None) -> Population:
    """Turn a signal that can go either way towards a threshold that lies behind it."""
    model, entries = population.model, entries_of(population, start) or population.entries
    if model.sign * (threshold - entries.hindmost(model.sign)) >= 0:
        return population
    if model.process.whole:
        return population.turned()
    rate = population.values.get("rate", np.zeros(1))
    if not (model.signed_rate and (model.sign < 0 or (rate < 0).mean() > 0.01)):
        return population
    away = AssumptionWarning(
        f"The signal {'falls' if model.sign < 0 else 'rises'}, away from the threshold "
        f"{threshold:g}, so this is the chance that it gets there against its trend."
    )
    cautions = population.cautions + (away,) * bool(np.median(rate) > 0)
    return replace(population.turned(), cautions=cautions)


def check_threshold(start: float, threshold: float, model: Specification) -> None:
    """Refuse a threshold that is not ahead of the starting level, or that no path can reach."""
    sign = model.sign
    if sign * (threshold - start) <= 0:
        side, moves = ("above", "rises") if sign > 0 else ("below", "falls")
        raise QuestionError(
            f"The threshold {threshold:g} is not {side} the starting level {start:g}, and the "
            f"signal {moves}. Check its units, or set the start with --start."
        )
    if model.law.positive and threshold <= 0:
        raise QuestionError(
            f"The model's law keeps levels above 0, so it cannot forecast a fall to {threshold:g}. "
            "Give a threshold above 0, or use a linear law."
        )
    if not np.isnan(threshold) and (
        fault := model.law.refuse(threshold) or model.process.refuse(threshold)
    ):
        raise QuestionError(f"The threshold {threshold:g} is {fault}.")


def check_ahead(outlook: Outlook, threshold: float) -> None:
    """Refuse a threshold, fixed or random, that a new unit has as good as passed at its start."""
    model, values = outlook.population.model, outlook.population.values
    start = outlook.entries.hindmost(model.sign)
    check_threshold(start, threshold, model)
    law = model.random_threshold
    if (
        np.isnan(threshold)
        and law
        and model.sign * np.median(law.log_odds(np, start, values)) > _ODDS_BEHIND
    ):
        raise QuestionError(
            f"The {law} lies almost wholly {'below' if model.sign > 0 else 'above'} the starting "
            f"level {start:g}. Check its units and the signal's direction, or set --start."
        )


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
