"""One model's view of one unit's future, draw by draw. Each family of models has a subclass."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from degbayes.data import Histories
from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.process import PASSAGE, PASSED
from degbayes.parts.layout import Layout
from degbayes.parts.origin import Entries
from degbayes.posterior.population import Population
from degbayes.prediction.conditions import Timeline, Where, describe
from degbayes.prediction.draws import by_spread
from degbayes.prediction.numerics import log_difference, reconcile
from degbayes.prediction.units import Units

_FEWEST_DRAWS = 200

#: The outlooks of a stack's models on the same unit, each with its weight.
type Outlooks = list[tuple[float, Outlook]]


@dataclass(frozen=True, eq=False)
class Outlook:
    """Draws of the parameters, and what is known of one unit.

    Attributes
    ----------
    entries : Entries
        Where the unit begins; only a typical level if it has its own.
    history : Histories or None
        The unit's stresses for life.
    start : Entries or None
        Where a new unit was told to begin.
    record : Layout or None
        The unit's record, unless it is new.
    random_threshold : bool
        Whether questions are about a threshold that the unit drew for itself.
    survived : tuple of float, optional
        An age and a threshold that the unit is known not to have reached by then.
    """

    population: Population
    entries: Entries
    history: Histories | None = None
    start: Entries | None = None
    record: Layout | None = None
    random_threshold: bool = False
    survived: tuple[float, float] | None = None

    @classmethod
    def of_new_unit(
        cls,
        population: Population,
        start: Entries | None,
        history: Histories | None,
        random_threshold: bool,
        budget: int,
        draws: int | None,
    ) -> Self:
        """A unit that begins at ``start``, or as the fitted ones did.

        It keeps ``draws`` draws, or else as many as ``budget`` evaluations of a tail allow.
        """
        entries = start or population.entries
        whole = cls(population, entries, history, start, random_threshold=random_threshold)
        return whole._reduced(budget, draws)

    @classmethod
    def of_record(
        cls,
        population: Population,
        record: Layout,
        now: Entries,
        history: Histories | None,
        budget: int,
        draws: int | None,
    ) -> Self:
        """A unit with a record that ends at ``now``; the rest is as for a new unit."""
        random = record.furthest is not None
        whole = cls(population, now, history, record=record, random_threshold=random)
        return whole._reduced(budget, draws)

    def _reduced(self, budget: int, draws: int | None) -> Self:
        """The same, with only as many draws and beginnings as the family can afford."""
        raise NotImplementedError

    def _evaluate(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        """Both log tails, or the one log density; indexed by side, question and draw."""
        raise NotImplementedError

    def units(self, draws: Integers, rng: np.random.Generator, threshold: float = np.nan) -> Units:
        """Draw what the unit is like under each of the given draws, to be run to any threshold."""
        raise NotImplementedError

    def __len__(self) -> int:
        return len(self.population)

    @property
    def seen(self) -> bool:
        """Whether the unit has a record."""
        return self.record is not None

    @property
    def own_start(self) -> bool:
        """Whether a new unit begins at its own initial level."""
        return self.start is None and self.population.model.estimates_start

    @property
    def resolution(self) -> float:
        """The smallest probability that it can tell from 0."""
        return 0.0

    @property
    def draws_lives(self) -> bool:
        """Whether its lives can be simulated; if not, they are drawn from their law."""
        return True

    def rough_life(self, threshold: float, since: float) -> tuple[float, float]:
        """The log time from ``since`` until the mean path is at a threshold, and a small step."""
        points = self._points.thin(200)
        model, given, timeline = points.model, points.given(0), Timeline(points, self.history)
        values, time = given[0], self.entries.time.min(keepdims=True)
        level = values.get("own_level", self.entries.hindmost(model.sign))
        limit = (
            values.get("own_threshold", values["threshold_median"])
            if np.isnan(threshold)
            else threshold
        )
        with np.errstate(all="ignore"):
            rise = model.scale.rise(np, level, limit, *given)
            pace = np.abs(values["rate"]) + values.get("sigma", 0.0) ** 2 / rise
            ages = timeline.age_at(timeline.time_at(time) + np.fmax(rise / pace, 0.0))
            guess = np.log(np.fmax(np.median(ages) - since, 0.01 * since))
        return float(guess), 0.1

    @property
    def _points(self) -> Population:
        """The draws, with any values that are the unit's own."""
        return self.population

    def beginnings(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw ages and levels at which the unit begins, as columns, with no thinning."""
        entries = self.entries if self.seen else self.start or self.population.entries
        entry = rng.choice(len(entries.weight), size=count, p=entries.weight)
        return entries.time[entry, None], entries.level[entry, None]

    def under(self, population: Population) -> Self:
        """The same question under other draws, which hold any effects but that on the rate."""
        return replace(self, population=population)

    def having_survived(self, age: float, threshold: float) -> Self:
        """The same, given that the unit had not reached its threshold by some age."""
        return replace(self, survived=(age, threshold))

    def log_tails(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        """Log probabilities of not, and of, ``kind``; indexed by side, question and draw."""
        tails = reconcile(self._evaluate(kind, ages, levels))
        if self.survived is None or kind != PASSED:
            return tails
        alive, gone = self._survival
        with np.errstate(invalid="ignore"):
            later = np.minimum(np.nan_to_num(tails[0] - alive, nan=-np.inf, neginf=-np.inf), 0.0)
            since = np.where(
                gone < -1,
                log_difference(tails[1], gone) - alive,
                log_difference(0 * alive[:, :1], later),
            )
        return reconcile(np.array([later, np.nan_to_num(since, nan=0.0, neginf=-np.inf)]))

    def log_density(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        """Log density of the age at passage or of the level; indexed by question and draw."""
        density = self._evaluate(kind, ages, levels)[0]
        if self.survived is None or kind != PASSAGE:
            return density
        with np.errstate(invalid="ignore"):
            return np.where(density > -np.inf, density - self._survival[0], -np.inf)

    @cached_property
    def _survival(self) -> Floats:
        assert self.survived is not None
        return reconcile(self._evaluate(PASSED, *(np.array([x]) for x in self.survived)))

    def _with_entries(self, most: int) -> Self:
        """Keep a few of many beginnings, in order of their lead over the mean path."""
        entries = self.entries
        if len(entries.weight) <= most:
            return self
        some = self.population.thin(50)
        values, reference = some.given(1)
        rise = some.model.scale.rise(np, entries.level[:1], entries.level[None], values, reference)
        lead = rise - values["rate"] * Timeline(some, self.history).time_at(entries.time[None])
        return replace(self, entries=entries.thin(np.median(np.nan_to_num(lead), axis=0), most))

    def _with_draws(self, draws: int | None, affordable: int = 0) -> Self:
        """Thin the draws, and drop those under which no unit could have come this far."""
        population = self.population.thin(draws or max(_FEWEST_DRAWS, affordable))
        age = self.entries.time.max()
        running = np.isfinite(Timeline(population, self.history).time_at(np.array([age])))
        if not running.any():
            raise QuestionError(
                f"Under {population.model.label} no unit survives to age {age:g}: the clock "
                "has blown up by then. Refit with this unit's readings included."
            )
        kept = np.flatnonzero(np.broadcast_to(running, len(population)))
        return replace(self, population=population.take(by_spread(population, kept)))


def start_range(outlooks: Outlooks) -> tuple[float, float]:
    """The lowest and the highest level at which the unit begins, or a typical one twice."""
    levels = np.concatenate([outlook.entries.level for _, outlook in outlooks])
    return float(levels.min()), float(levels.max())


def assumed_stresses(outlooks: Outlooks) -> Where:
    """The stresses that a forecast assumes, by the unit's age."""
    return next((describe(outlook.history) for _, outlook in outlooks if outlook.history), {})
