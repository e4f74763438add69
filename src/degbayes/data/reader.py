"""A file or a data frame to checked inspection records."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Unpack

import pandas as pd

from degbayes.data.design import with_design
from degbayes.data.failure_reader import read_beside
from degbayes.data.failures import Failures
from degbayes.data.joining import join
from degbayes.data.layouts import TableEntries, TableLayout, arrange
from degbayes.data.mixtures import (
    check_names_not_reused,
    check_one_kind,
    summary_rows,
    with_compound_unit,
)
from degbayes.data.options import (
    TableOptions,
    dialect_of,
    find_column,
    option,
    stated_columns,
    stated_names,
    stress_names,
)
from degbayes.data.readings import Sides, assemble
from degbayes.data.records import Columns, Design, Inspections
from degbayes.data.roles import Roles
from degbayes.data.sources import read_table
from degbayes.data.spelling import count
from degbayes.data.statuses import split_status
from degbayes.data.table import Table
from degbayes.errors import DataError

_DESIGNS = {design.value: design for design in Design}
_LAYOUTS = {layout.value: layout for layout in TableLayout}


def read_inspections(
    source: str | Path | pd.DataFrame | Inspections,
    *,
    unit: str | None = None,
    time: str | None = None,
    level: str | None = None,
    stresses: Sequence[str] = (),
    threshold_column: str | None = None,
    status: str | None = None,
    failures: str | Path | pd.DataFrame | Failures | None = None,
    design: Design | str | None = None,
    layout: str | None = None,
    prefer: Columns | None = None,
    if_present: Mapping[str, str] | None = None,
    **written: Unpack[TableOptions],
) -> Inspections:
    """Read and check inspection records.

    Whatever is not stated is worked out from the source, and each guess is listed in the
    result's ``notes``. Where the source leaves a doubt, the error names the option to give.

    Parameters
    ----------
    source : path, DataFrame or Inspections
        Delimited or aligned text, a workbook or a Parquet file; a pipe will do. Inspections are
        returned as they are, apart from ``design`` and ``failures``.
    unit, time, level : str, optional
        The columns' names, or their positions from 1. ``unit="none"`` makes all rows one unit,
        and ``unit="batch+specimen"`` names each unit by two columns.
    stresses : sequence of str
        The columns of the stresses. A value holds from the unit's previous row, or age 0, up to
        its own row's time, and the last one holds on. One value for a unit holds throughout.
    threshold_column : str, optional
        The column of each unit's own failure level.
    status : str, optional
        The column that marks a row as ``failed`` at its time, or as ``found failed`` since the
        row before. ``"NAME=VALUE"`` also names the value that means failed.
    failures : path, DataFrame or Failures, optional
        A separate table of failures; see :func:`read_failures` and :func:`with_failures`. A file
        is read with the same ``encoding``, ``decimal`` and ``dates``.
    design : {"levels-at-times", "times-at-levels"}, optional
        Which of time and level the inspector chose.
    layout : {"long", "column-per-unit", "row-per-unit"}, optional
        A row for each reading, or a column or a row for each unit.
    sheet : str, optional
        The name of a workbook's sheet, or its position from 1.
    encoding : str, optional
        A text file's encoding, such as ``"cp1251"``.
    separator : str, optional
        A character, or ``"comma"``, ``"semicolon"``, ``"tab"``, ``"pipe"`` or ``"space"``.
    decimal : {"point", "comma", ".", ","}, optional
        The decimal mark.
    dates : {"day-first", "month-first"}, optional
        How to read a date such as 01/02/2024.
    prefer : Columns, optional
        Names to use where the source has them, such as those of a saved fit.
    if_present : dict, optional
        Likewise for the ``"threshold-column"`` and the ``"status"``.

    Returns
    -------
    Inspections
        The readings, sorted by unit and time.

    Raises
    ------
    DataError
        If the source cannot be read, is ambiguous or holds a faulty reading.

    Examples
    --------
    >>> frame = pd.DataFrame({"pump": ["A", "A"], "hours": [0, 500], "wear_mm": [0.0, 0.2]})
    >>> read_inspections(frame).columns
    Columns(unit='pump', time='hours', level='wear_mm')
    """
    stated_design = option("design", design, _DESIGNS)
    stated_layout = option("layout", layout, _LAYOUTS)
    dialect = dialect_of(written)
    stresses = stress_names(stresses)
    if status is not None and failures is not None:
        raise DataError("Failures come from --status or from --failures, not both. Leave one out.")
    if isinstance(source, Inspections):
        _check_holds(source, stresses, threshold_column, status)
        data = _joined(source, failures, written)
        return data if stated_design is None else with_design(data, stated_design)

    status, failed = (None, ()) if status is None else split_status(status)
    given = {"unit": unit, "time": time, "level": level}
    preferred = {role: name for role, name in zip(given, prefer or (), strict=False) if name}
    given |= {"threshold-column": threshold_column, "status": status}
    given |= {f"stress {name}": name for name in stresses}
    stated = stated_names(given)
    table = read_table(
        source,
        expected=(preferred | stated).values(),
        headed=stated_layout not in (None, TableLayout.LONG),
        **written,
    )
    for role, name in (if_present or {}).items():
        if find_column(table, name) is not None and not (role == "status" and failures is not None):
            stated.setdefault(role, name)
    table, joined = with_compound_unit(table, stated.get("unit", preferred.get("unit", "")))
    found = _known_columns(table, stated, preferred)
    aside = {
        role: (stated[role], column)
        for role, column in found.items()
        if role not in Columns._fields and column is not None
    }
    sides = Sides(
        dict(aside[f"stress {name}"] for name in stresses),
        aside.get("threshold-column"),
        aside.get("status"),
        failed,
    )
    notes: list[str] = []
    unsought = {*(column for _, column in aside.values()), *set(joined).difference(found.values())}
    table, entries = _entries(table, found, unsought, stated_layout, notes)
    if sides.status is not None and entries.layout is not TableLayout.LONG:
        raise DataError(
            f"{table.source} has a {entries.layout.replace('-', ' ')}, so --status cannot say when "
            "a unit failed. Put the failures in a table of their own, and pass it as --failures."
        )
    data = assemble(table, entries, sides, dialect._replace(separator=table.separator), notes)
    return with_design(_joined(data, failures, written), stated_design)


def _check_holds(
    data: Inspections, stresses: Sequence[str], threshold_column: str | None, status: str | None
) -> None:
    held = data.stresses.columns if data.stresses else ()
    for lacking, what, keyword in (
        (set(stresses) - set(held), "the stresses", f"stresses={list(stresses)}"),
        (threshold_column and data.thresholds is None, "thresholds", "threshold_column="),
        (status and data.failures is None, "failures", "status="),
    ):
        if lacking:
            raise DataError(f"{data.source} was read without {what}. Read it with {keyword}.")


def _joined(
    data: Inspections,
    failures: str | Path | pd.DataFrame | Failures | None,
    written: TableOptions,
) -> Inspections:
    if failures is None:
        return data
    if isinstance(failures, Failures):
        return join(data, failures, None)
    return join(data, *read_beside(data, failures, written))


def _known_columns(
    table: Table, stated: dict[str, str], preferred: dict[str, str]
) -> dict[str, int | None]:
    found = stated_columns(table, stated)
    for role, name in preferred.items():
        column = None if role in found else find_column(table, name)
        if column is not None and column not in found.values():
            found[role] = column
    return found


def _entries(
    table: Table,
    found: dict[str, int | None],
    aside: set[int],
    layout: TableLayout | None,
    notes: list[str],
) -> tuple[Table, TableEntries]:
    """Find the readings, and the rows of the table that hold them."""
    roles = _roles(table, found, aside)
    entries = arrange(roles, layout, notes)
    if (summing := summary_rows(table, entries)) is not None:
        notes.clear()
        first = table.rows[summing.argmax()]
        skipped = (
            f"Skipped {count(int(summing.sum()), 'row')} of totals or means, from row {first}."
        )
        return _entries(table.keep(~summing).noting(skipped), found, aside, layout, notes)
    if "level" not in found and entries.layout is TableLayout.LONG:
        check_one_kind(roles)
    if "unit" not in found:
        check_names_not_reused(table, entries)
    return table, entries


def _roles(table: Table, found: dict[str, int | None], aside: set[int]) -> Roles:
    """Start the search for the unit, the time and the level among the other columns."""
    if aside and table.width - len(aside) < 2:
        raise DataError(
            f"{table.source} has no columns left for a time and a level, beside "
            f"{table.listing(sorted(aside))}. Check the options."
        )
    shifted = {
        role: None if column is None else column - sum(other < column for other in aside)
        for role, column in found.items()
        if role in Columns._fields
    }
    return Roles(table.without_columns(aside), shifted)
