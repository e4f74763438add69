"""The outlook on one unit under a model that can only be simulated."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import log_expit

from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.process import ABOVE, PASSAGE, PASSED
from degbayes.parts.origin import Entries
from degbayes.posterior.population import Population
from degbayes.prediction.approximate.passages import lives_on_a_grid
from degbayes.prediction.approximate.units import CustomUnits
from degbayes.prediction.increments.units import IncrementUnits
from degbayes.prediction.numerics import in_threads, log_sum
from degbayes.prediction.outlook import Outlook
from degbayes.prediction.units import Units

_NEW_DRAWS, _NEW_PATHS = 100, 100_000
_UNIT_DRAWS, _UNIT_PATHS, _CANDIDATES, _FEWEST_CANDIDATES = 25, 1000, 40, 400
#: With fewer simulated events than this, a probability is known only to be below that many.
_FEWEST_EVENTS = 5


class SimulatedOutlook(Outlook):
    """Each draw's law is that of its simulated paths, slightly smoothed."""

    def _reduced(self, budget: int, draws: int | None) -> Self:
        return self._with_draws(draws or (_UNIT_DRAWS if self.seen else _NEW_DRAWS))

    def units(self, draws: Integers, rng: np.random.Generator, threshold: float = np.nan) -> Units:
        if self.seen:
            time, level = (np.full((len(draws), 1), column[0]) for column in self.entries[:2])
            return Lookalikes(self, draws, time, level)
        if self.population.model.process.whole:
            return CustomUnits(self.population.take(draws), *self.beginnings(len(draws), rng))
        return IncrementUnits.new(self, draws, rng)

    @property
    def _paths(self) -> int:
        """How many paths each draw has."""
        return max((_UNIT_PATHS if self.seen else _NEW_PATHS) // len(self), 20)

    @property
    def resolution(self) -> float:
        return _FEWEST_EVENTS / (self._paths * len(self))

    def rough_life(self, threshold: float, since: float) -> tuple[float, float]:
        logs = self._outcomes(PASSED, threshold)
        return float(np.median(logs[np.isfinite(logs)])) if np.isfinite(logs).any() else 0.0, 0.1

    @cached_property
    def _kept(self) -> dict[tuple[int, float], Floats]:
        return {}

    def _outcomes(self, kind: int, asked: float) -> Floats:
        """By draw and path, the log wait for the level ``asked``, or the level at that age."""

        def simulate(half: int) -> Floats:
            rng = np.random.default_rng(half)
            draws = np.array_split(np.arange(len(self)).repeat(self._paths), 2)[half]
            units = self.units(draws, rng)
            if kind == ABOVE:
                return self.population.model.sign * units.levels_at(np.array([asked]), rng)[:, 0]
            with np.errstate(divide="ignore"):
                return np.log(np.maximum(units.lives(asked, rng) - self.entries.time.min(), 0))

        if (kind, asked) not in self._kept:
            past = kind == PASSED and self._is_past(asked)
            found = [np.full(len(self), -np.inf)] if past else in_threads(simulate, [0, 1])
            self._kept[kind, asked] = np.concatenate(found).reshape(len(self), -1)
        return self._kept[kind, asked]

    def _is_past(self, level: float) -> bool:
        sign = self.population.model.sign
        return sign * (level - self.entries.hindmost(sign)) <= 0

    def _evaluate(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        found, sign = [], self.population.model.sign
        for age, level in zip(ages.tolist(), levels.tolist(), strict=True):
            with np.errstate(divide="ignore"):
                wait = np.log(max(age - self.entries.time.min(), 0))
            if kind in (PASSED, PASSAGE):
                later, sooner, density = _smoothed(self._outcomes(PASSED, level), wait)
                density = density - wait if np.isfinite(wait) else density
                found.append([later, sooner] if kind == PASSED else [density])
            else:
                above, below, density = _smoothed(self._outcomes(ABOVE, age), sign * level)
                found.append([below, above] if kind == ABOVE else [density])
        sides = 2 if kind in (PASSED, ABOVE) else 1
        return np.reshape(found, (len(ages), sides, len(self))).swapaxes(0, 1).copy()


def _smoothed(sample: Floats, at: float) -> Floats:
    """Each row's log chances of lying above and below a point, and its log density there."""
    finite = sample[np.isfinite(sample)]
    spread = np.ptp(np.quantile(finite, [0.16, 0.84])) / 2 if finite.size else 0.0
    width = 0.2 * max(spread, 1e-9) * sample.size**-0.2
    with np.errstate(invalid="ignore"):
        z = np.where(np.isfinite(sample), (at - sample) / width, -sample)
    above, below = log_expit(-z), log_expit(z)
    return log_sum(np.array([above, below, above + below - np.log(width)])) - np.log(z.shape[1])


class Lookalikes(NamedTuple):
    """A unit with a record, whose future is borrowed from simulated units with a like past.

    They are alike in their whole rise, and in their last one, two and five steps.
    """

    outlook: SimulatedOutlook
    draws: Integers
    time: Floats
    level: Floats

    @property
    def population(self) -> Population:
        """Each unit's shared values."""
        return self.outlook.population.take(self.draws)

    def take(self, rows: Any) -> "Lookalikes":
        """Some of the units."""
        return Lookalikes(self.outlook, self.draws[rows], self.time[rows], self.level[rows])

    def lives(self, threshold: float, rng: np.random.Generator) -> Floats:
        """Simulate each unit's age at a threshold."""
        return lives_on_a_grid(self, threshold, 40, rng)

    def ages_at(self, levels: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the age at which each unit (rows) reaches each level, apart from the others."""
        return np.column_stack([self.lives(x, rng) for x in np.atleast_2d(levels)[0]])

    def levels_at(self, ages: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the true level of each unit (rows) at increasing ages, the same for all."""
        future = np.maximum(np.atleast_2d(ages)[0], self.time[0])
        found = np.empty((len(self.draws), len(future)))
        for draw in np.unique(self.draws):
            own = self.draws == draw
            found[own] = self._borrowed(int(draw), int(own.sum()), future, rng)
        return found

    def _borrowed(self, draw: int, count: int, future: Floats, rng: np.random.Generator) -> Floats:
        outlook, record = self.outlook, self.outlook.record
        assert record is not None
        model, given = outlook.population.model, outlook.population.take([draw]).given(1)
        begin = Entries.at(record.begin_time[0], record.begin_level[0])
        many = np.full(max(count * _CANDIDATES, _FEWEST_CANDIDATES), draw)
        units = replace(outlook, entries=begin, start=begin, record=None).units(many, rng)
        true = np.hstack([units.level, units.levels_at(np.append(record.end_time, future), rng)])
        read, seen = true[:, : len(record) + 1], np.append(begin.level, record.end_level)[None]
        with np.errstate(all="ignore"):
            if model.measurement:
                read = model.measurement.read(np, read, rng.standard_normal(read.shape), given[0])
            back = np.maximum(len(record) - np.array([len(record), 1, 2, 5]), 0)
            theirs, ours = (
                model.scale.rise(np, x[:, back], x[:, -1:], *given) for x in (read, seen)
            )
            spread = np.ptp(np.nanquantile(theirs, [0.1, 0.9], axis=0), axis=0) + 1e-300
            distance = (np.clip((theirs - ours) / spread, -1e100, 1e100) ** 2).sum(axis=1)
            kept = rng.permutation(np.argsort(distance)[:count])
            now, later = true[kept, len(record), None], true[kept, len(record) + 1 :]
            rises = np.where(np.isinf(later), np.inf, model.scale.rise(np, now, later, *given))
            return model.scale.level_after(np, seen[:, -1:] + now - read[kept, -1:], rises, *given)
