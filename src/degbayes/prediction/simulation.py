"""Simulated units: their lives, their levels and their inspection records."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from degbayes.data import Design, Histories, Inspections
from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.simulate import simulate_batch
from degbayes.parts import algebra
from degbayes.parts.course import tabulate
from degbayes.parts.origin import Entries
from degbayes.posterior.population import Population
from degbayes.prediction.approximate import environments
from degbayes.prediction.approximate.units import CustomUnits
from degbayes.prediction.cells.outlook import CellOutlook
from degbayes.prediction.cells.units import CellUnits
from degbayes.prediction.conditions import Timeline
from degbayes.prediction.diffusions.units import DiffusionUnits
from degbayes.prediction.increments.clouds import Cloud
from degbayes.prediction.increments.factor_sums import Block, threshold_beyond
from degbayes.prediction.increments.running import stack_rows
from degbayes.prediction.numerics import choose
from degbayes.prediction.outlook import Outlook

MAX_SIMULATED_READINGS = 10_000_000


class Units(NamedTuple):
    """Units to run: unit ``i`` has draw ``i`` of the population, and row ``i`` of the rest.

    That draw holds the unit's own values, with its ``unit_multiplier``.
    """

    timeline: Timeline
    time: Floats
    level: Floats
    belief: Floats

    @classmethod
    def new(
        cls,
        population: Population,
        start: Entries | None,
        history: Histories | None,
        draws: Integers,
        rng: np.random.Generator,
    ) -> "AnyUnits":
        """Draw a beginning, effects and a threshold for a unit under each of the given draws."""
        if population.model.in_cells:
            cloud = Cloud.plain(population, population.entries)
            return CellUnits.of(CellOutlook(population, cloud, history, start=start), draws, rng)
        model, chosen, entries = (
            population.model,
            population.take(draws),
            start or population.entries,
        )
        entry = rng.choice(len(entries.weight), size=len(draws), p=entries.weight)
        if model.process.whole:
            kind = DiffusionUnits if model.process.diffuses else CustomUnits
            return kind(chosen, entries.time[entry, None], entries.level[entry, None])
        lower = algebra.cholesky(np, model.effect_covariance(chosen.values, model.varying))
        effects = algebra.times(lower, list(rng.standard_normal((len(lower), len(draws)))))
        chosen = chosen.having(
            **model.own_values(np, chosen.values, dict(zip(model.varying, effects, strict=True)))
        )
        if model.random_threshold:
            chosen = chosen.having(threshold_hazard=rng.standard_exponential(len(draws)))
        own_start = start is None and model.estimates_start
        level = chosen.values["initial_level"] if own_start else entries.level[entry]
        return cls(
            Timeline(chosen, history), entries.time[entry, None], level[:, None], chosen.chain[2]
        )

    @classmethod
    def of(
        cls, outlook: Outlook, level: float, draws: Integers, rng: np.random.Generator
    ) -> "AnyUnits":
        """Draw what an outlook's unit is like, under each of the given draws."""
        if isinstance(outlook, CellOutlook):
            return CellUnits.of(outlook, draws, rng)
        if not outlook.seen:
            return cls.new(outlook.population, outlook.start, outlook.history, draws, rng)
        if outlook.population.model.process.diffuses:
            return cls.new(outlook.population, outlook.entries, None, draws, rng)
        if lookalikes := getattr(outlook, "lookalikes", None):
            return lookalikes(draws)
        point = draws * outlook.cloud.log_weight.shape[1] + choose(
            outlook.cloud.log_weight, draws, rng
        )
        chosen, first = outlook.cloud.points.take(point), 0
        multiplier, belief = np.empty(len(draws)), np.empty(chosen.chain[2].shape)
        for block in outlook.blocks:
            here = (point >= first) & (point < first + len(block.points))
            if here.any():
                multiplier[here], belief[here] = _factors(block, level, point[here] - first, rng)
            first += len(block.points)
        time, start = (np.full(len(draws), column[0]) for column in outlook.entries[:2])
        timeline = Timeline(chosen.having(unit_multiplier=multiplier), outlook.history)
        return cls(timeline, time[:, None], chosen.values.get("own_level", start)[:, None], belief)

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


type AnyUnits = Units | CellUnits | CustomUnits | DiffusionUnits


