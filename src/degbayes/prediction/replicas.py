"""Fleets simulated as the real one was inspected, and the summaries that compare them with it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from degbayes.data import Design, Histories
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.paths.summaries import summarise
from degbayes.parts.origin import Entries
from degbayes.parts.steps import Steps
from degbayes.posterior.population import Population
from degbayes.prediction.conditions import plan
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.families import new_units
from degbayes.prediction.numerics import evenly_spaced, in_threads
from degbayes.prediction.units import Units, threshold_beyond

_READINGS_AT_ONCE = 200_000
#: A few summaries of the data may lie outside those of all replicas by chance.
MOST_STRAYS = 2


class Paths(NamedTuple):
    """Ages and levels, with readings on the last axis and units before it; NaN past a record."""

    time: Floats
    level: Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """When, or at which levels, each unit was to be read.

    A record that ended because its unit failed would otherwise have gone on. Replicas get the
    whole schedule, and end by the same rule.

    Attributes
    ----------
    seen : Paths
        The records, each from its beginning.
    planned : ndarray
        The chosen times or levels, by unit; NaN past the end.
    limits : ndarray
        The level at which each unit's record ends. It is infinite if none, and NaN if random.
    """

    steps: Steps
    seen: Paths
    planned: Floats
    limits: Floats

    @classmethod
    def of(cls, steps: Steps) -> Self:
        """Lay out some records, and find the rule by which they ended."""
        skipped = int(steps.model.estimates_start)
        seen = np.full((2, len(steps.counts), steps.counts.max() + 1), np.nan)
        seen[:, :, 0] = steps.begin
        place = np.arange(len(steps)) - steps.offsets[steps.owner] + 1
        seen[:, steps.owner, place] = steps.spans.end_time, steps.spans.end_level
        paths, never = Paths(*seen[..., skipped:]), np.full(len(seen[0]), steps.model.sign * np.inf)
        if steps.data.design is Design.TIMES_AT_LEVELS:
            return cls(steps, paths, paths.level, never)
        ended, limits = _endings(steps, paths)
        planned = _prolonged(paths.time, ended)
        return cls(steps, paths, planned, limits if ended.any() else never)

    @property
    def by_level(self) -> bool:
        """Whether the levels were chosen."""
        return self.steps.data.design is Design.TIMES_AT_LEVELS

    def replicate(self, population: Population, rng: np.random.Generator) -> Paths:
        """One fleet under each draw."""
        found = np.empty((2, len(population), *self.planned.shape))
        for history, group in self._groups:
            rows = np.tile(group, len(population))
            draws = np.arange(len(population)).repeat(len(group))
            paths = self.follow(self._units(population, history, draws, rows, rng), rows, 0, rng)
            found[:, :, group] = np.reshape(paths, (2, len(population), len(group), -1))
        return Paths(*found)

    def follow(self, units: Units, rows: Integers, first: int, rng: np.random.Generator) -> Paths:
        """Run units through those rows of the schedule, from the reading ``first`` on."""
        model, planned = self.steps.model, self.planned[rows, first:]
        side = model.sign if self.by_level else 1
        chosen = side * np.fmax.accumulate(side * planned, axis=1)
        chosen = np.where(np.isnan(chosen), units.level if self.by_level else units.time, chosen)
        with np.errstate(all="ignore"):
            if self.by_level:
                return Paths(
                    np.where(np.isnan(planned), np.nan, units.ages_at(chosen, rng)), planned
                )
            true = read = units.levels_at(chosen, rng)
            if gauge := model.measurement:
                values = units.population.given(1)[0]
                read = gauge.read(np, true, rng.standard_normal(true.shape), values)
            if first or not model.estimates_start:
                read[:, 0] = self.seen.level[rows, first]
            limits = self.limits[rows, None]
            if np.isnan(limits).any():
                hazard = {"threshold_hazard": rng.standard_exponential(len(rows))}
                limits = threshold_beyond(units.population.having(**hazard), units.level, 1)
            # A failure on record comes after the last reading, and otherwise that reading shows it.
            recorded = self.steps.data.failures is not None
            past = model.sign * ((true if recorded else read) - limits) >= 0
            if recorded and not model.process.monotone:
                past[:, 1:] |= _touched(units, chosen, true, limits, rng)
            over = (past.cumsum(axis=1) - past * (not recorded) > 0) | np.isnan(planned)
        return Paths(planned, np.where(over, np.nan, read))

    @cached_property
    def _groups(self) -> list[tuple[Histories | None, Integers]]:
        """The units that share each history of stress."""
        model, stresses = self.steps.model, self.steps.data.stresses
        found: dict[tuple[bytes, bytes], tuple[Histories, list[int]]] = {}
        if not (model.stresses and stresses):
            return [(None, np.arange(len(self.planned)))]
        for unit in range(len(self.planned)):
            own = stresses.take([unit])
            key = own.since.tobytes(), own.values.tobytes()
            found.setdefault(key, (own, []))[1].append(unit)
        return [(plan(model, None, own), np.array(units)) for own, units in found.values()]

    def _units(
        self,
        population: Population,
        history: Histories | None,
        draws: Integers,
        rows: Integers,
        rng: np.random.Generator,
    ) -> Units:
        steps, gauge = self.steps, self.steps.model.measurement
        if steps.model.estimates_start:
            return new_units(population, None, history, draws, rng)
        time, level = (column[rows, None] for column in steps.begin)
        units = new_units(population, Entries.at(time[0, 0], level[0, 0]), history, draws, rng)
        if gauge and steps.loose.any():
            error = rng.standard_normal(level.shape) * steps.loose[rows, None]
            level = gauge.blur(np, level, error, units.population.given(1)[0])
        return units._replace(time=time, level=level)

    @cached_property
    def _scales(self) -> Floats:
        with np.errstate(all="ignore"):
            rates = self.steps.model.sign * np.diff(self.seen.level) / np.diff(self.seen.time)
        rates = rates[np.isfinite(rates)]
        # Rates that change sign are left on a plain scale.
        rate = np.abs(rates).mean() * (0.1 if (rates > 0).all() else 3.0)
        age, level = np.nanmax(self.seen.time), np.nanmax(np.abs(self.seen.level))
        return np.array([self.steps.model.sign * rate, age, level])

    def summarise(self, paths: Paths) -> Floats:
        """The summaries (columns) of some fleets; the last few are slopes on the stresses."""
        model, data = self.steps.model, self.steps.data
        time, level = (np.array(x, order="C", ndmin=3) for x in paths)
        on_level = model.law.positive or model.process.diffuses
        found, means = summarise(time, level, self._scales, on_level, model.law.positive)
        if not (model.acceleration and data.stresses):
            return found
        owner, excess = data.stresses.owner, model.acceleration.excess(data.stresses, data.source)
        each = np.array([np.bincount(owner, row) / np.bincount(owner) for row in excess])
        return np.hstack([found, means @ (each - each.mean(axis=1, keepdims=True)).T])

    def simulated_summaries(self, population: Population, rng: np.random.Generator) -> Floats:
        """The summaries (columns) of one fleet under each draw (rows)."""
        blocks = population.split(max(_READINGS_AT_ONCE // self.planned.size, 1))
        jobs = list(zip(blocks, rng.spawn(len(blocks)), strict=True))
        return np.concatenate(in_threads(lambda job: self.summarise(self.replicate(*job)), jobs))

    def strays(self, simulated: Floats) -> int:
        """How many summaries of the records lie outside the range of some simulated ones."""
        low, high = (pick.reduce(simulated, axis=0) for pick in (np.fmin, np.fmax))
        seen = self.summarise(self.seen)
        return int((~((seen > low - 1e-9) & (seen < high + 1e-9))).sum())

    def thinned(self, most: int) -> Self:
        """The schedule of at most so many units, spread evenly through the fleet."""
        steps, units = self.steps, len(self.planned)
        if units <= most:
            return self
        kept = evenly_spaced(most, units)
        some = Steps.of(steps.model, steps.data.take(kept), steps.origin)
        seen = Paths(*(x[kept] for x in self.seen))
        return replace(
            self, steps=some, seen=seen, planned=self.planned[kept], limits=self.limits[kept]
        )


def _touched(
    units: Any, ages: Floats, levels: Floats, limits: Floats, rng: np.random.Generator
) -> np.ndarray:
    """Draw whether each path touched its limit between two readings, as a Brownian bridge would."""
    model, (values, reference) = units.population.model, units.population.given(1)
    room = model.scale.rise(np, levels, limits, values, reference)
    if model.process.diffuses:
        motion, middle = Motion.of_draws(units.population), (levels[:, 1:] + limits) / 2
        variance = motion.equation.evaluate("noise", np, middle, motion.values) ** 2 * np.diff(ages)
    else:
        exposure = np.diff(units.timeline.time_at(ages)) * values.get("unit_multiplier", 1.0)
        variance = values["sigma"] ** 2 * exposure
    clearance = 2 * room[:, 1:] * room[:, :-1] / variance
    return clearance < rng.standard_exponential(clearance.shape)


def _endings(steps: Steps, seen: Paths) -> tuple[np.ndarray, Floats]:
    """Which records ended because of their level, and the level at which each would."""
    sign, failures, units = steps.model.sign, steps.data.failures, len(steps.counts)
    if failures is not None:
        return failures.failed, np.full(units, np.nan) if steps.limits is None else steps.limits
    last, short = sign * steps.last.level, steps.last.time < steps.last.time.max()
    earlier = np.fmax.reduce(
        np.where(seen.time < steps.last.time[:, None], sign * seen.level, -np.inf), axis=1
    )
    if steps.limits is not None and (earlier < sign * steps.limits).all():
        return last >= sign * steps.limits, steps.limits
    # Records that each end early, and beyond every level that was followed up, imply a limit.
    if short.sum() < 2 or not last[short].min() > earlier.max() > -np.inf:
        return np.zeros(units, bool), last
    limit = (last[short].min() + earlier.max()) / 2
    return last >= limit, np.full(units, sign * limit)


def _prolonged(time: Floats, ended: np.ndarray) -> Floats:
    """Give records that ended early the later times of the longest, and more if that did too."""
    longest = int(np.fmax.reduce(time, axis=1, initial=0.0).argmax())
    full = time[longest][np.isfinite(time[longest])]
    if not ended.any() or len(full) < 2:
        return time
    if ended[longest] and (ended | (np.fmax.reduce(time, axis=1) < full[-1])).all():
        full = np.append(full, full[-1] + np.median(np.diff(full)) * np.arange(1, len(full)))
    rows = [row[np.isfinite(row)] for row in time]
    rows = [
        np.append(row, full[full > row.max(initial=-1.0)]) if early else row
        for row, early in zip(rows, ended, strict=True)
    ]
    length = max(map(len, rows))
    return np.array([np.pad(r, (0, length - len(r)), constant_values=np.nan) for r in rows])
