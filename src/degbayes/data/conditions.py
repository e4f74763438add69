"""Stresses and thresholds, from the rows that give them to the units that they belong to."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from degbayes.data.histories import Histories
from degbayes.data.spelling import count
from degbayes.data.table import Floats, Ints, Mask, Table, TableCells
from degbayes.data.vocabulary import fold
from degbayes.errors import DataError

_COLDEST_KELVIN = 200


class Condition(NamedTuple):
    """A column of numbers about the units; NaN where a cell is blank."""

    name: str
    cells: TableCells
    values: Floats


def unit_thresholds(column: Condition, owner: Ints, units: int) -> Floats:
    """Return each unit's one threshold; ``owner`` is each row's unit, or -1 to leave it out."""
    low, high = _extremes(column, owner, units, "threshold")
    if (low != high).any():
        given = (owner == (low != high).argmax()) & ~np.isnan(column.values)
        first = column.values[given.argmax()]
        raise column.cells.error(
            given & (column.values != first),
            f"the threshold {{}} in {column.name!r} differs from the unit's {first:.12g} above. "
            "Give each unit one threshold.",
        )
    return low


def check_scale(column: Condition, table: Table, index: int) -> None:
    """Refuse temperatures that would pass for Celsius once their unit of measure is dropped."""
    cells = column.cells
    first = int(cells.missing.argmin())
    written = " ".join([cells.text.iloc[first], *table.measures[index : index + 1]])
    scale = re.search(r"(?:(?:[°º]|deg) ?F|℉|[\d (\[°]K)[)\]]?$", written.strip())
    if scale is None:
        return
    letter, word = ("k", "kelvin") if "K" in scale[0] else ("f", "fahrenheit")
    named = {letter, word, f"deg{letter}"}.intersection(fold(column.name).split())
    if not named and (letter == "f" or np.fmin.reduce(column.values) < _COLDEST_KELVIN):
        raise DataError(
            f"{cells.locate(first)}: {column.name!r} is in {word.title()}, but a temperature's "
            f"scale is taken from its column's name. Call the column '{column.name}_{letter}'."
        )


def unit_histories(
    columns: Sequence[Condition], owner: Ints, time: Floats, units: int, notes: list[str]
) -> Histories:
    """Turn stresses on rows into spells; a value holds over the interval that ends at its row."""
    columns = [_spread_over_groups(column, owner, units, notes) for column in columns]
    names = tuple(column.name for column in columns)
    bounds = np.array([_extremes(column, owner, units, "stress") for column in columns])
    low, varies = bounds[:, 0].T, (bounds[:, 0] != bounds[:, 1]).T
    until = np.zeros(units)
    np.fmax.at(until, owner[owner >= 0], time[owner >= 0])
    if not varies.any():
        return Histories(names, np.arange(units + 1), np.zeros(units), np.array(low), until)

    for column, changing in zip(columns, varies.T, strict=True):
        loose = (owner >= 0) & changing[owner] & np.isnan(time) & ~np.isnan(column.values)
        if loose.any():
            raise column.cells.error(loose, "the stress {} has no time. Fill in the time.")
    time = np.nan_to_num(time)
    rows = np.flatnonzero(owner >= 0)
    rows = rows[np.lexsort((time[rows], owner[rows]))]
    starts = np.flatnonzero(_differs(owner[rows]) | _differs(time[rows]))
    unit, end = owner[rows[starts]], time[rows[starts]]
    counted = (end > 0) | np.append(unit[1:] != unit[:-1], True)

    values = low[unit]
    for index in np.flatnonzero(varies.any(axis=0)):
        changing = varies[unit, index]
        own = _filled(columns[index], rows, starts, unit, changing & counted, notes)
        values[changing, index] = own[changing]
    unit, end, values = unit[counted], end[counted], values[counted]
    first = _differs(unit)
    begins = first | _differs(values).any(axis=1)
    since = np.where(first, 0.0, np.roll(end, 1))
    sizes = np.bincount(unit[begins], minlength=units)
    if changed := int((sizes > 1).sum()):
        notes.append(
            f"Stresses change within {count(changed, 'unit')}: the value on a row holds from the "
            "unit's previous row, or age 0, up to that row's time, and the last one holds on."
        )
    return Histories(names, np.append(0, np.cumsum(sizes)), since[begins], values[begins], until)


def _differs(values: Floats | Ints) -> Mask:
    """Tell where an entry differs from the one before it, as the first does."""
    differs = np.ones(values.shape, bool)
    differs[1:] = values[1:] != values[:-1]
    return differs


def _extremes(column: Condition, owner: Ints, units: int, what: str) -> tuple[Floats, Floats]:
    given = (owner >= 0) & ~np.isnan(column.values)
    whose, values = owner[given], column.values[given]
    low, high = np.full(units, np.inf), np.full(units, -np.inf)
    np.minimum.at(low, whose, values)
    np.maximum.at(high, whose, values)
    if np.isinf(low).any():
        row = int((owner == np.isinf(low).argmax()).argmax())
        raise DataError(
            f"{column.cells.locate(row)}: the unit has no {what} in {column.name!r}. "
            "Fill it in on at least one of the unit's rows."
        )
    return low, high


def _spread_over_groups(column: Condition, owner: Ints, units: int, notes: list[str]) -> Condition:
    """Carry down a stress that heads each group of units, as cells merged across them leave it."""
    rows = np.flatnonzero(owner >= 0)
    given = ~np.isnan(column.values[rows])
    if given.all() or not given[0]:
        return column
    firsts = np.sort(np.unique(owner[rows], return_index=True)[1])
    heads = np.flatnonzero(given[firsts])
    # A blank beside a unit that has a value to itself is more likely an omission.
    if len(heads) < 2 or np.diff(heads, append=units).min() < 2:
        return column
    of_unit = np.empty(units)
    above = heads[np.searchsorted(heads, np.arange(units), side="right") - 1]
    of_unit[owner[rows[firsts]]] = column.values[rows[firsts[above]]]
    if (given & (column.values[rows] != of_unit[owner[rows]])).any():
        return column
    notes.append(f"Stresses in {column.name!r} were carried down to the units that have none.")
    return column._replace(values=of_unit[owner])


def _filled(
    column: Condition, rows: Ints, starts: Ints, unit: Ints, needed: Mask, notes: list[str]
) -> Floats:
    """Return one value for each of a unit's times, with a blank taking the value before it."""
    values = np.fmin.reduceat(column.values[rows], starts)
    if (clash := needed & (values < np.fmax.reduceat(column.values[rows], starts))).any():
        at = int(clash.argmax())
        together = rows[starts[at] : np.append(starts, len(rows))[at + 1]]
        raise DataError(
            f"{column.cells.locate(together[-1])}: {column.name!r} has two values at one time. A "
            "value holds up to its row's time, so give the new one on a later row."
        )
    blank = np.isnan(values)
    values = values[np.maximum.accumulate(np.where(blank & ~_differs(unit), 0, range(len(unit))))]
    if (unknown := needed & np.isnan(values)).any():
        raise DataError(
            f"{column.cells.locate(rows[starts[unknown.argmax()]])}: {column.name!r} is blank, "
            "and the unit has several values later. Fill in the stress up to this time."
        )
    if (needed & blank).any():
        notes.append(f"Stresses left blank in {column.name!r} were filled from the row before.")
    return values
