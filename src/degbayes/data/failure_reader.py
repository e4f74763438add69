"""A file or a data frame to checked records of failures."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from degbayes.data.conditions import Condition, check_scale, unit_histories
from degbayes.data.failure_columns import FailureColumns
from degbayes.data.failures import Failures
from degbayes.data.lives import read_lives
from degbayes.data.mixtures import with_compound_unit
from degbayes.data.numerals import Dialect
from degbayes.data.options import (
    TableOptions,
    dialect_of,
    find_column,
    shared_options,
    stated_columns,
    stated_names,
    stress_names,
)
from degbayes.data.records import Inspections
from degbayes.data.sources import read_table
from degbayes.data.spelling import count
from degbayes.data.statuses import split_status
from degbayes.data.table import MAX_ROWS, Floats, Ints, Table, TableCells
from degbayes.data.units import name_order, read_units
from degbayes.data.vocabulary import summaries
from degbayes.errors import DataError

_GLANCE_ROWS = 5000


def read_failures(
    source: str | Path | pd.DataFrame | Failures,
    *,
    unit: str | None = None,
    time: str | None = None,
    status: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    stresses: Sequence[str] = (),
    **written: Unpack[TableOptions],
) -> Failures:
    """Read and check a table of failure times, with a row for each unit.

    Whatever is not stated is worked out from the source, and each guess is listed in the
    result's ``notes``. Where the source leaves a doubt, the error names the remedy.

    Parameters
    ----------
    source : path, DataFrame or Failures
        Any kind of file that :func:`read_inspections` takes. Failures are returned as they are.
    unit : str, optional
        The column of names, or its position from 1. Without one, or with ``"none"``, units are
        numbered by row.
    time : str, optional
        The column of ages or end dates. ``500+`` and ``>500`` are still running at 500, and
        ``<500`` was found failed then.
    status : str, optional
        The column that says which units failed. ``"NAME=VALUE"`` also names the value that
        means failed, and ``"none"`` says that there is no such column.
    lower, upper : str, optional
        In place of ``time``, the ages between which each unit failed. A blank ``lower`` is 0,
        and a blank or infinite ``upper`` is a unit still running.
    stresses : sequence of str
        The columns of the stresses that each unit ran under.
    sheet, encoding, separator, decimal, dates : str, optional
        As for :func:`read_inspections`.

    Returns
    -------
    Failures
        An entry for each unit; a row with a count gives that many.

    Raises
    ------
    DataError
        If the source cannot be read, is ambiguous or holds a faulty row.

    Examples
    --------
    >>> read_failures(pd.DataFrame({"hours": [410, 900], "failed": [1, 0]})).upper.tolist()
    [410.0, inf]
    """
    dialect = dialect_of(written)
    if isinstance(source, Failures):
        return source
    status, failed = (None, ()) if status is None else split_status(status)
    stated = _stated(stresses, unit=unit, time=time, status=status, lower=lower, upper=upper)
    table = _table(source, stated, written)
    table, _ = with_compound_unit(table, stated.get("unit", ""))
    found = FailureColumns(table, stated_columns(table, stated)).complete()
    return _records(table, found, failed, dialect._replace(separator=table.separator), None)[0]


def holds_failures(source: object, **options: Any) -> bool:
    """Tell whether a source is a table of failure times rather than of readings.

    It is if it has a row for each unit and no column that could be a level. Only the start of a
    large text file is read. A pipe is not read at all, and gives False, as does any fault.

    Parameters
    ----------
    source : path, DataFrame, Failures or Inspections
        What to look at.
    **options
        Those of :func:`read_failures` or :func:`read_inspections`.

    Returns
    -------
    bool
        Whether :func:`read_failures` is the reader to use. It may still have doubts of its own.
    """
    if isinstance(source, Failures):
        return True
    if any(options.get(name) is not None for name in ("level", "layout", "failures")):
        return False
    try:
        if isinstance(source, pd.DataFrame):
            source = source.head(_GLANCE_ROWS)
        elif isinstance(source, str | os.PathLike) and Path(source).expanduser().is_file():
            source = os.fsdecode(source)
        else:
            return False
        given = {role: options.get(role) for role in ("unit", "time", "status", "lower", "upper")}
        if given["status"] is not None:
            given["status"] = split_status(given["status"])[0]
        stated = _stated(options.get("stresses"), **given)
        table = _table(source, stated, cast("TableOptions", options), glance=True)
        # A misspelt stress is for the reader to report.
        stated = {
            role: name
            for role, name in stated.items()
            if role in given or name.isdigit() or find_column(table, name) is not None
        }
        found = stated_columns(table, stated)
        return "lower" in found or FailureColumns(table, found).lacks_levels()
    except (DataError, OSError, RuntimeError, TypeError, ValueError):
        return False


def read_beside(
    data: Inspections, source: str | Path | pd.DataFrame, written: TableOptions
) -> tuple[Failures, Floats | None]:
    """Read the failures of units that have readings, and any thresholds in the same table."""
    wanted = _stated(data.stresses.columns if data.stresses else (), unit=data.columns.unit)
    if data.thresholds is not None:
        wanted["threshold"] = data.threshold_column
    table = _table(source, wanted, shared_options(written))
    table, _ = with_compound_unit(table, wanted.get("unit", ""))
    known = {role: find_column(table, name) for role, name in wanted.items()}
    known = {role: i for role, i in known.items() if i is not None and table.names[i]}
    found = FailureColumns(table, known, flags=False).complete()
    return _records(table, found, (), dialect_of(written)._replace(separator=table.separator), data)


def _table(
    source: str | Path | pd.DataFrame,
    expected: Mapping[str, str],
    written: TableOptions,
    glance: bool = False,
) -> Table:
    table = read_table(
        source,
        expected=expected.values(),
        glance=glance,
        # A workbook with both kinds of sheet is one of readings.
        topic="data" if glance else "failures",
        **written,
    )
    if len(table) > 1 or table.width < 4 or any(table.names) or not table.numeric.all():
        return table
    rows, lengths = np.repeat(table.rows, table.width), np.ones(table.width, np.int64)
    column = replace(table, at=table.at.T, rows=rows, lengths=lengths, names=("",))
    return column.noting("The one row of numbers is taken as a list of times.")


def _stated(stresses: Sequence[str] | None, **given: str | None) -> dict[str, str]:
    return stated_names(given) | {f"stress {name}": name for name in stress_names(stresses)}


def _records(
    table: Table,
    found: Mapping[str, int],
    failed: tuple[str, ...],
    dialect: Dialect,
    data: Inspections | None,
) -> tuple[Failures, Floats | None]:
    notes = [_describe(table, found)]
    names = _names(table, found["unit"], notes) if "unit" in found else None

    def locate(row: int) -> str:
        return table.locate(row) + ("" if names is None else f", unit {names.iloc[row]}")

    cells = {role: table.column_cells(column, locate) for role, column in found.items()}
    cells |= {
        role: replace(cells[role], kelvin=True) for role in cells if role.startswith("stress ")
    }
    labels = {role: table.label(column) for role, column in found.items()}
    starts = None
    if data is not None and data.origins is not None:
        units = pd.Index(data.units).get_indexer(
            pd.Index([""] * len(table) if names is None else names)
        )
        starts = replace(
            data.origins, instants=np.where(units >= 0, data.origins.instants[units], np.nan)
        )
    inspected = np.zeros(len(table), bool)
    if data is not None and names is not None:
        inspected = names.isin(data.units).to_numpy()
    lives = read_lives(cells, labels, failed, dialect, notes, starts, inspected, data is None)

    copies = _copies(cells.get("count"), lives.numbers.get("count"), len(table), notes)
    rows = np.repeat(np.arange(len(table)), copies)
    if names is None:
        units_named = pd.Series(np.arange(1, len(rows) + 1)).astype("str")
    else:
        units_named = _numbered(names, rows, copies, table.source)
        order = name_order(units_named, [])
        rows, units_named = rows[order], units_named.iloc[order]

    columns = [
        Condition(role.removeprefix("stress "), cells[role], values)
        for role, values in lives.numbers.items()
        if role.startswith("stress ")
    ]
    for column in columns:
        check_scale(column, table, found[f"stress {column.name}"])
    if data is not None:
        columns = _completed(columns, data, names)
    owner, ages = np.arange(len(table)), np.zeros(len(table))
    stresses = unit_histories(columns, owner, ages, len(table), notes) if columns else None
    failures = Failures(
        units=tuple(units_named.tolist()),
        lower=lives.lower[rows],
        upper=lives.upper[rows],
        rows=table.rows[rows],
        stresses=stresses and stresses.take(rows),
        time=labels.get("time", labels.get("upper", "time")),
        source=table.source,
        notes=(*table.notes, *dict.fromkeys(notes)),
        origins=lives.origins and lives.origins.take(rows),
        named=names is not None,
    )
    thresholds = lives.numbers.get("threshold")
    return failures, None if thresholds is None else thresholds[rows]


def _describe(table: Table, found: Mapping[str, int]) -> str:
    said = {"lower": "the lower age", "upper": "the upper age"}
    parts = [
        f"{said.get(role, f'the {role}')} is {table.label(found[role])!r}"
        for role in ("unit", "start", "time", "lower", "upper", "count")
        if role in found
    ]
    text = ", ".join(parts if "unit" in found else ["units are numbered by row", *parts])
    unused = [i for i, name in enumerate(table.names) if name and i not in found.values()]
    rest = f"; not used: {table.listing(unused)}" if unused else ""
    return f"{text[0].upper()}{text[1:]}{rest}."


def _names(table: Table, column: int, notes: list[str]) -> pd.Series:
    cells = table.column_cells(column)
    if (blank := (cells.text == "").to_numpy()).any():
        raise DataError(
            f"{table.locate(int(blank.argmax()))}: the row has no unit. Fill in the unit's name."
        )
    owner, units = read_units(cells, notes)
    if summing := summaries(units):
        raise DataError(
            f"{table.locate(int((owner == units.index(summing[0])).argmax()))}: {summing[0]!r} "
            "looks like a summary of other rows. Remove the row, or rename the unit."
        )
    if (again := pd.Series(owner).duplicated().to_numpy()).any():
        row = int(again.argmax())
        raise DataError(
            f"{table.locate(row)}, unit {units[owner[row]]}: the unit is in row "
            f"{table.rows[(owner == owner[row]).argmax()]} too, but a table of failures has one "
            "row for each. Keep one, or give a repaired unit a new name."
        )
    return pd.Series(np.array(units, dtype=object)[owner], dtype="str")


def _copies(cells: TableCells | None, counts: Floats | None, height: int, notes: list[str]) -> Ints:
    if cells is None or counts is None:
        return np.ones(height, np.int64)
    if (faulty := ~(counts >= 0) | (counts % 1 != 0)).any():
        raise cells.error(faulty, "the count {} is not a whole number of units. Correct it.")
    if not 0 < counts.sum() <= MAX_ROWS:
        raise cells.error(
            counts == counts.max(),
            f"with this count of {{}} there are {counts.sum():,.0f} units. "
            f"There must be from 1 to {MAX_ROWS:,}.",
        )
    notes.append(f"By their counts, the rows stand for {count(int(counts.sum()), 'unit')}.")
    return counts.astype(np.int64)


def _numbered(names: pd.Series, rows: Ints, copies: Ints, source: str) -> pd.Series:
    """Name the units of a row that stands for several: A/1, A/2 and so on."""
    units = names.iloc[rows].reset_index(drop=True)
    if (copies <= 1).all():
        return units
    place = np.arange(len(rows)) - (np.cumsum(copies) - copies)[rows] + 1
    units = units.mask(copies[rows] > 1, units + "/" + pd.Series(place).astype("str"))
    if (again := units[units.duplicated()]).size:
        raise DataError(f"{source}: the counts give two units called {again.iloc[0]}. Rename one.")
    return units


def _completed(
    columns: list[Condition], data: Inspections, names: pd.Series | None
) -> list[Condition]:
    """Fill the blank stresses of units whose readings give them."""
    if data.stresses is None or names is None:
        return columns
    units = pd.Index(data.units).get_indexer(pd.Index(names))
    known = data.stresses.values[data.stresses.offsets[:-1]][units]
    return [
        column._replace(
            values=np.where(
                np.isnan(column.values) & (units >= 0),
                known[:, data.stresses.columns.index(column.name)],
                column.values,
            )
        )
        for column in columns
    ]
