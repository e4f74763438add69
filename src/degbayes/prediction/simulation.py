"""Simulated units: their lives, their levels and their inspection records."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from degbayes.data import Design, Inspections
from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.simulate import simulate_batch
from degbayes.parts.origin import Entries
from degbayes.parts.steps import Spans, stack_rows, tabulate
from degbayes.posterior.population import Population
from degbayes.prediction.evidence import UnitGrid

MAX_SIMULATED_READINGS = 10_000_000


class Units(NamedTuple):
    """Units to run: unit ``i`` has draw ``i`` of the population, and row ``i`` of the rest."""

    population: Population
    time: Floats
    level: Floats
    multiplier: Floats
    belief: Floats

    @classmethod
    def draw(
        cls,
        population: Population,
        entries: Entries,
        count: int,
        rng: np.random.Generator,
        grid: UnitGrid | None = None,
    ) -> "Units":
        """Draw parameters, a beginning and a factor for each unit; from ``grid`` if given."""
        draws = rng.integers(len(population), size=count)
        entry = rng.choice(len(entries.weight), size=count, p=entries.weight)
        chosen = population.take(draws)
        if grid is None:
            spread = chosen.values.get("unit_spread", 0.0)
            multiplier, belief = np.exp(spread * rng.standard_normal(count)), chosen.chain[2]
        else:
            # Every row of weights sums to 1, so one search serves all rows.
            cumulative = np.exp(grid.log_weight).cumsum()
            point = np.searchsorted(cumulative, draws + rng.random(count)).clip(
                max=cumulative.size - 1
            )
            at = np.unravel_index(point, grid.log_weight.shape)
            multiplier, belief = grid.multiplier[at], grid.belief[at]
        return cls(
            chosen,
            entries.time[entry, None],
            entries.level[entry, None],
            multiplier[:, None],
            belief,
        )

    def levels_at(self, ages: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the level of each unit (rows) at increasing ages (columns)."""
        law, given = self.population.model.law, self.population.given(1)
        ages = np.maximum(ages, self.time)
        spans = Spans(np.hstack([self.time, ages[:, :-1]]), ages, self.level, self.level)
        with np.errstate(over="ignore"):
            return law.level_after(np, self.level, self._run(spans, False, rng), *given)

    def ages_at(self, levels: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the age at which each unit (rows) first reaches increasing levels (columns)."""
        clock, given = self.population.model.clock, self.population.given(1)
        levels = np.maximum(levels, self.level)
        spans = Spans(self.time, self.time, np.hstack([self.level, levels[:, :-1]]), levels)
        time = clock.warp(np, self.time, *given) + self._run(spans, True, rng)
        never = np.isinf(time)
        with np.errstate(over="ignore"):
            return np.where(never, np.inf, clock.unwarp(np, np.where(never, 0.0, time), *given))

    def _run(self, spans: Spans, passages: bool, rng: np.random.Generator) -> Floats:
        model, given = self.population.model, self.population.given(1)
        with np.errstate(invalid="ignore"):
            table = stack_rows(tabulate(np, model, spans, *given, self.multiplier))
        barriers = model.law.barrier(np, self.level, *given)[:, 0]
        generator, speeds, _ = self.population.chain
        return simulate_batch(
            model.process.kernels, rng, passages, table, barriers, generator, speeds, self.belief
        )


def simulate_inspections(
    population: Population,
    start: Entries,
    units: int,
    schedule: ArrayLike | Sequence[ArrayLike],
    design: Design,
    rng: np.random.Generator,
) -> Inspections:
    """Simulate one fleet, which shares a single draw of the parameters.

    ``schedule`` holds the chosen times or levels: one list for all units, or one for each. A
    record begins with the unit's start, and ends early if its path explodes, dies out, or never
    reaches the next level.
    """
    population.model.check_design(design)
    by_level = design is Design.TIMES_AT_LEVELS
    chosen, planned = _pad(schedule, units, "levels" if by_level else "times")
    fleet = Units.draw(population.take([rng.integers(len(population))]), start, units, rng)
    if by_level:
        time, level = fleet.ages_at(chosen, rng), chosen
        planned &= (level > fleet.level) & np.isfinite(time)
    else:
        time, level = chosen, fleet.levels_at(chosen, rng)
        alive = (level > 0) | (not population.model.law.positive)
        planned &= (time > fleet.time) & np.isfinite(level) & alive

    kept = np.hstack([np.ones((units, 1), dtype=bool), planned])
    return Inspections(
        units=tuple(str(i + 1) for i in range(units)),
        offsets=np.concatenate([[0], kept.sum(axis=1).cumsum()]),
        time=np.hstack([fleet.time, time])[kept],
        level=np.hstack([fleet.level, level])[kept],
        rows=np.arange(kept.sum()) + 2,
        design=design,
        source="simulated data",
    )


def _pad(
    schedule: ArrayLike | Sequence[ArrayLike], units: int, what: str
) -> tuple[Floats, np.ndarray]:
    """Return a row of the schedule for each unit, and which entries are not padding."""
    lists = [np.atleast_1d(np.asarray(row, dtype=float)) for row in _rows(schedule)]
    if len(lists) not in (1, units):
        raise QuestionError(f"Give one list of {what}, or one for each of the {units} units.")
    for row in lists:
        ordered = len(row) and np.isfinite(row).all() and (np.diff(row) > 0).all()
        if not ordered or (what == "times" and row[0] < 0):
            lowest = ", from 0 or later" if what == "times" else ""
            raise QuestionError(f"The {what} must be finite numbers that increase{lowest}.")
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
