"""Remaining lives of many units at once, where a unit hides nothing but a factor on its rate.

A few draws stand for the posterior, and a short rule for each unit's factor. Every step treats
each unit alone, so no result depends on which others come with it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from degbayes.data import Design
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.fleets import lives
from degbayes.kernels.process import PASSAGE, RISE
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Steps
from degbayes.parts.unit_effects import RecordSums, approximate_log_factor
from degbayes.posterior.population import Population
from degbayes.prediction.conditions import Timeline

DRAWS = 64
#: Further out than this, so few draws would miss the posterior's own tails.
FARTHEST = 0.01
_NODES, _SPACING = 6, 1.3
_ITERATIONS, _TOLERANCE, _LONGEST_STEP = 14, 0.02, 3.0


def applies(model: Specification) -> bool:
    """Whether a model is of this kind."""
    plain = model.of_increments and model.environment.steady and model.process.scatters
    return plain and not (model.measurement or model.stresses or set(model.varying) - {"rate"})


def _sums(steps: Steps, rise: Floats, gap: Floats) -> RecordSums:
    def by_unit(each: Floats) -> Floats:
        found, read = np.zeros((len(each), len(steps.counts))), steps.counts > 0
        if read.any():
            found[:, read] = np.add.reduceat(each, steps.offsets[:-1][read], axis=1)
        return found

    return RecordSums(steps.counts, by_unit(rise), by_unit(gap), by_unit(rise**2 / gap))


def _rises_and_gaps(population: Population, steps: Steps) -> Floats:
    start_time, end_time, start, end = (x[None] for x in steps.spans)
    time_at, found = Timeline(population, None).time_at, np.empty((2, len(population), len(steps)))
    found[0] = population.model.scale.rise(np, start, end, *population.given(1))
    found[1] = time_at(end_time) - time_at(start_time)
    return found


def oddness(population: Population, steps: Steps) -> Floats:
    """Roughly how many standard deviations each unit's whole rise lies from a new unit's."""
    middle = population.median()
    with np.errstate(all="ignore"):
        _, rise, gap, _ = _sums(steps, *_rises_and_gaps(middle, steps))
        mean, values = middle.values["rate"] * gap, middle.values
        relative = np.hypot(values.get("unit_spread", 0.0), values["sigma"] * gap**0.5 / mean)
        z = np.where(rise * mean > 0, np.log(rise / mean), rise / mean - 1) / relative
    return np.where(steps.counts > 0, np.nan_to_num(np.abs(z[0]), nan=np.inf), 0.0)


class QuickLives:
    """One model's view of some units. What it cannot do accurately, it gives as NaN."""

    def __init__(self, population: Population, steps: Steps, thresholds: Floats) -> None:
        model, given = population.model, population.given(1)
        self._kernels, self._timeline = model.process.kernels, Timeline(population, None)
        self._age, shape = steps.last.time, (len(population), len(thresholds))
        rate, sigma = (population.values[name] for name in ("rate", "sigma"))
        spread = population.values.get("unit_spread", np.zeros(len(rate)))
        self._shared = np.array([rate, sigma, spread])
        ahead = model.scale.rise(np, steps.last.level[None], thresholds[None], *given)
        self._distance = np.array(np.broadcast_to(ahead, shape), order="C")
        self._now = np.broadcast_to(self._timeline.time_at(self._age[None]), shape)
        self._guess, self._rules = np.zeros((2, *shape)), np.ones((2, *shape[::-1], 1))
        if not model.varying:
            return

        table = np.zeros((3, len(rate), len(steps)))
        table[:2] = _rises_and_gaps(population, steps)
        by_level = steps.data.design is Design.TIMES_AT_LEVELS
        if not (model.process.monotone or by_level):
            after = model.scale.rise(np, steps.spans.end_level, thresholds[steps.owner], *given)
            table[2] = 1 / ((after + table[0]) * after)
        sums = _sums(steps, table[0], table[1])
        self._guess[:] = approximate_log_factor(
            np, sums, rate[:, None], sigma[:, None], spread[:, None], None
        )
        # Each draw's rule is shifted, so that together they make one fine rule.
        shifts = (0.5 + np.arange(len(rate)) * (5**0.5 - 1) / 2) % 1
        nodes = _SPACING * (np.arange(_NODES) - _NODES / 2 + shifts[:, None])
        record = PASSAGE if by_level else RISE, table, np.array(steps.offsets)
        self._rules = lives.factor_rules(self._kernels, *record, self._guess, self._shared, nodes)

    def chances(self, units: Integers, waits: Floats) -> Floats:
        """The chance that each of some units fails within its wait, by draw and question."""
        later = self._timeline.time_at((self._age[units] + waits)[None])
        gap = np.ascontiguousarray(later - self._now[:, units])
        return lives.chances(self._kernels, units, self._distance, gap, self._rules, self._shared)

    def rough_law(self) -> tuple[Floats, Floats]:
        """Roughly the mean and the standard deviation of each unit's log life."""
        rate, sigma, _ = self._shared[:, ::4, None]
        (centre, width), distance = self._guess[:, ::4], self._distance[::4]
        scatter = sigma**2 / (rate * distance)
        time = (distance / rate + 0.3 * (sigma / rate) ** 2) * np.exp(-centre)
        some = Timeline(self._timeline.population.take(np.arange(0, len(self._now), 4)), None)
        logs = np.log(some.age_at(self._now[::4] + time) - self._age)
        variance = _mean(np.log1p(scatter) + width**2 + (logs - _mean(logs)) ** 2)
        return _mean(logs), np.sqrt(variance)


def _mean(by_draw: Floats) -> Floats:
    # NumPy adds in another order when there is a single column.
    return sum(by_draw, np.zeros(by_draw.shape[1])) / len(by_draw)


def quantiles(
    members: Sequence[tuple[float, QuickLives]], chosen: Integers, probabilities: Floats
) -> Floats:
    """The mixture's quantiles (columns) for some units (rows), by secants in log time."""
    units, wanted = chosen.repeat(len(probabilities)), np.tile(ndtri(probabilities), len(chosen))
    middle, spread = (x[units] for x in max(members, key=lambda pair: pair[0])[1].rough_law())
    total, found = sum(weight for weight, _ in members), np.full(len(units), np.nan)
    at, slope = middle + wanted * spread, 1 / spread
    low, high, before, missed = np.full((4, len(units)), [[-np.inf], [np.inf], [np.nan], [np.nan]])
    open_ = np.flatnonzero(np.isfinite(at))
    for iteration in range(_ITERATIONS):
        here = at[open_]
        chance = sum(w * _mean(each.chances(units[open_], np.exp(here))) for w, each in members)
        miss = ndtri(np.clip(chance / total, 1e-12, 1 - 1e-12)) - wanted[open_]
        low[open_], high[open_] = np.where(miss < 0, [here, high[open_]], [low[open_], here])
        secant = (miss - missed[open_]) / (here - before[open_])
        slope[open_] = np.where(secant > 0, secant, slope[open_] / (4 if iteration else 1))
        step = here - np.clip(miss / slope[open_], -_LONGEST_STEP, _LONGEST_STEP)
        inside = (step >= low[open_]) & (step <= high[open_])
        before[open_], missed[open_] = here, miss
        at[open_] = np.where(inside, step, (low[open_] + high[open_]) / 2)
        done = inside & (np.abs(miss) < _TOLERANCE * (1 if iteration else 0.1))
        found[open_[done]] = np.exp(step[done])
        if len(open_ := open_[~done & np.isfinite(miss)]) == 0:
            break
    return found.reshape(len(chosen), len(probabilities))
