"""The cells of each reading to sorted, checked records."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from degbayes.data.conditions import Condition, check_scale, unit_histories, unit_thresholds
from degbayes.data.failures import Failures
from degbayes.data.joining import before_failure
from degbayes.data.layouts import TableEntries, TableLayout
from degbayes.data.numerals import Dialect, check_no_codes
from degbayes.data.origins import TICKS, Origins
from degbayes.data.outcomes import marked_failures
from degbayes.data.records import Inspections
from degbayes.data.spelling import count
from degbayes.data.statuses import Mark, read_marks
from degbayes.data.table import Floats, Ints, Mask, Table, TableCells
from degbayes.data.times import read_times
from degbayes.errors import DataError


@dataclass(frozen=True)
class Sides:
    """The columns beside the readings, each under the name that the user gave.

    Attributes
    ----------
    stresses : mapping of str to int
        The stresses' columns.
    threshold, status : (str, int) or None
        The columns of the thresholds and of the failures.
    failed : tuple of str
        The statuses that mean failed, if the user said.
    """

    stresses: Mapping[str, int] = field(default_factory=dict)
    threshold: tuple[str, int] | None = None
    status: tuple[str, int] | None = None
    failed: tuple[str, ...] = ()


class _Values(NamedTuple):
    """Each entry's age, level, stresses and threshold, and each unit's age 0 if dates gave it."""

    time: Floats
    level: Floats
    conditions: list[Condition]
    origins: Origins | None


def assemble(
    table: Table, entries: TableEntries, sides: Sides, dialect: Dialect, notes: list[str]
) -> Inspections:
    """Read the entries' cells, drop the readings not taken, and sort and check the rest."""
    values = _values(table, entries, sides, dialect, notes)
    time, level, rows = values.time, values.level, table.rows[entries.positions]
    taken = ~np.isnan(level)
    readings = slice(None) if taken.all() else taken
    sizes = np.bincount(entries.owner[readings], minlength=len(entries.units))
    kept = sizes > 0
    if sides.status is not None:
        kept[entries.owner[(entries.owner >= 0) & ~np.isnan(time)]] = True
    units, owner = entries.units, entries.owner
    if not kept.all():
        units = tuple(compress(units, kept))
        owner = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[owner]
    if entries.layout is not TableLayout.LONG:
        owner = np.where(time >= 0, owner, -1)

    time_read = time[readings]
    order = _order(owner[readings], time_read)
    data = Inspections(
        units=units,
        offsets=np.append(0, np.cumsum(sizes[kept])),
        time=time_read[order],
        level=level[readings][order],
        rows=_in_order(rows[readings], order),
        columns=entries.columns,
        source=table.source,
        origins=values.origins and values.origins.take(np.flatnonzero(kept)),
    )
    _check_distinct_times(data, entries, order, taken)
    data, telling = _with_sides(data, table, entries, sides, values, owner, notes)
    blank = np.flatnonzero(~taken & ~telling)
    if skipped := int(((entries.owner[blank] >= 0) | ~np.isnan(time[blank])).sum()):
        notes.append(f"Skipped {count(skipped, 'reading')} left blank or marked as missing.")
    if unread := int((~kept).sum()):
        first = entries.units[kept.argmin()]
        notes.append(f"Skipped {count(unread, 'unit')} with no readings, first {first}.")
    data = replace(data, notes=(*table.notes, *dict.fromkeys(notes)))
    return data if data.failures is None else before_failure(data)


def _beside(table: Table, entries: TableEntries, column: int) -> TableCells:
    cells = table.cells(table.at[entries.positions, column], entries.level.locate)
    return replace(cells, kelvin=True)


def _values(
    table: Table, entries: TableEntries, sides: Sides, dialect: Dialect, notes: list[str]
) -> _Values:
    named = [*sides.stresses.items(), *filter(None, [sides.threshold])]
    cells = [_beside(table, entries, column) for _, column in named]
    timed = (
        entries.time
        if entries.start is None
        else TableCells.stack([entries.time, entries.start[1]])
    )
    times, measure, (level, *numbers) = read_times(
        timed, entries.columns.time, entries.owner, [entries.level, *cells], dialect, notes
    )
    time, taken = times[: len(level)], ~np.isnan(level)
    _check_complete(entries, time, taken, table.source, sides.status is not None)
    check_no_codes(entries.level, level)
    origins = None
    if measure is not None:
        origins = Origins(measure, _origins(entries, time, times[len(level) :], taken))
        time = (time - origins.instants[entries.owner]) / TICKS
        since = (
            repr(entries.start[0]) + ", or else its first date" if entries.start else "first date"
        )
        notes.append(f"Ages are in {measure} since each unit's {since}.")
    every_row = entries.layout is TableLayout.LONG and bool(named or sides.status)
    if (negative := (time < 0) & (taken | every_row)).any():
        if entries.start is not None:
            raise entries.time.error(negative, f"{{}} is before {entries.start[0]!r}. Correct one.")
        raise entries.time.error(negative, "the age {} is negative. Count ages from 0 upwards.")
    conditions = list(map(Condition, [name for name, _ in named], cells, numbers))
    return _Values(time, level, conditions, origins)


