"""Finding the cells of each reading in a long or a wide table."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
import pandas as pd

from degbayes.data.dates import holds_dates, mostly
from degbayes.data.records import Columns
from degbayes.data.roles import Roles
from degbayes.data.spelling import DATE, NUMBER
from degbayes.data.statuses import looks_like_status
from degbayes.data.table import SAMPLE_ROWS, Ints, Table, TableCells
from degbayes.data.units import ONLY_UNIT, read_units
from degbayes.data.vocabulary import Meaning, is_quantity, is_start, is_summary, speaks_of_age
from degbayes.errors import DataError


class TableLayout(StrEnum):
    """How the readings are arranged in a table."""

    LONG = "long"
    COLUMN_PER_UNIT = "column-per-unit"
    ROW_PER_UNIT = "row-per-unit"


@dataclass(frozen=True, eq=False)
class TableEntries:
    """One entry for each place where the table has room for a reading.

    Attributes
    ----------
    units : tuple of str
        Unit names, in order.
    owner : ndarray
        Each entry's unit, or -1 if its row names none.
    time, level : TableCells
        Each entry's cells, not yet read.
    positions : slice or ndarray
        Each entry's row of the table.
    columns : Columns
        What the table calls the three roles.
    layout : TableLayout
        How the table was arranged.
    start : (str, TableCells) or None
        A column of the dates on which the units were new, and its name.
    """

    units: tuple[str, ...]
    owner: Ints
    time: TableCells
    level: TableCells
    positions: slice | Ints
    columns: Columns
    layout: TableLayout
    start: tuple[str, TableCells] | None = None


def arrange(roles: Roles, layout: TableLayout | None, notes: list[str]) -> TableEntries:
    """Pair each level with its unit and its time, in the stated layout or the one that shows."""
    table = roles.table
    times = (
        {}
        if roles.found.keys() & {"time", "level"}
        else time_headers(table, layout is TableLayout.ROW_PER_UNIT)
    )
    if layout is TableLayout.ROW_PER_UNIT or (layout is None and _has_row_per_unit(roles, times)):
        return _row_per_unit(roles, times, notes)
    if layout is None and not (any(table.names) or table.numeric[0] or roles.repeats(0)):
        raise DataError(
            f"{table.source}, row {table.rows[0]}: this could be a header of times or a reading. "
            "Pass --layout row-per-unit or --layout long."
        )
    if layout is TableLayout.COLUMN_PER_UNIT:
        roles.found["unit"] = None
    roles.by_name()
    if layout is not TableLayout.LONG and roles.found.get("unit") is None:
        axis, columns = _unit_columns(roles)
        if layout is TableLayout.COLUMN_PER_UNIT or _are_units(roles, axis, columns):
            return _column_per_unit(roles, axis, columns, notes)
    return _long(roles, notes)


def _locator(table: Table, rows: Ints, units: tuple[str, ...], owner: Ints) -> Callable[[int], str]:
    def locate(entry: int) -> str:
        unit = f", unit {units[owner[entry]]}" if owner[entry] >= 0 else ""
        return f"{table.source}, row {rows[entry]}{unit}"

    return locate


def _note_unused(table: Table, used: set[int | None], notes: list[str], verb: str) -> None:
    unused = [
        i for i, name in enumerate(table.names) if i not in used and (name or table.numeric[i])
    ]
    if unused:
        notes.append(f"{verb} {table.listing(unused)}.")
    if marking := [i for i in unused[:50] if looks_like_status(table, i)]:
        notes.append(
            f"Skipped {table.listing(marking)}, which may mark failures; "
            "name it with --status to use it."
        )


def _long(roles: Roles, notes: list[str]) -> TableEntries:
    table = roles.table
    unit, time, level = roles.complete()
    columns = Columns(None if unit is None else table.label(unit), *map(table.label, (time, level)))
    where = f"the time is {columns.time!r} and the level is {columns.level!r}."
    units: tuple[str, ...] = (ONLY_UNIT,)
    if unit is None:
        notes.append(f"All readings are of one unit; {where}")
        owner = np.zeros(len(table), np.int64)
    else:
        notes.append(f"The unit is {columns.unit!r}, {where}")
        owner, units = read_units(table.column_cells(unit), notes)
    locate = _locator(table, table.rows, units, owner)
    times = time_cells(roles, time, slice(None), locate, notes)
    start = _start(roles, locate) if holds_dates(times) else None
    _note_unused(table, set(roles.found.values()), notes, "Not used:")
    levels = table.column_cells(level, locate)
    return TableEntries(units, owner, times, levels, slice(None), columns, TableLayout.LONG, start)


def _start(roles: Roles, locate: Callable[[int], str]) -> tuple[str, TableCells] | None:
    table = roles.table
    for column in roles.free(*Meaning):
        if is_start(table.names[column]) and "entry" not in table.names[column].lower():
            cells = table.column_cells(column, locate)
            if holds_dates(cells):
                roles.found["start"] = column
                return table.label(column), cells
    return None


def time_cells(
    roles: Roles, column: int, rows: slice | Ints, locate: Callable[[int], str], notes: list[str]
) -> TableCells:
    """Return the cells of the time, with the time of day if that has a column of its own."""
    table = roles.table
    cells = table.cells(table.at[rows, column], locate)
    for other in roles.free(Meaning.AGE):
        clock = table.cells(table.at[rows, other], locate)
        if holds_dates(cells) and not mostly(cells, ".*:.*") and mostly(clock, r"\d\d?:\d\d.*"):
            notes.append(f"The time of day is {table.label(other)!r}.")
            roles.found["time of day"] = other
            joined = cells.text + " " + clock.text
            return replace(cells, text=cells.text.mask(~cells.missing & ~clock.missing, joined))
    return cells


def time_headers(table: Table, stated: bool = False) -> dict[int, str]:
    """Find the headers that are times, such as 250, "250 h" or a date, and the time in each.

    If the layout is stated, any one prefix will do, as in "X250".
    """
    by_wording: dict[str, dict[int, str]] = {}
    by_prefix: dict[str, dict[int, str]] = {}
    for column, name in enumerate(table.names):
        if re.fullmatch(f"{NUMBER}|{DATE}", name):
            by_wording.setdefault("", {})[column] = name
        elif found := re.fullmatch(rf"(\D*?)(?=\d)({NUMBER})(\D*)", name):
            wording = f"{found[1]} {found[3]}".lower()
            if speaks_of_age(found[1], found[3]):
                by_wording.setdefault(wording.removesuffix("s"), {})[column] = found[2]
            elif stated and not found[3]:
                by_prefix.setdefault(found[1], {})[column] = found[2]
    if not by_wording:
        by_wording = {prefix: times for prefix, times in by_prefix.items() if len(times) > 1}
    bare = by_wording.pop("", {})
    if len(by_wording) > 1:  # Days beside weeks, or a column of times for each unit.
        return {}
    return dict(sorted((bare | next(iter(by_wording.values()), {})).items()))


def _has_row_per_unit(roles: Roles, times: dict[int, str]) -> bool:
    table = roles.table
    others = [column for column in range(table.width) if column not in times]
    if len(times) < 2 or not others:
        return False
    axes = (Meaning.AGE, Meaning.DATE, Meaning.LEVEL)
    if any(table.numeric[i] and (roles.meanings[i] in axes or roles.is_dated(i)) for i in others):
        return False
    labels = roles.free(Meaning.UNIT, Meaning.LABEL)
    if "unit" in roles.found or labels or not table.numeric[others[0]]:
        return True
    if all(re.fullmatch(DATE, time) for time in times.values()):
        return True
    raise DataError(
        f"{table.source} has numbers both along its header and down its first column, and either "
        "could be the times. Pass --layout column-per-unit or --layout row-per-unit."
    )


def _row_per_unit(roles: Roles, times: dict[int, str], notes: list[str]) -> TableEntries:
    table = roles.table
    others = [column for column in range(table.width) if column not in times]
    if not times or not others:
        raise DataError(
            f"{table.source}: --layout row-per-unit needs a column of unit names and a header of "
            "times in one unit of measure, and takes no --time or --level."
        )
    named = roles.free(Meaning.UNIT) + roles.free(Meaning.LABEL)
    worded = [column for column in roles.free(Meaning.UNKNOWN) if not table.numeric[column]]
    unit = roles.found.get("unit")
    if unit is None:
        unit = next(column for column in named + worded + others if column not in times)
    notes.append(f"Each row is a unit, named in {table.label(unit)!r}; the header gives the times.")
    _note_unused(table, {unit, *times}, notes, "Skipped what has no time in its header:")
    owner, units = read_units(table.column_cells(unit), notes)
    owner, positions = np.tile(owner, len(times)), np.tile(np.arange(len(table)), len(times))
    locate = _locator(table, table.rows[positions], units, owner)
    text = pd.Series(list(times.values()), dtype="str").repeat(len(table)).reset_index(drop=True)
    # A header of a workbook or a data frame that reads as a plain number was stored as one.
    typed = text.str.fullmatch(r"[\d.]+").to_numpy(dtype=bool) & (table.separator is None)
    header = f"{table.source}, row {table.header_row}" if table.header_row else table.source
    levels = table.cells(table.at[:, list(times)].ravel("F"), locate)
    columns = Columns(unit=table.label(unit))
    cells = TableCells(text, typed, lambda _: header)
    return TableEntries(units, owner, cells, levels, positions, columns, TableLayout.ROW_PER_UNIT)


def _unit_columns(roles: Roles) -> tuple[int, list[int]]:
    """Return the column that a wide table's units would share, and the columns of those units."""
    table = roles.table
    first = next(iter(roles.numeric(list(range(min(table.width, 10))))), 0)
    axis = roles.found.get("time", roles.found.get("level", first))
    assert axis is not None
    values, _ = table.kinds(slice(SAMPLE_ROWS))
    columns = [
        column
        for column in roles.free(Meaning.UNKNOWN, Meaning.UNIT, Meaning.LABEL, Meaning.LEVEL)
        if column != axis
        and (table.numeric[column] or values[:, column].any() or _is_tag(table.names[column]))
        and not is_summary(table.names[column])
        and not roles.is_unnamed_index(column)
        and (roles.meanings[column] is not Meaning.LABEL or re.search(r"\d", table.names[column]))
    ]
    return axis, columns


