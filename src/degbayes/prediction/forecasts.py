"""Questions put to one population, or to several with weights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from degbayes.data import Histories, Inspections
from degbayes.errors import (
    AssumptionWarning,
    QuestionError,
    announce,
)
from degbayes.parts.base import Scales
from degbayes.parts.origin import Entries, check_start
from degbayes.parts.priors import Fixed
from degbayes.parts.thresholds import RandomThreshold
from degbayes.posterior.population import Population
from degbayes.posterior.record import FitRecord
from degbayes.prediction.arguments import as_count, as_finite
from degbayes.prediction.cautions import Experience, omissions
from degbayes.prediction.conditions import Timeline, Where, plan
from degbayes.prediction.families import outlook_type
from degbayes.prediction.outlook import Outlooks
from degbayes.prediction.refusals import check_law

_BUDGET = 400_000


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
        members = [(w, _facing(p, level, start)) for w, p in self.members]
        return self._replace(members=members), level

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
            check_law(population, starts or population.entries.level.tolist(), threshold)
        found += self._experience.behind_data(starts)
        for history in [*histories, *(outlook.history for _, outlook in outlooks)]:
            found += self._experience.beyond_tests(history)
        if threshold is not None:
            found += self._experience.beyond_data(threshold)
            for _, outlook in outlooks:
                found += omissions(outlook)
        return list(announce(found))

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
        far = self._experience.beyond_data(float(typical), "A typical level at this age")
        return [*words, *announce(far)]

    @property
    def _experience(self) -> Experience:
        return Experience([population for _, population in self.members], self.data, self.sign)


def entries_of(population: Population, start: float | None) -> Entries | None:
    """Where a new unit begins, if the user chose its level."""
    return None if start is None else Entries.at(0.0, check_start(population.model, start))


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