def _with_sides(
    data: Inspections,
    table: Table,
    entries: TableEntries,
    sides: Sides,
    values: _Values,
    owner: Ints,
    notes: list[str],
) -> tuple[Inspections, Mask]:
    """Add the thresholds, stresses and failures, and mark the entries that tell of a change."""
    time, units = values.time, len(data.units)
    telling = np.zeros(len(time), bool)
    if sides.threshold is not None:
        thresholds = unit_thresholds(values.conditions[-1], owner, units)
        data = replace(data, thresholds=thresholds, threshold_column=sides.threshold[0])
    if columns := values.conditions[: len(sides.stresses)]:
        for stress in columns:
            check_scale(stress, table, sides.stresses[stress.name])
        _check_owned(columns, entries, time)
        stresses = unit_histories(columns, owner, time, units, notes)
        data = replace(data, stresses=stresses)
        if entries.layout is TableLayout.LONG and not stresses.steady:
            given = np.any([~np.isnan(column.values) for column in columns], axis=0)
            telling = given & (owner >= 0) & (np.diff(stresses.offsets) > 1)[owner]
    if sides.status is not None:
        name, column = sides.status
        cells = _beside(table, entries, column)
        marks = read_marks(cells, table.label(column), sides.failed, notes)
        telling |= marks != Mark.BLANK
        taken = ~np.isnan(values.level)
        lower, upper, said = marked_failures(cells, marks, owner, time, taken, units)
        failures = Failures(
            data.units,
            lower,
            upper,
            table.rows[said],
            stresses=data.stresses,
            time=data.columns.time,
            source=data.source,
            origins=data.origins,
        )
        data = replace(data, failures=failures, status_column=name)
    return data, telling


def _check_owned(conditions: list[Condition], entries: TableEntries, time: Floats) -> None:
    for column in conditions if entries.layout is TableLayout.LONG else ():
        if (loose := (entries.owner < 0) & ~np.isnan(column.values) & ~np.isnan(time)).any():
            raise column.cells.error(loose, "the stress {} has no unit. Fill in the unit's name.")


def _check_complete(
    entries: TableEntries, time: Floats, taken: Mask, source: str, marked: bool
) -> None:
    if not (taken.any() or (marked and ((entries.owner >= 0) & ~np.isnan(time)).any())):
        raise DataError(
            f"{source} has no readings: every {entries.columns.level!r} is blank. "
            "Fill them in, or name another column with --level."
        )
    if (nameless := taken & (entries.owner < 0)).any():
        raise entries.level.error(nameless, "the reading {} has no unit. Fill in the unit's name.")
    if (timeless := taken & np.isnan(time)).any():
        raise entries.level.error(
            timeless, "the reading {} has no time. Fill in the time, or remove the reading."
        )


def _origins(entries: TableEntries, instants: Floats, starts: Floats, taken: Mask) -> Floats:
    """Find each unit's first date; in a wide table, a date is its own only if it was read."""
    own = (
        ~np.isnan(instants) & (entries.owner >= 0) if entries.layout is TableLayout.LONG else taken
    )
    origin = np.full(len(entries.units), np.inf)
    np.minimum.at(origin, entries.owner[own], instants[own])
    if len(starts):
        given = ~np.isnan(starts) & (entries.owner >= 0)
        origin[entries.owner[given]] = np.inf
        np.minimum.at(origin, entries.owner[given], starts[given])
    return origin


def _order(owner: Ints, time: Floats) -> Ints | slice:
    """Order by unit and then by time, with as little sorting as the file allows."""
    same = owner[1:] == owner[:-1]
    if ((owner[1:] > owner[:-1]) | (same & (time[1:] >= time[:-1]))).all():
        return slice(None)
    if len(np.unique(time[:4000])) < 2000:
        ranks: Ints = np.minimum(time, 2**20).astype(np.int32)
        if not np.array_equal(ranks, time):
            ranks = pd.factorize(time, sort=True)[0]
        # Plain integers sort several times faster than argsort works, so each carries its place.
        places, steps = len(time).bit_length(), int(ranks.max()).bit_length()
        if places + steps + int(owner.max()).bit_length() < 63:
            keys = np.left_shift(owner, steps, dtype=np.int64)
            keys |= ranks
            keys <<= places
            keys |= np.arange(len(time), dtype=np.int32)
            keys.sort()
            return np.bitwise_and(keys, (1 << places) - 1, out=keys)
    by_time = np.argsort(time)
    # NumPy sorts stably in linear time if the integers are narrow enough.
    narrow = owner[by_time].astype(np.min_scalar_type(owner.max()))
    return by_time[np.argsort(narrow, kind="stable")]


def _in_order(rows: Ints, order: Ints | slice) -> Ints:
    """Reorder row numbers, by arithmetic if they count up in ones."""
    if isinstance(order, slice) or not (np.diff(rows) == 1).all():
        return rows[order]
    return order + rows[0]


def _check_distinct_times(
    data: Inspections, entries: TableEntries, order: Ints | slice, taken: Mask
) -> None:
    repeated = data.time[1:] == data.time[:-1]
    starts = data.offsets[(data.offsets > 0) & (data.offsets < len(data))]
    repeated[starts - 1] = False
    if not repeated.any():
        return
    first = int(repeated.argmax())
    later = int(np.flatnonzero(taken)[order][first : first + 2].max())
    remedy = "Correct the time, or keep one of the two"
    if entries.columns.unit is None and entries.layout is TableLayout.LONG:
        remedy += "; if they are of different units, name the units' column with --unit"
    elif entries.layout is TableLayout.LONG:
        remedy += (
            f'; if names start again in each batch, pass --unit "BATCH+{entries.columns.unit}"'
        )
    raise DataError(
        f"{entries.level.locate(later)}: a second reading at time {entries.time.text.iloc[later]}, "
        f"after the one in row {data.rows[first : first + 2].min()}. {remedy}."
    )
