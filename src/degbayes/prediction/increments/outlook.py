"""The outlook on one unit under a model of independent increments."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.process import PASSAGE
from degbayes.parts.gaussian import effect_names
from degbayes.parts.origin import Entries
from degbayes.posterior.population import Population
from degbayes.prediction.conditions import Timeline
from degbayes.prediction.increments import clouds
from degbayes.prediction.increments.clouds import Cloud
from degbayes.prediction.increments.evidence import on_a_grid
from degbayes.prediction.increments.factor_grid import SPACING
from degbayes.prediction.increments.factor_sums import GRIDS, Block
from degbayes.prediction.increments.units import IncrementUnits
from degbayes.prediction.numerics import choose, in_threads, log_sum
from degbayes.prediction.outlook import Outlook

_POINTS_AT_ONCE = 250
_SWITCHING_COST = 600
_MAX_ENTRIES, _MAX_ENTRIES_WITH_EFFECTS = 400, 32


@dataclass(frozen=True, eq=False)
class IncrementOutlook(Outlook):
    """Each draw has a cloud of what the unit may be like.

    Attributes
    ----------
    sampled : Cloud or None
        That cloud, unless one point for each draw serves.
    """

    sampled: Cloud | None = None

    @cached_property
    def cloud(self) -> Cloud:
        """The weighted points of every draw."""
        return self.sampled or Cloud.plain(self.population, self.record)

    @property
    def _points(self) -> Population:
        return self.cloud.points

    def under(self, population: Population) -> Self:
        return replace(self, population=population, sampled=None)

    def _reduced(self, budget: int, draws: int | None) -> Self:
        if self.record is None:
            return self._unseen(budget, draws)
        record, model = self.record, self.population.model
        if model.process.scatters and on_a_grid(model, record):
            return self._with_draws(draws, budget // _cost(self.population, seen=True))
        kept = self._with_draws(draws)
        if model.process.scatters:
            cost, fewest = (1, 64) if model.environment.steady else (_SWITCHING_COST, 8)
            size = int(np.clip(budget // (len(kept) * cost), fewest, 2**14))
            return replace(kept, sampled=clouds.from_particles(kept.population, record, size))
        wide = set(effect_names(model, record)) - {"rate"} or self.random_threshold
        size = budget // (len(kept) * 10) if wide else 1
        cloud = clouds.on_a_curve(kept.population, record, self.random_threshold, size)
        begin = Entries.at(record.begin_time[0], record.begin_level[0])
        return replace(kept, entries=begin, sampled=cloud)

    def _unseen(self, budget: int, draws: int | None) -> Self:
        population, model = self.population, self.population.model
        plain = model.environment.steady and not model.varying
        kept = self._with_entries(_MAX_ENTRIES if plain else _MAX_ENTRIES_WITH_EFFECTS)
        dimensions = len(clouds.open_effects(population, self.own_start)) + self.random_threshold
        cost = len(kept.entries.weight) * _cost(population, seen=False)
        kept = kept._with_draws(draws, budget // (cost * clouds.fewest_points(dimensions)))
        size = budget // (cost * len(kept))
        cloud = clouds.unseen(kept.population, self.own_start, self.random_threshold, size)
        return replace(kept, sampled=cloud)

    def units(
        self, draws: Integers, rng: np.random.Generator, threshold: float = np.nan
    ) -> IncrementUnits:
        if not self.seen:
            return IncrementUnits.new(self, draws, rng)
        log_weight = self.cloud.log_weight
        point = draws * log_weight.shape[1] + choose(log_weight, draws, rng)
        chosen, first = self.cloud.points.take(point), 0
        multiplier, belief = np.empty(len(draws)), np.empty(chosen.chain[2].shape)
        for block in self.blocks:
            here = (point >= first) & (point < first + len(block.points))
            if here.any():
                multiplier[here], belief[here] = block.draw(threshold, point[here] - first, rng)
            first += len(block.points)
        time, start = (np.full(len(draws), column[0]) for column in self.entries[:2])
        timeline = Timeline(chosen.having(unit_multiplier=multiplier), self.history)
        level = chosen.values.get("own_level", start)
        return IncrementUnits(timeline, time[:, None], level[:, None], belief)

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