def _factors(
    block: Block, level: float, rows: Integers, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw a factor, and the law of the state that goes with it, at some of a block's points."""
    values = block.points.values
    if block.points.model.environment.steady:
        known = values.get("log_factor", np.zeros(len(block.points)))[rows]
        return np.exp(
            block.factor_law.draw(rows, rng) if "unit_spread" in values else known
        ), np.ones(1)
    grid = block.grid(np.array([level]))
    column = choose(grid.log_weight, rows, rng)
    return grid.multiplier[rows, column], grid.belief[rows, column]


def simulate_inspections(
    population: Population,
    start: Entries | None,
    histories: Sequence[Histories | None],
    units: int,
    schedule: ArrayLike | Sequence[ArrayLike],
    design: Design,
    rng: np.random.Generator,
) -> Inspections:
    """Simulate one fleet, which shares a single draw of the parameters.

    ``schedule`` holds the chosen times or levels: one list for all units, or one for each. The
    units take the ``histories`` in turn. A record begins with the unit's start, and ends early if
    its path explodes, dies out, or never reaches the next level.
    """
    model, by_level = population.model, design is Design.TIMES_AT_LEVELS
    model.check_design(design)
    chosen, planned = _pad(
        schedule, units, "levels" if by_level else "times", model.sign if by_level else 1
    )
    for end in (chosen.max(), chosen.min()) if by_level else ():
        if fault := model.law.refuse(end):
            raise QuestionError(f"The level {end:g} is {fault}.")
    draw = rng.integers(len(population))
    time, level = np.empty((2, units, 1 + chosen.shape[1]))
    for k, history in enumerate(histories[:units]):
        group = slice(k, None, len(histories))
        fleet = Units.new(population, start, history, np.full(len(chosen[group]), draw), rng)
        time[group, :1], level[group, :1] = fleet.time, fleet.level
        time[group, 1:] = fleet.ages_at(chosen[group], rng) if by_level else chosen[group]
        level[group, 1:] = chosen[group] if by_level else fleet.levels_at(chosen[group], rng)

    if by_level and (np.diff(time)[np.diff(level) != 0] < 0).any():
        raise QuestionError(
            f"Under {model.label} a step took less than no time. Its normal scatter is too wide "
            "for steps this short; use the gamma or the inverse-gaussian process."
        )
    if by_level:
        planned &= (model.sign * (level[:, 1:] - level[:, :1]) > 0) & np.isfinite(time[:, 1:])
    else:
        positive = model.law.positive or bool(model.measurement and model.measurement.positive)
        alive = np.isfinite(level[:, 1:]) & ((level[:, 1:] > 0) | (not positive))
        planned &= (time[:, 1:] > time[:, :1]) & alive
    if model.measurement:
        # A level that all units are known to start from is nominal, and not read.
        nominal = start is not None or not (
            model.estimates_start or len(population.entries.weight) > 1
        )
        read, values = level[:, int(nominal) :], population.take([draw]).given(1)[0]
        with np.errstate(invalid="ignore"):
            read[:] = model.measurement.read(np, read, rng.standard_normal(read.shape), values)

    kept = np.hstack([np.ones((units, 1), dtype=bool), planned])
    return Inspections(
        units=tuple(str(i + 1) for i in range(units)),
        offsets=np.concatenate([[0], kept.sum(axis=1).cumsum()]),
        time=time[kept],
        level=level[kept],
        rows=np.arange(kept.sum()) + 2,
        design=design,
        source="simulated data",
        stresses=_in_turn(histories, units),
    )


def _in_turn(histories: Sequence[Histories | None], units: int) -> Histories | None:
    given = [history for history in histories if history]
    if not given:
        return None
    offsets = np.cumsum([0, *(len(history.since) for history in given)])
    spells = (np.concatenate([getattr(h, name) for h in given]) for name in ("since", "values"))
    return Histories(given[0].columns, offsets, *spells).take(np.arange(units) % len(given))


def _pad(
    schedule: ArrayLike | Sequence[ArrayLike], units: int, what: str, sign: int
) -> tuple[Floats, np.ndarray]:
    """Return a row of the schedule for each unit, and which entries are not padding."""
    lists = [np.atleast_1d(np.asarray(row, dtype=float)) for row in _rows(schedule)]
    if len(lists) not in (1, units):
        raise QuestionError(f"Give one list of {what}, or one for each of the {units} units.")
    for row in lists:
        ordered = len(row) and np.isfinite(row).all() and (sign * np.diff(row) > 0).all()
        if not ordered or (what == "times" and row[0] < 0):
            lowest = ", from 0 or later" if what == "times" else ""
            order = "increase" if sign > 0 else "decrease"
            raise QuestionError(f"The {what} must be finite numbers that {order}{lowest}.")
    longest = max(map(len, lists))
    if units * longest > MAX_SIMULATED_READINGS:
        raise QuestionError(f"Simulate at most {MAX_SIMULATED_READINGS:,} readings at once.")
    padded = np.array([np.pad(row, (0, longest - len(row)), mode="edge") for row in lists])
    planned = np.arange(longest) < np.array([[len(row)] for row in lists])
    return np.broadcast_to(padded, (units, longest)), np.broadcast_to(
        planned, (units, longest)
    ).copy()


def _rows(schedule: Any) -> list[Any]:
    rows = list(schedule) if np.iterable(schedule) else [schedule]
    return rows if rows and np.iterable(rows[0]) else [rows]
