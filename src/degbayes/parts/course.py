"""The joint density of records and of what they hide, written once for both namespaces."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from degbayes.data import Design
from degbayes.kernels.process import NOT_PASSED, PASSAGE, PASSED
from degbayes.kernels.special import LOG_SQRT_2PI
from degbayes.parts.base import Array, Namespace, Reference, Values
from degbayes.parts.layout import Layout
from degbayes.parts.specification import FIRST_READING, Specification
from degbayes.parts.thresholds import log_expm1, softplus

#: From the rows of a table of steps, their kinds and the units' offsets, to the log-likelihood of
#: all units together and of each.
type Runner = Callable[[list[Array], Array, Array], tuple[Array, Array]]

# A gap that changes nothing, as a share of the reference age. The kernels want more than 0.
_INSTANT = 1e-12
_LOGISTIC_VARIANCE = math.pi**2 / 3


class Joint(NamedTuple):
    """A log density, with each unit's true level at its last reading and its failure level."""

    log_density: Array
    level: Array
    threshold: Array


def tabulate(
    xp: Namespace,
    model: Specification,
    start: Array,
    end: Array,
    gap: Array,
    values: Values,
    reference: Reference,
) -> list[Array]:
    """Return the rows of the kernels' table for steps between two levels, not yet broadcast."""
    scale, given, nearness = model.scale, (values, reference), 0.0
    if not model.process.monotone:
        nearness = scale.nearness(xp, start, *given) * scale.nearness(xp, end, *given)
    return [scale.rise(xp, start, end, *given), gap, nearness, *_factors(values)]


def _factors(values: Values) -> list[Array]:
    return [values.get("unit_multiplier", 1.0), values["rate"], values.get("sigma", 0.0)]


