"""One model's view of one unit's future, draw by draw."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from degbayes.data import Histories
from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.process import PASSAGE, PASSED
from degbayes.parts.gaussian import effect_names
from degbayes.parts.layout import Layout
from degbayes.parts.origin import Entries
from degbayes.posterior.population import Population
from degbayes.prediction.conditions import Timeline
from degbayes.prediction.evidence import on_a_grid
from degbayes.prediction.increments import clouds
from degbayes.prediction.increments.clouds import Cloud
from degbayes.prediction.increments.factor_grid import SPACING
from degbayes.prediction.increments.factor_sums import GRIDS, Block
from degbayes.prediction.numerics import in_threads, log_difference, log_sum, reconcile

_POINTS_AT_ONCE = 250
_SWITCHING_COST = 600
_MIN_DRAWS = 200
_MAX_ENTRIES, _MAX_ENTRIES_WITH_EFFECTS = 400, 32


@dataclass(frozen=True, eq=False)
class Outlook:
    """Draws of the parameters, each with a cloud of what the unit may be like.

    Attributes
    ----------
    history : Histories or None
        The unit's stresses for life.
    start : Entries or None
        Where a new unit was told to begin.
    seen : bool
        Whether the unit has a record.
    survived : tuple of float, optional
        An age and a threshold that the unit is known not to have reached by then.
    """

    population: Population
    cloud: Cloud
    history: Histories | None = None
    seen: bool = False
    start: Entries | None = None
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
        own_start = start is None and population.model.estimates_start
        plain = population.model.environment.steady and not population.model.varying
        most = _MAX_ENTRIES if plain else _MAX_ENTRIES_WITH_EFFECTS
        entries = thinned(start or population.entries, population, history, most)
        dimensions = len(clouds.open_effects(population, own_start)) + random_threshold
        cost = len(entries.weight) * _cost(population, seen=False)
        population = surviving(
            population, entries, history, draws, budget // (cost * clouds.fewest_points(dimensions))
        )
        size = budget // (cost * len(population))
        return cls(
            population,
            clouds.unseen(population, entries, own_start, random_threshold, size),
            history,
            start=start,
        )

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
        model, cost = population.model, _cost(population, seen=True)
        if model.process.scatters and on_a_grid(model, record):
            population = surviving(population, now, history, draws, budget // cost)
            return cls(population, Cloud.plain(population, now, record), history, True)

        population = surviving(population, now, history, draws, 0)
        random_threshold = record.furthest is not None
        if model.process.scatters:
            size = budget // (
                len(population) * (1 if model.environment.steady else _SWITCHING_COST)
            )
            fewest = 64 if model.environment.steady else 8
            cloud = clouds.from_particles(
                population, record, now, int(np.clip(size, fewest, 2**14))
            )
        else:
            wide = len(set(effect_names(model, record)) - {"rate"}) + random_threshold > 0
            size = budget // (len(population) * 10) if wide else 1
            cloud = clouds.on_a_curve(population, record, random_threshold, size)
        return cls(population, cloud, history, True)

    def __len__(self) -> int:
        return len(self.population)

    @property
    def entries(self) -> Entries:
        """Where the unit begins; only a typical level if it has its own."""
        return self.cloud.entries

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
        points = self.cloud.points.thin(200)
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

    @cached_property
    def blocks(self) -> list[Block]:
        """The cloud's points, in order."""
        points, size = self.cloud.points, len(self.cloud.points)
        if not points.model.environment.steady:
            size = _POINTS_AT_ONCE // 5
        elif "unit_spread" in points.values:
            size = _POINTS_AT_ONCE * (1 if self.cloud.log_weight.shape[1] == 1 else 8)
        return [
            Block(Timeline(some, self.history), self.entries, self.cloud.record)
            for some in points.split(size)
        ]

    def _evaluate(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        def evaluate(block: Block) -> Floats:
            logs, points = block.evaluate(kind, ages, levels), block.points
            if len(logs) == 2:
                return logs
            with np.errstate(all="ignore"):
                if kind == PASSAGE:
                    jacobian = block.timeline.log_pace(ages[None])
                else:
                    jacobian = -points.model.law.log_growth(np, levels[None], *points.given(1))
                return np.where(logs > -np.inf, logs + jacobian.T, -np.inf)

        logs, weights = (
            np.concatenate(in_threads(evaluate, self.blocks), axis=-1),
            self.cloud.log_weight,
        )
        if weights.shape[1] == 1:
            return logs
        return log_sum(logs.reshape(*logs.shape[:2], *weights.shape) + weights)


def _cost(population: Population, seen: bool) -> int:
    """Roughly how many tails one point needs, for a life as long as the fitted records."""
    model, values = population.model, population.values
    cost = 1 if model.environment.steady else _SWITCHING_COST
    if "rate" not in model.varying or not model.process.scatters:
        return cost
    widths = (
        values["unit_spread"] * values["rate"] * population.reference.time**0.5 / values["sigma"]
    )
    ratio = 1 if seen else np.median(widths)
    return cost * int(
        2 * GRIDS[0][0] / SPACING * np.hypot(1, min(ratio, 10) if cost == 1 else ratio)
    )


def surviving(
    population: Population,
    entries: Entries,
    history: Histories | None,
    draws: int | None,
    affordable: int,
) -> Population:
    """Thin the draws, and drop those under which no unit could have come as far as ``entries``."""
    population, age = population.thin(draws or max(_MIN_DRAWS, affordable)), entries.time.max()
    running = np.isfinite(Timeline(population, history).time_at(np.array([age])))
    if not running.any():
        raise QuestionError(
            f"Under {population.model.label} no unit survives to age {age:g}: the clock "
            "has blown up by then. Refit with this unit's readings included."
        )
    kept = np.flatnonzero(np.broadcast_to(running, len(population)))
    if "unit_spread" in population.values:
        # Draws in one block share a grid size, so put like with like.
        kept = kept[np.argsort(population.values["unit_spread"][kept])]
    return population.take(kept)


def thinned(
    entries: Entries, population: Population, history: Histories | None, most: int
) -> Entries:
    """Keep a few of many beginnings, in order of their lead over the mean path."""
    model, some = population.model, population.thin(50)
    if len(entries.weight) <= most:
        return entries
    values, reference = some.given(1)
    rise = model.scale.rise(np, entries.level[:1], entries.level[None], values, reference)
    lead = rise - values["rate"] * Timeline(some, history).time_at(entries.time[None])
    return entries.thin(np.median(np.nan_to_num(lead), axis=0), most)
