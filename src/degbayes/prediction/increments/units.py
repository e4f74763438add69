"""Simulated units of a model of independent increments."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.simulate import simulate_batch
from degbayes.parts import algebra
from degbayes.parts.course import tabulate
from degbayes.posterior.population import Population
from degbayes.prediction.approximate import environments
from degbayes.prediction.conditions import Timeline
from degbayes.prediction.increments.running import stack_rows
from degbayes.prediction.outlook import Outlook
from degbayes.prediction.units import threshold_beyond


class IncrementUnits(NamedTuple):
    """Units whose draws hold their own values, with each one's ``unit_multiplier``."""

    timeline: Timeline
    time: Floats
    level: Floats
    belief: Floats

    @classmethod
    def new(cls, outlook: Outlook, draws: Integers, rng: np.random.Generator) -> Self:
        """Draw a beginning, effects and a threshold for a new unit, under each of the draws."""
        model, chosen = outlook.population.model, outlook.population.take(draws)
        time, level = outlook.beginnings(len(draws), rng)
        lower = algebra.cholesky(np, model.effect_covariance(chosen.values, model.varying))
        effects = algebra.times(lower, list(rng.standard_normal((len(lower), len(draws)))))
        by_name = dict(zip(model.varying, effects, strict=True))
        chosen = chosen.having(**model.own_values(np, chosen.values, by_name))
        if model.random_threshold:
            chosen = chosen.having(threshold_hazard=rng.standard_exponential(len(draws)))
        if outlook.own_start:
            level = chosen.values["initial_level"][:, None]
        return cls(Timeline(chosen, outlook.history), time, level, chosen.chain[2])

    @property
    def population(self) -> Population:
        """Each unit's values."""
        return self.timeline.population

    def lives(self, threshold: float, rng: np.random.Generator) -> Floats:
        """Simulate each unit's age at a threshold, or at its own if that is NaN.

        It is minus infinity for a unit that begins past its threshold.
        """
        level = (
            threshold_beyond(self.population, self.level, 1)
            if np.isnan(threshold)
            else np.array([threshold])
        )
        short = self.population.model.sign * (level - self.level) > 0
        return np.where(short, self.ages_at(level, rng), -np.inf)[:, 0]

    def levels_at(self, ages: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the true level of each unit (rows) at increasing ages (columns)."""
        model, given = self.population.model, self.population.given(1)
        with np.errstate(invalid="ignore", over="ignore"):
            gaps = np.diff(
                self.timeline.time_at(np.hstack([self.time, np.maximum(ages, self.time)]))
            )
            rises = self._run(self.level, self.level, gaps, False, rng)
            return model.scale.level_after(np, self.level, rises, *given)

    def ages_at(self, levels: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the age at which each unit (rows) first reaches levels (columns), in order."""
        sign = self.population.model.sign
        levels = sign * np.maximum(sign * levels, sign * self.level)
        waits = self._run(np.hstack([self.level, levels[:, :-1]]), levels, 0.0, True, rng)
        time = self.timeline.time_at(self.time) + waits
        never = np.isinf(time)
        with np.errstate(over="ignore"):
            return np.where(never, np.inf, self.timeline.age_at(np.where(never, 0.0, time)))

    def _run(
        self,
        start: Floats,
        end: Floats,
        gaps: Floats | float,
        passages: bool,
        rng: np.random.Generator,
    ) -> Floats:
        model, given = self.population.model, self.population.given(1)
        with np.errstate(invalid="ignore"):
            rows = tabulate(np, model, start, end, gaps, *given)
        if model.environment.exact:
            return self._totals(rows, passages, rng)
        with np.errstate(all="ignore"):
            begun, levels = self.timeline.time_at(self.time), (self.level, end)
            steadily = partial(self._totals, passages=passages, rng=rng)
            return environments.totals(
                self.population, begun, levels, rows, passages, steadily, rng
            )

    def _totals(self, rows: list[Any], passages: bool, rng: np.random.Generator) -> Floats:
        model, given = self.population.model, self.population.given(1)
        if not model.process.scatters:
            rise, gap, _, multiplier, rate, _ = rows
            each = (
                rise / (rate * multiplier)
                if passages
                else np.where(np.isnan(gap), np.inf, gap) * rate * multiplier
            )
            return each.cumsum(axis=1)
        barriers = model.scale.barrier(np, self.level, *given)[:, 0]
        table, ones = stack_rows(rows), np.ones((len(barriers), 1))
        chain = *self.population.chain[:2], self.belief
        chain = chain if model.environment.exact else (0 * ones[..., None], ones, ones)
        return simulate_batch(model.process.kernels, rng, passages, table, barriers, *chain)
