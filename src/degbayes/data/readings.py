"""The cells of each reading to sorted, checked records."""

from itertools import compress

import numpy as np
import pandas as pd

from degbayes.data.dates import (
    Calendar,
    holds_dates,
    mostly,
    numbers_as_dates,
    read_dates,
    read_durations,
)
from degbayes.data.layouts import Entries, Layout
from degbayes.data.numerals import read_numbers
from degbayes.data.records import Inspections
from degbayes.data.spelling import CLOCK, count
from degbayes.data.table import Floats, Ints, Mask, Table
from degbayes.errors import DataError


def assemble(
    table: Table, entries: Entries, decimal: str | None, dates: str | None, notes: list[str]
) -> Inspections:
    """Read the entries' cells, drop the readings not taken, and sort and check the rest."""
    time, level, calendar = _values(entries, decimal, dates, table.separator, notes)
    taken = ~np.isnan(level)
    _check_complete(entries, time, taken, table.source)
    if calendar is not None:
        time = _ages(entries, time, taken) / calendar.ticks
        notes.append(f"Ages are in {calendar.unit} since each unit's first date.")
    elif (negative := taken & (time < 0)).any():
        raise entries.time.error(negative, "the age {} is negative. Count ages from 0 upwards.")

    owner, rows = entries.owner, entries.rows
    if not taken.all():
        if skipped := int((~taken & ((owner >= 0) | ~np.isnan(time))).sum()):
            notes.append(f"Skipped {count(skipped, 'reading')} left blank or marked as missing.")
        owner, time, level, rows = owner[taken], time[taken], level[taken], rows[taken]
    order = _order(owner, time)
    sizes = np.bincount(owner, minlength=len(entries.units))
    if unread := list(compress(entries.units, sizes == 0)):
        notes.append(f"Skipped {count(len(unread), 'unit')} with no readings, first {unread[0]}.")
    data = Inspections(
        units=tuple(compress(entries.units, sizes > 0)),
        offsets=np.concatenate([[0], np.cumsum(sizes[sizes > 0])]),
        time=time[order],
        level=level[order],
        rows=rows[order],
        columns=entries.columns,
        source=table.source,
        notes=(*table.notes, *dict.fromkeys(notes)),
    )
    _check_distinct_times(data, entries, order, taken)
    return data


def _values(
    entries: Entries,
    decimal: str | None,
    dates: str | None,
    separator: str | None,
    notes: list[str],
) -> tuple[Floats, Floats, Calendar | None]:
    calendar = None
    if holds_dates(entries.time):
        time, calendar = read_dates(entries.time, dates, notes)
    elif mostly(entries.time, CLOCK):
        time = read_durations(entries.time, entries.owner, notes)
    else:
        time, level = read_numbers([entries.time, entries.level], decimal, separator, notes)
        time, calendar = numbers_as_dates(time, entries.columns.time, entries.time)
        return time, level, calendar
    return time, read_numbers([entries.level], decimal, separator, notes)[0], calendar


def _check_complete(entries: Entries, time: Floats, taken: Mask, source: str) -> None:
    if not taken.any():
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


def _ages(entries: Entries, instants: Floats, taken: Mask) -> Floats:
    """Count from each unit's first date; in a wide table, a date is its own only if it was read."""
    own = ~np.isnan(instants) & (entries.owner >= 0) if entries.layout is Layout.LONG else taken
    origin = np.full(len(entries.units), np.inf)
    np.minimum.at(origin, entries.owner[own], instants[own])
    return instants - origin[entries.owner]


def _order(owner: Ints, time: Floats) -> Ints | slice:
    """Order by unit and then by time, with as little sorting as the file allows."""
    same = owner[1:] == owner[:-1]
    if ((owner[1:] > owner[:-1]) | (same & (time[1:] >= time[:-1]))).all():
        return slice(None)
    on_grid = len(np.unique(time[:4000])) < 2000
    by_time = _counting_order(pd.factorize(time, sort=True)[0]) if on_grid else np.argsort(time)
    return by_time[_counting_order(owner[by_time])]


def _counting_order(codes: Ints) -> Ints:
    """Sort stably; NumPy does so in linear time if the integers are narrow enough."""
    return np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")


def _check_distinct_times(
    data: Inspections, entries: Entries, order: Ints | slice, taken: Mask
) -> None:
    repeated = data.time[1:] == data.time[:-1]
    repeated[data.offsets[1:-1] - 1] = False
    if not repeated.any():
        return
    first = int(repeated.argmax())
    earlier, later = sorted(np.flatnonzero(taken)[order][first : first + 2])
    remedy = "Correct the time, or keep one of the two"
    if entries.columns.unit is None and entries.layout is Layout.LONG:
        remedy += "; if they are of different units, name the units' column with --unit"
    raise DataError(
        f"{entries.level.locate(later)}: a second reading at time {entries.time.text.iloc[later]}, "
        f"after the one in row {entries.rows[earlier]}. {remedy}."
    )
