"""When the values of a measured record were taken."""

from dataclasses import dataclass, replace

import numpy as np

from degbayes.data.dates import holds_dates
from degbayes.data.layouts import time_cells
from degbayes.data.numerals import Dialect, read_numbers
from degbayes.data.origins import TICKS
from degbayes.data.roles import Roles
from degbayes.data.table import Floats, Ints, Table
from degbayes.data.times import read_times
from degbayes.data.vocabulary import Meaning, fold, is_year, time_measure
from degbayes.errors import DataError

#: In days.
YEAR = 365.25
_DAYS_IN = {"days": 1.0, "hours": 1 / 24, "minutes": 1 / 1440}


@dataclass(frozen=True, eq=False)
class RecordTimes:
    """The time of each value of a record.

    Attributes
    ----------
    name : str
        The column, for messages.
    rows : ndarray
        Each value's row in the source.
    times : ndarray
        Days since 1970 if ``dated``, and otherwise in the column's own units.
    dated : bool
        Whether the column holds dates or years, and not ages.
    yearly : bool
        Whether it gives only the year, so that each time is a first of January.
    fault : str
        Why the column could not be read; ``times`` is then empty.
    """

    name: str
    rows: Ints
    times: Floats
    dated: bool = True
    yearly: bool = False
    fault: str = ""


def read_timeline(roles: Roles, dialect: Dialect, notes: list[str]) -> RecordTimes | None:
    """Read the stated column of times, or else the first likely one that is not constant.

    The columns that it uses are added to ``roles.found``.
    """
    table = roles.table
    if "time" in roles.found:
        return None if roles.found["time"] is None else _read(roles, dialect, notes)
    for column in _likely_columns(roles):
        trial, said = Roles(table, roles.found | {"time": column}), list[str]()
        try:
            timeline = _read(trial, dialect, said)
        except DataError as error:
            if roles.is_dated(column) or _is_years(table, column):
                return RecordTimes(table.label(column), table.rows, np.empty(0), fault=str(error))
            continue
        steps = np.diff(timeline.times)
        # An age that goes up and down is more likely when each run reached its maximum.
        if steps.any() and (timeline.dated or ((steps >= 0).all() and np.median(steps) > 0)):
            roles.found |= trial.found
            notes += said
            return timeline
    return None


def _likely_columns(roles: Roles) -> list[int]:
    table, free = roles.table, roles.numeric(roles.free(*Meaning)[:50])
    dates = [i for i in free if roles.is_dated(i)]
    years = [i for i in free if _is_years(table, i)]
    return list(dict.fromkeys([*dates, *years, *roles.numeric(roles.free(Meaning.AGE))]))


def _is_years(table: Table, column: int) -> bool:
    """Tell "year" and "water year" from "storms per year"."""
    return is_year(table.names[column]) and len(fold(table.names[column]).split()) <= 2


def _read(roles: Roles, dialect: Dialect, notes: list[str]) -> RecordTimes:
    table, column = roles.table, roles.found["time"]
    assert column is not None
    name, cells = table.label(column), time_cells(roles, column, slice(None), table.locate, notes)
    if cells.missing.any():
        raise DataError(f"{table.locate(int(cells.missing.argmax()))}: the value has no {name!r}.")
    if _is_years(table, column) and not holds_dates(cells):
        return _from_years(roles, name, read_numbers([cells], dialect, notes)[0], dialect)
    times, measure, _ = read_times(cells, name, np.zeros(len(table), int), [], dialect, notes)
    if measure is None:
        return RecordTimes(name, table.rows, times, dated=False)
    if measure == "years":
        return _from_years(roles, name, times / TICKS, dialect)
    return _refined(
        roles, RecordTimes(name, table.rows, times / TICKS), ("hours", "minutes"), dialect
    )


def _from_years(roles: Roles, name: str, years: Floats, dialect: Dialect) -> RecordTimes:
    rows = roles.table.rows
    if (years % 1).any():
        return RecordTimes(name, rows, (years - 1970) * YEAR)
    months = _part(roles, "months", dialect) if _repeats(years) else None
    since = 12 * (years - 1970) + (0 if months is None else months - 1)
    days = since.astype(np.int64).astype("datetime64[M]").astype("datetime64[D]").astype(float)
    timeline = RecordTimes(name, rows, days, yearly=months is None)
    return timeline if months is None else _refined(roles, timeline, tuple(_DAYS_IN), dialect)


def _refined(
    roles: Roles, timeline: RecordTimes, measures: tuple[str, ...], dialect: Dialect
) -> RecordTimes:
    """Add ever finer parts of the date from their own columns, for as long as times repeat."""
    for measure in measures:
        if not _repeats(timeline.times) or (part := _part(roles, measure, dialect)) is None:
            break
        elapsed = (part - (measure == "days")) * _DAYS_IN[measure]
        timeline = replace(timeline, times=timeline.times + elapsed)
    return timeline


def _part(roles: Roles, measure: str, dialect: Dialect) -> Floats | None:
    """The numbers in the column that is called just "month", "day" or the like."""
    table = roles.table
    for column in roles.numeric(roles.free(Meaning.AGE)):
        if time_measure(table.names[column]) == measure and " " not in fold(table.names[column]):
            part = read_numbers([table.column_cells(column)], dialect, [])[0]
            if not np.isnan(part).any():
                roles.found[measure] = column
                return part
    return None


def _repeats(times: Floats) -> bool:
    return len(np.unique(times)) < len(times)
