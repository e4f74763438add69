"""Simulated inspection records, at times or levels that the user chose."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from degbayes.data import Design, Histories, Inspections
from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.parts.origin import Entries
from degbayes.posterior.population import Population
from degbayes.prediction.families import new_units

MAX_SIMULATED_READINGS = 10_000_000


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
        fleet = new_units(population, start, history, np.full(len(chosen[group]), draw), rng)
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
    shape = units, longest
    return np.broadcast_to(padded, shape), np.broadcast_to(planned, shape).copy()


def _rows(schedule: Any) -> list[Any]:
    rows = list(schedule) if np.iterable(schedule) else [schedule]
    return rows if rows and np.iterable(rows[0]) else [rows]
