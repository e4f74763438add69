"""The cells of a table of failures to the ages between which each unit failed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from degbayes.data.numerals import Dialect
from degbayes.data.origins import TICKS, Origins
from degbayes.data.spelling import AFTER, BEFORE, ENDLESS, count
from degbayes.data.statuses import Mark, read_marks
from degbayes.data.strings import matches
from degbayes.data.table import Floats, Ints, Mask, TableCells
from degbayes.data.times import read_times
from degbayes.errors import DataError

_AGES = ("time", "lower", "upper")


class Lives(NamedTuple):
    """For each row: its two ages, its age 0 if dates gave it, and its other numbers by role."""

    lower: Floats
    upper: Floats
    origins: Origins | None
    numbers: dict[str, Floats]


def read_lives(
    cells: Mapping[str, TableCells],
    labels: Mapping[str, str],
    failed: tuple[str, ...],
    dialect: Dialect,
    notes: list[str],
    starts: Origins | None,
    inspected: Mask,
    flags: bool,
) -> Lives:
    """Read the columns of a table of failures.

    Parameters
    ----------
    cells, labels : mapping
        The columns and their names, by role.
    failed : tuple of str
        The statuses that mean failed, if the user said.
    dialect : Dialect
        How numbers and dates are written.
    notes : list of str
        Guesses are added to it.
    starts : Origins or None
        Each row's age 0 according to its readings, or NaN.
    inspected : ndarray of bool
        The rows whose units have readings, and so need no time while they are running.
    flags : bool
        Whether the command's flags apply to this table.
    """
    cells = dict(cells)
    marks = np.full(len(inspected), Mark.BLANK, np.int8)
    if "status" in cells:
        marks = read_marks(cells["status"], labels["status"], failed, notes, flags)
    written = dict(cells)
    if "time" in cells:
        cells["time"], signs = _without_signs(cells["time"], notes)
    else:
        upper = cells["upper"]
        cells["upper"] = replace(upper, text=upper.text.mask(matches(upper.text, ENDLESS), ""))
    ages, origins, numbers = _ages(cells, labels, dialect, notes, starts, inspected)
    for role, values in ages.items():
        if (faulty := values < 0).any():
            raise written[role].error(faulty, "{} gives a negative age. Correct it.")
    if "time" in ages:
        marks = _settled(marks, signs, np.isnan(ages["time"]), written, notes)
        lower, upper_age = _from_times(ages["time"], marks, inspected, written["time"])
    else:
        lower, upper_age = _from_bounds(ages["lower"], ages["upper"], marks, inspected, written)
    if (faulty := upper_age == 0).any():
        raise written["time" if "time" in ages else "upper"].error(
            faulty,
            "{} is a failure at age 0. Correct it, or remove the unit. If the rows are readings "
            "and not failures, their column of levels is missing or empty.",
        )
    return Lives(lower, upper_age, origins, numbers)


def _without_signs(cells: TableCells, notes: list[str]) -> tuple[TableCells, Ints]:
    """Take the signs off 500+, >500 and <500, and say what each meant."""
    running = matches(cells.text, rf"{AFTER}.*\d.*|.*\d.*\+")
    found = matches(cells.text, rf"{BEFORE}.*\d.*")
    signs = np.select([running, found], [Mark.RUNNING, Mark.FOUND_FAILED], Mark.BLANK)
    if running.any():
        notes.append(f"Took {count(int(running.sum()), 'time')} with + or > as still running.")
    if found.any():
        notes.append(f"Took {count(int(found.sum()), 'time')} with < as found failed.")
    bare = cells.text.str.replace(rf"^(?:{AFTER}|{BEFORE})|\+$", "", regex=True).str.strip()
    return replace(cells, text=cells.text.mask(running | found, bare)), signs


def _ages(
    cells: Mapping[str, TableCells],
    labels: Mapping[str, str],
    dialect: Dialect,
    notes: list[str],
    starts: Origins | None,
    inspected: Mask,
) -> tuple[dict[str, Floats], Origins | None, dict[str, Floats]]:
    timed = [role for role in (*_AGES, "start") if role in cells]
    others = [role for role in cells if role not in (*timed, "unit", "status")]
    # As one column, they share the order of day and month and the unit of measure.
    stacked = TableCells.stack([cells[role] for role in timed])
    times, measure, values = read_times(
        stacked,
        labels[timed[0]],
        np.arange(len(stacked.text)),
        [cells[role] for role in others],
        dialect,
        notes,
    )
    ages = dict(zip(timed, times.reshape(len(timed), -1), strict=True))
    numbers = dict(zip(others, values, strict=True))
    origin = ages.pop("start", np.full(len(inspected), np.nan))
    if measure is None:
        if "start" in cells:
            raise cells[timed[0]].error(~cells[timed[0]].missing, "{} is not a date. Correct it.")
        return ages, None, numbers
    if starts is not None and starts.measure == measure:
        origin = np.where(np.isnan(origin), starts.instants, origin)
    if np.isnan(origin).any():
        raise DataError(
            f"{cells[timed[0]].locate(int(np.isnan(origin).argmax()))}: {labels[timed[0]]!r} holds "
            "dates, but nothing says when the unit was new. Give that date in a column called "
            "'start', or give ages."
        )
    if "start" in cells:
        notes.append(f"Ages are in {measure} since each unit's {labels['start']!r}.")
    ages = {role: (instants - origin) / TICKS for role, instants in ages.items()}
    return ages, Origins(measure, origin), numbers


def _settled(
    marks: Ints, signs: Ints, timeless: Mask, cells: Mapping[str, TableCells], notes: list[str]
) -> Ints:
    """Combine the status with the signs on the times, and give the blanks their meaning."""
    if "status" not in cells:
        if not signs.any():
            notes.append("With no status, every time is taken as an exact failure.")
        return np.where((signs == Mark.BLANK) & ~timeless, Mark.FAILED, signs)
    status = cells["status"]
    clash = (signs > 0) & (marks > 0) & ((signs == Mark.RUNNING) != (marks == Mark.RUNNING))
    if clash.any():
        raise status.error(clash, "the status {} contradicts the sign on the time. Correct one.")
    marks = np.where(signs > 0, signs, marks)
    running, failed = (marks == Mark.RUNNING).any(), (marks >= Mark.FAILED).any()
    blank = (marks == Mark.BLANK) & ~timeless
    # A blank is the opposite of the only mark in use, unless that mark is a 0 or a no.
    denied = matches(status.text, "(?i:0(?:[.,]0*)?|no?|false)").any()
    unclear = (marks == Mark.UNKNOWN) | (blank & ((running == failed) | denied))
    if (unclear := unclear | (blank & ~matches(status.text, "-*|[\N{EN DASH}\N{EM DASH}]"))).any():
        raise status.error(unclear, "the status {} says nothing. Write failed or running.")
    if blank.any():
        notes.append(f"A blank status is taken as {'failed' if running else 'running'}.")
    return np.where(blank, Mark.FAILED if running else Mark.RUNNING, marks)


def _from_times(
    time: Floats, marks: Ints, inspected: Mask, cells: TableCells
) -> tuple[Floats, Floats]:
    failed = marks >= Mark.FAILED
    if (faulty := np.isnan(time) & (failed | ~inspected)).any():
        raise DataError(
            f"{cells.locate(int(faulty.argmax()))}: the time is missing. Give the time at which "
            "the unit failed, or at which it was last known to be running."
        )
    lower = np.where(marks == Mark.FOUND_FAILED, 0.0, np.nan_to_num(time))
    return lower, np.where(failed, time, np.inf)


def _from_bounds(
    lower: Floats, upper: Floats, marks: Ints, inspected: Mask, cells: Mapping[str, TableCells]
) -> tuple[Floats, Floats]:
    if (faulty := np.isnan(lower) & np.isnan(upper) & ~inspected).any():
        raise DataError(
            f"{cells['lower'].locate(int(faulty.argmax()))}: both ages are missing. "
            "Fill in at least one."
        )
    if (faulty := lower > upper).any():
        raise cells["upper"].error(
            faulty,
            "the upper age {} is below the lower. Correct it; leave it blank for a running unit.",
        )
    running = marks == Mark.RUNNING
    if (faulty := (running & (lower < upper)) | ((marks >= Mark.FAILED) & np.isnan(upper))).any():
        raise cells["status"].error(
            faulty,
            "the status {} contradicts the ages. A failed unit has an upper age, and a running "
            "one has none.",
        )
    lower = np.nan_to_num(np.where(running, np.fmax(lower, upper), lower))
    return lower, np.where(running | np.isnan(upper), np.inf, upper)