@dataclass(frozen=True, eq=False)
class Course:
    """Records under given values.

    The last axis of every array runs over steps or over units, and any before it count draws.
    ``values`` may hold each unit's ``unit_multiplier``, ``first_reading``, ``threshold_offset``,
    ``initial_level`` and parameters of the law.
    """

    xp: Namespace
    model: Specification
    layout: Layout
    values: Values
    reference: Reference

    @cached_property
    def given(self) -> tuple[Values, Reference]:
        """The last two arguments of a part's formulas, for arrays over steps."""
        own = [
            name for name in ("unit_multiplier", *self.model.law.examples()) if name in self.values
        ]
        return {**self.values, **{k: self.by_step(self.values[k]) for k in own}}, self.reference

    def by_step(self, value: Array) -> Array:
        """Give each step its unit's value; one that all units share broadcasts as it is."""
        shape = value.type.shape if hasattr(value, "type") else np.shape(value)
        return value if shape[-1:] in ((), (1,)) else value[..., self.layout.owner]

    def running(self, each: Array) -> Array:
        """Each unit's running total over its steps."""
        total = self.xp.cumsum(each, axis=-1)
        return total - (total - each)[..., self.layout.offsets[self.layout.owner]]

    @cached_property
    def start(self) -> Array:
        """Each unit's true level where its record begins."""
        xp, layout, measurement = self.xp, self.layout, self.model.measurement
        if self.model.estimates_start:
            return self.values["initial_level"]
        if layout.loose is None or measurement is None:
            return layout.begin_level
        true = measurement.blur(xp, layout.begin_level, self.values[FIRST_READING], self.values)
        return xp.where(layout.loose, true, layout.begin_level)

    @cached_property
    def _spells(self) -> tuple[Array, Array]:
        """The factor on time in each spell of stress, and the effective age at its start."""
        assert self.model.acceleration is not None
        factor = self.xp.exp(self.model.acceleration.log_factor(self.layout.excess, self.values))
        spent = factor * self.layout.lasting
        before = self.xp.cumsum(spent, axis=-1) - spent
        return factor, before - before[..., self.layout.first_spell]

    def _effective_age(self, age: Array, spell: Array) -> Array:
        if self.model.acceleration is None:
            return age
        factor, before = self._spells
        return before[..., spell] + factor[..., spell] * (age - self.layout.since[spell])

    def clock_time(self, age: Array, spell: Array) -> Array:
        """The clock time at ages that lie in the given spells of stress."""
        return self.model.clock.warp(self.xp, self._effective_age(age, spell), *self.given)

    def age_at(self, time: Array, spell: Array) -> Array:
        """Invert :meth:`clock_time`, for finite times."""
        age = self.model.clock.unwarp(self.xp, time, *self.given)
        if self.model.acceleration is None:
            return age
        factor, before = self._spells
        return self.layout.since[spell] + (age - before[..., spell]) / factor[..., spell]

    def _log_pace(self, age: Array, spell: Array) -> Array:
        pace = self.model.clock.log_pace(self.xp, self._effective_age(age, spell), *self.given)
        return pace + self.xp.log(self._spells[0][..., spell]) if self.model.acceleration else pace

    @cached_property
    def gap(self) -> Array:
        """The clock time that each step takes."""
        layout = self.layout
        end = self.clock_time(layout.end_time, layout.end_spell)
        return end - self.clock_time(layout.start_time, layout.start_spell)

    @cached_property
    def log_pace(self) -> Array:
        """The log of the clock's pace at the end of each step."""
        return self._log_pace(self.layout.end_time, self.layout.end_spell)

    @cached_property
    def rise(self) -> Array:
        """The rise between each step's two readings."""
        model, layout = self.model, self.layout
        if layout.cell is None or set(model.law.examples()).intersection(model.varying):
            return model.scale.rise(self.xp, layout.start_level, layout.end_level, *self.given)
        rise = model.scale.rise(self.xp, layout.cell_start, layout.cell_end, *self.given)
        return rise[..., layout.cell]

    @cached_property
    def mean_rise(self) -> Array:
        """The rise that each step is expected to make."""
        return self.gap * self.given[0].get("unit_multiplier", 1.0) * self.values["rate"]

    def sketch(self) -> list[Array]:
        """The first four rows of a sketch: see :mod:`degbayes.kernels.hidden`."""
        xp, model, values, reading = self.xp, self.model, self.given[0], self.layout.end_level
        multiplier = values.get("unit_multiplier", 1.0)
        variance, gauge = values.get("sigma", 0.0) ** 2 * multiplier * self.gap, 0.0
        if not model.environment.steady:
            spells = model.environment.exposure_variance(xp, self.gap, values)
            variance = variance + (values["rate"] * multiplier) ** 2 * spells
        if model.measurement:
            growth = xp.exp(model.law.log_growth(xp, reading, *self.given))
            gauge = (model.measurement.scatter(xp, reading, values) / growth) ** 2
        return [self.mean_rise, variance, self._since_start(reading), gauge]

    def bounds(self) -> list[Array]:
        """The next two rows: the least and the most that the true rise since the start can be."""
        xp, model, layout = self.xp, self.model, self.layout
        measurement, lows, highs = model.measurement, list[Array](), list[Array]()
        if measurement and measurement.boxed and measurement.resolution:
            for ends, side in ((lows, -0.5), (highs, 0.5)):
                edge = layout.end_level + side * model.sign * measurement.resolution
                ends.append(self._since_start(edge))
        if measurement and measurement.positive and not model.law.positive:
            (lows if model.sign > 0 else highs).append(self._since_start(0.0))
        if layout.limit is not None:
            highs.append(self._since_start(self.by_step(layout.limit)))
        low = xp.maximum(*lows) if len(lows) > 1 else (*lows, -math.inf)[0]
        return [low, xp.minimum(*highs) if len(highs) > 1 else (*highs, math.inf)[0]]

    def _since_start(self, level: Array) -> Array:
        return self.model.scale.rise(self.xp, self.by_step(self.start), level, *self.given)

    def level_after(self, rise: Array) -> Array:
        """The true level at each step, given its rise since the unit's start."""
        return self.model.scale.level_after(self.xp, self.by_step(self.start), rise, *self.given)

    def joint(self, run: Runner, rises: Array = None) -> Joint:
        """The density of the readings, the failures, and any hidden true ``rises``."""
        xp, model, layout = self.xp, self.model, self.layout
        if model.measurement:
            rises = rises if model.process.scatters else self.mean_rise
            total = self.running(rises)
            start, end = self.level_after(total - rises), self.level_after(total)
            each = model.measurement.log_density(xp, layout.end_level, end, self.values)
        else:
            start, end = layout.start_level, layout.end_level
            if layout.design is Design.TIMES_AT_LEVELS:
                each = self.log_pace
            else:
                each = -model.law.log_growth(xp, end, *self.given)
                each = xp.where(xp.equal(start, end), 0.0, each) if model.process.rests else each
        density, level, threshold = each.sum(-1), self._last(self.start, end), layout.limit
        if not model.process.scatters:
            return Joint(density, level, threshold)

        if layout.furthest is not None:
            threshold, log_weight = self._random_threshold(level)
            density = density + log_weight.sum(-1)
        rows = self._rows(start, end, rises, threshold)
        if layout.fate_time is None:
            return Joint(density + run(rows, layout.kinds, layout.offsets)[0], level, threshold)
        return Joint(density + self._with_fates(run, rows, level, threshold), level, threshold)

    def _rows(self, start: Array, end: Array, rises: Array, threshold: Array) -> list[Array]:
        xp, model, layout = self.xp, self.model, self.layout
        if layout.design is Design.TIMES_AT_LEVELS:
            return [self.rise, self.gap, 0.0, *_factors(self.given[0])]
        rise, gap, nearness, *rest = tabulate(xp, model, start, end, self.gap, *self.given)
        rise = rise if rises is None else rises
        if threshold is not None and not model.process.monotone:
            limit = self.by_step(threshold)
            before, after = (model.scale.rise(xp, z, limit, *self.given) for z in (start, end))
            nearness = 1 / xp.where((before > 0) & (after > 0), before * after, 1e-200)
        if layout.idle is not None:
            rise = xp.where(layout.idle, -1.0, rise)
            gap = xp.where(layout.idle, _INSTANT * self.reference.time, gap)
        return [rise, gap, nearness, *rest]

    def _join(self, by_step: Array, by_unit: Array) -> Array:
        """An array over steps, followed by one over units."""
        xp, lead = self.xp, ()
        if xp is np:
            lead = np.broadcast_shapes(np.shape(by_step)[:-1], np.shape(by_unit)[:-1])
        pairs = (by_step, self.layout.end_time), (by_unit, self.layout.begin_time)
        return xp.concatenate([xp.broadcast_to(a, (*lead, b.shape[0])) for a, b in pairs], axis=-1)

    def _last(self, at_beginning: Array, at_steps: Array) -> Array:
        """Each unit's value at its last step, or at its beginning if it has none."""
        xp, offsets = self.xp, self.layout.offsets
        spare = offsets[-1] + xp.arange(offsets.shape[0] - 1)
        index = xp.where(offsets[1:] > offsets[:-1], offsets[1:] - 1, spare)
        return self._join(at_steps, at_beginning)[..., index]

    @cached_property
    def _waits(self) -> list[Array]:
        """The clock time from each unit's last reading to its fate, and to any later age."""
        layout, ages = self.layout, [(self.layout.fate_time, self.layout.fate_spell)]
        if layout.later_time is not None:
            ages.append((layout.later_time, layout.later_spell))
        last = self.clock_time(self._last(layout.begin_time, layout.end_time), layout.last_spell)
        floor = _INSTANT * self.reference.time
        return [self.xp.maximum(self.clock_time(*age) - last, floor) for age in ages]

    def _with_fates(self, run: Runner, rows: list[Array], level: Array, threshold: Array) -> Array:
        """End each record with a step from its last level to its threshold."""
        xp, layout = self.xp, self.layout
        kinds = xp.concatenate([layout.kinds, layout.fate_kinds])[layout.order]
        offsets, results = layout.offsets + xp.arange(layout.offsets.shape[0]), []
        for wait in self._waits:
            last = tabulate(xp, self.model, level, threshold, wait, self.values, self.reference)
            table = [self._join(*pair)[..., layout.order] for pair in zip(rows, last, strict=True)]
            results.append(run(table, kinds, offsets))

        exact = xp.equal(layout.fate_kinds, PASSAGE)
        pace = self._log_pace(
            xp.where(exact, layout.fate_time, self.reference.time), layout.fate_spell
        )
        jacobian = xp.where(exact, pace, 0.0).sum(-1)
        if layout.bracketed is None:
            return results[0][0] + jacobian
        # Running at one age and not at a later one is the difference of two survivals.
        (_, running), (_, later) = results
        drop = xp.where(layout.bracketed, xp.minimum(later - running, -1e-300), -1.0)
        between = xp.where(layout.bracketed, xp.log(-xp.expm1(drop)), 0.0)
        return (running + between).sum(-1) + jacobian

    def _random_threshold(self, level: Array) -> tuple[Array, Array]:
        """Each unit's threshold at its standard normal offset, and the weight that makes it exact.

        Beyond the level reached, the threshold's cumulative hazard is ``softplus`` of a logistic
        variable. For a failed unit the offset is centred on where its path should have been.
        """
        xp, model, layout, values = self.xp, self.model, self.layout, self.values
        law, offset = model.random_threshold, values["threshold_offset"]
        assert law is not None

        def hazard(at: Array) -> Array:
            return softplus(xp, model.sign * law.log_odds(xp, at, values))

        reached = hazard(level if model.measurement else layout.furthest)
        centre, width = 0.0, _LOGISTIC_VARIANCE**0.5
        if layout.fate_time is not None:
            early, late = (
                log_expm1(xp, xp.clip(hazard(at) - reached, 1e-6, 30.0)) for at in self._band(level)
            )
            half = (late - early) / 2 + 0.01
            kept = _LOGISTIC_VARIANCE / (_LOGISTIC_VARIANCE + half**2)
            failed = xp.not_equal(layout.fate_kinds, NOT_PASSED)
            failed = failed if layout.bracketed is None else failed | layout.bracketed
            centre = xp.where(failed, kept * (early + late) / 2, centre)
            width = xp.where(failed, xp.sqrt(kept) * half, width)
        logistic = centre + width * offset
        beyond = softplus(xp, logistic)
        threshold = law.level_at(xp, model.sign * log_expm1(xp, reached + beyond), values)
        log_weight = logistic - 2 * beyond + xp.log(width) + 0.5 * offset**2 + LOG_SQRT_2PI
        return threshold, log_weight + hazard(self.start) - reached

    def _band(self, level: Array) -> list[Array]:
        """Two levels between which each unit's path probably was when it failed."""
        xp, values, band = self.xp, self.values, []
        sooner = xp.where(xp.equal(self.layout.fate_kinds, PASSED), 0.25, 1.0)
        for side, wait in ((-1, self._waits[0] * sooner), (1, self._waits[-1])):
            exposure = wait * values.get("unit_multiplier", 1.0)
            mean, spread = xp.abs(values["rate"]) * exposure, values["sigma"] * xp.sqrt(exposure)
            rise = (mean + spread) ** side * (mean + 0.1 * spread) ** (1 - side)
            band.append(self.model.scale.level_after(xp, level, rise, values, self.reference))
        return band
