"""The cells of each reading to sorted, checked records."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
import pandas as pd

from degbayes.data.conditions import Condition, unit_histories, unit_thresholds
from degbayes.data.failures import Failures
from degbayes.data.joining import before_failure
from degbayes.data.layouts import Entries, Layout
from degbayes.data.numerals import Dialect
from degbayes.data.origins import TICKS, Origins
from degbayes.data.outcomes import marked_failures
from degbayes.data.records import Inspections
from degbayes.data.spelling import count
from degbayes.data.statuses import Mark, read_marks
from degbayes.data.table import Cells, Floats, Ints, Mask, Table
from degbayes.data.times import read_times
from degbayes.errors import DataError

_CODES = {sign * nines for sign in (-1.0, 1.0) for nines in (999, 999.9, 999.99, 9999, 99999)}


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


def assemble(
    table: Table, entries: Entries, sides: Sides, dialect: Dialect, notes: list[str]
) -> Inspections:
    """Read the entries' cells, drop the readings not taken, and sort and check the rest."""

    def beside(column: int) -> Cells:
        cells = table.cells(table.at[entries.positions, column], entries.level.locate)
        return replace(cells, kelvin=True)

    named = [*sides.stresses.items(), *filter(None, [sides.threshold])]
    cells = [beside(column) for _, column in named]
    time, measure, (level, *numbers) = read_times(
        entries.time, entries.columns.time, entries.owner, [entries.level, *cells], dialect, notes
    )
    conditions = list(map(Condition, [name for name, _ in named], cells, numbers))
    taken = ~np.isnan(level)
    status = None if sides.status is None else beside(sides.status[1])
    _check_complete(entries, time, taken, table.source, status is not None)
    _check_no_codes(entries.level, level)
    counted = taken
    if entries.layout is Layout.LONG and (conditions or status is not None):
        counted = taken | ((entries.owner >= 0) & ~np.isnan(time))
    origins = None
    if measure is not None:
        origins = Origins(measure, _origins(entries, time, taken))
        time = (time - origins.instants[entries.owner]) / TICKS
        notes.append(f"Ages are in {measure} since each unit's first date.")
    elif (negative := counted & (time < 0)).any():
        raise entries.time.error(negative, "the age {} is negative. Count ages from 0 upwards.")

    sizes = np.bincount(entries.owner[taken], minlength=len(entries.units))
    kept = sizes > 0
    if status is not None:
        kept = np.bincount(entries.owner[counted], minlength=len(entries.units)) > 0
    units = tuple(compress(entries.units, kept))
    rows = table.rows[entries.positions]
    owner = entries.owner
    if not kept.all():
        owner = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[owner]
    if entries.layout is not Layout.LONG:
        owner = np.where(time >= 0, owner, -1)

    thresholds = stresses = failures = None
    informative = np.zeros(len(taken), bool)
    if sides.threshold is not None:
        thresholds = unit_thresholds(conditions.pop(), owner, len(units))
    if conditions:
        _check_owned(conditions, entries, time)
        stresses = unit_histories(conditions, owner, time, len(units), notes)
        if entries.layout is Layout.LONG and not stresses.steady:
            given = np.any([~np.isnan(column.values) for column in conditions], axis=0)
            informative = given & (owner >= 0) & (np.diff(stresses.offsets) > 1)[owner]
    origins = origins and origins.take(np.flatnonzero(kept))
    if status is not None and sides.status is not None:
        marks = read_marks(status, table.label(sides.status[1]), sides.failed, notes)
        informative |= marks != Mark.BLANK
        lower, upper, said = marked_failures(status, marks, owner, time, taken, len(units))
        failures = Failures(
            units,
            lower,
            upper,
            rows[said],
            stresses,
            entries.columns.time,
            table.source,
            (),
            origins,
        )

    if not taken.all():
        blank = ~taken & ~informative & ((entries.owner >= 0) | ~np.isnan(time))
        if skipped := int(blank.sum()):
            notes.append(f"Skipped {count(skipped, 'reading')} left blank or marked as missing.")
        owner, time, level, rows = owner[taken], time[taken], level[taken], rows[taken]
    if unread := list(compress(entries.units, ~kept)):
        notes.append(f"Skipped {count(len(unread), 'unit')} with no readings, first {unread[0]}.")
    order = _order(owner, time)
    data = Inspections(
        units=units,
        offsets=np.append(0, np.cumsum(sizes[kept])),
        time=time[order],
        level=level[order],
        rows=rows[order],
        columns=entries.columns,
        source=table.source,
        notes=(*table.notes, *dict.fromkeys(notes)),
        stresses=stresses,
        thresholds=thresholds,
        failures=failures,
        origins=origins,
        threshold_column=sides.threshold[0] if sides.threshold else "threshold",
        status_column=sides.status[0] if sides.status else "status",
    )
    _check_distinct_times(data, entries, order, taken)
    return data if failures is None else before_failure(data)


def _check_no_codes(cells: Cells, level: Floats) -> None:
    """Refuse a logger's -999 or 9999 for "no reading", where it dwarfs every other level."""
    extremes = {np.fmin.reduce(level), np.fmax.reduce(level)} & _CODES
    coded = np.isin(level, list(extremes)) if extremes else np.zeros(0, bool)
    if coded.any() and 0 < 20 * np.fmax.reduce(np.abs(level[~coded]), initial=0) < min(
        map(abs, extremes)
    ):
        raise cells.error(
            coded, "{} looks like a code for a missing reading. Leave the cell blank, or write NA."
        )


def _check_owned(conditions: list[Condition], entries: Entries, time: Floats) -> None:
    for column in conditions if entries.layout is Layout.LONG else ():
        if (loose := (entries.owner < 0) & ~np.isnan(column.values) & ~np.isnan(time)).any():
            raise column.cells.error(loose, "the stress {} has no unit. Fill in the unit's name.")


def _check_complete(entries: Entries, time: Floats, taken: Mask, source: str, marked: bool) -> None:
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


def _origins(entries: Entries, instants: Floats, taken: Mask) -> Floats:
    """Find each unit's first date; in a wide table, a date is its own only if it was read."""
    own = ~np.isnan(instants) & (entries.owner >= 0) if entries.layout is Layout.LONG else taken
    origin = np.full(len(entries.units), np.inf)
    np.minimum.at(origin, entries.owner[own], instants[own])
    return origin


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
    starts = data.offsets[(data.offsets > 0) & (data.offsets < len(data))]
    repeated[starts - 1] = False
    if not repeated.any():
        return
    first = int(repeated.argmax())
    later = int(np.flatnonzero(taken)[order][first : first + 2].max())
    remedy = "Correct the time, or keep one of the two"
    if entries.columns.unit is None and entries.layout is Layout.LONG:
        remedy += "; if they are of different units, name the units' column with --unit"
    elif entries.layout is Layout.LONG:
        remedy += (
            f'; if names start again in each batch, pass --unit "BATCH+{entries.columns.unit}"'
        )
    raise DataError(
        f"{entries.level.locate(later)}: a second reading at time {entries.time.text.iloc[later]}, "
        f"after the one in row {data.rows[first : first + 2].min()}. {remedy}."
    )