def _is_tag(name: str) -> bool:
    """Tell whether a name is like "7", "B", "S-12" or "Pump C"."""
    return re.search(r"\d|(?:^|[ _-])[A-Z](?:$|[ _])", name) is not None


def _are_units(roles: Roles, axis: int, columns: list[int]) -> bool:
    """Tell whether some columns are units of one kind, not different quantities."""
    table = roles.table
    names = [table.names[column] for column in columns]
    if len(names) < 2 or not all(names) or "level" in roles.found:
        return False
    if any(table.numeric[i] and _is_tag(table.names[i]) for i in roles.free(Meaning.AGE)):
        return False
    if "time" not in roles.found and (_is_tag(table.names[axis]) or not all(map(_is_tag, names))):
        return False
    if len({re.sub(r"\d+|(?<![^\W_])[A-Z](?![^\W_])", "", name) for name in names}) == 1:
        return True
    if any(map(is_quantity, names)) or roles.repeats(axis):
        return False
    if not table.numeric[columns].all():
        return False
    if all(map(_is_tag, names)):
        return True
    # Plain words must be several, with readings of one size, to pass for names.
    sizes = [roles.rough(column).abs().max() for column in columns]
    return len(columns) > 2 and axis < columns[0] and bool(np.max(sizes) <= 5 * np.min(sizes))


