"""Failures marked on the rows of a table of readings."""

import numpy as np

from degbayes.data.statuses import Mark
from degbayes.data.table import Floats, Ints, Mask, TableCells


def marked_failures(
    cells: TableCells, marks: Ints, owner: Ints, time: Floats, taken: Mask, units: int
) -> tuple[Floats, Floats, Ints]:
    """Return the ages between which each unit failed, and the entry that says so.

    ``owner`` is each entry's unit, or -1 to leave it out, and ``taken`` marks the readings.
    """
    failed = marks >= Mark.FAILED
    if (faulty := failed & np.isnan(time)).any():
        raise cells.error(faulty, "the row is marked {} but has no time. Fill in the time.")
    if (faulty := failed & (owner < 0)).any():
        raise cells.error(faulty, "the row is marked {} but has no unit. Fill in the unit's name.")
    timed = (owner >= 0) & ~np.isnan(time)
    upper = np.full(units, np.inf)
    np.minimum.at(upper, owner[failed], time[failed])
    end = upper[owner]
    seen = timed & (time < end) & (taken | (marks != Mark.UNKNOWN))
    lower = np.full(units, -np.inf)
    np.maximum.at(lower, owner[seen], time[seen])

    first = failed & (time == end)
    read_later = np.bincount(owner[taken & (time > end)], minlength=units) > 0
    if (faulty := first & (np.isinf(lower) & read_later)[owner]).any():
        raise cells.error(
            faulty,
            "the unit is marked {} from its first row on, yet has later readings. "
            "Mark only the row at whose time it failed.",
        )
    if (faulty := first & (time == 0)).any():
        raise cells.error(faulty, "the unit is marked {} at age 0. Correct it, or remove the unit.")
    exact = np.bincount(owner[first & (marks == Mark.FAILED)], minlength=units) > 0
    revived = timed & (marks == Mark.RUNNING) & ((time > end) | ((time == end) & ~exact[owner]))
    if revived.any():
        raise cells.error(
            revived,
            "the unit is marked {} after it failed. "
            "Correct the status, or give a repaired unit a new name.",
        )
    entry = np.zeros(units, np.int64)
    for rows in (owner >= 0, seen & (time == lower[owner]), first):
        entry[owner[rows]] = np.flatnonzero(rows)
    return np.where(exact, upper, np.maximum(lower, 0.0)), upper, entry
