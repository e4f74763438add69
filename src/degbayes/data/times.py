"""Cells to ages or instants, whichever way they are written."""

from collections.abc import Sequence

import numpy as np

from degbayes.data.dates import holds_dates, mostly, numbers_as_dates, read_dates, read_durations
from degbayes.data.numerals import Dialect, read_numbers
from degbayes.data.origins import TICKS
from degbayes.data.spelling import CLOCK
from degbayes.data.table import Floats, Ints, TableCells


def read_times(
    cells: TableCells,
    name: str,
    owner: Ints,
    others: Sequence[TableCells],
    dialect: Dialect,
    notes: list[str],
) -> tuple[Floats, str | None, list[Floats]]:
    """Read a column of times, and the columns of numbers that share its decimal mark.

    Returns
    -------
    times : ndarray
        Ages, or instants in ticks; NaN where a cell is missing.
    measure : {"days", "years", None}
        For instants, what ``TICKS`` of them make.
    numbers : list of ndarray
        The other columns.
    """
    calendar = None
    if holds_dates(cells):
        times, calendar = read_dates(cells, dialect.dates, notes)
        numbers = read_numbers(others, dialect, notes)
    elif mostly(cells, CLOCK):
        times, numbers = read_durations(cells, owner, notes), read_numbers(others, dialect, notes)
    else:
        times, *numbers = read_numbers([cells, *others], dialect, notes)
        times, calendar = numbers_as_dates(times, name, cells)
    if calendar is None:
        return times, None, numbers
    return np.round((times - calendar.epoch) * (TICKS / calendar.ticks)), calendar.unit, numbers