def _column_per_unit(roles: Roles, axis: int, columns: list[int], notes: list[str]) -> TableEntries:
    table = roles.table
    names = [table.names[column] for column in columns]
    if not names or not all(names) or len(set(names)) < len(names):
        raise DataError(
            f"{table.source} needs a column of times, and for each unit a column with a name of "
            "its own. Check the header, or pass --layout long."
        )
    of_levels = roles.found.get("level") == axis or (
        "time" not in roles.found and roles.meanings[axis] is Meaning.LEVEL
    )
    role = "level" if of_levels else "time"
    notes.append(f"Each column is a unit; the {role} is {table.label(axis)!r}.")
    header = TableCells(pd.Series(names, dtype="str"), np.zeros(len(names), bool), table.locate)
    owner, units = read_units(header, notes)
    positions = np.tile(np.arange(len(table)), len(columns))
    owner, rows = np.repeat(owner, len(table)), table.rows[positions]
    locate = _locator(table, rows, units, owner)
    shared = time_cells(roles, axis, positions, locate, notes)
    own = table.cells(table.at[:, columns].ravel("F"), locate)
    _note_unused(
        table, {axis, *columns, *roles.found.values()}, notes, "Skipped what is not a unit:"
    )
    if of_levels:  # A blank time is then a level that the unit did not reach.
        shared = replace(shared, text=shared.text.mask(own.missing, ""))
        named = Columns(None, level=table.label(axis))
        return TableEntries(
            units, owner, own, shared, positions, named, TableLayout.COLUMN_PER_UNIT
        )
    named = Columns(None, time=table.label(axis))
    return TableEntries(units, owner, shared, own, positions, named, TableLayout.COLUMN_PER_UNIT)
