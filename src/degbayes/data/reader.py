"""A file or a data frame to checked inspection records."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from degbayes.data.design import with_design
from degbayes.data.layouts import Layout, arrange
from degbayes.data.readings import assemble
from degbayes.data.records import Columns, Design, Inspections
from degbayes.data.roles import Roles, find_column
from degbayes.data.sources import read_table
from degbayes.data.table import Table
from degbayes.errors import DataError

_DESIGNS = {design.value: design for design in Design}
_LAYOUTS = {layout.value: layout for layout in Layout}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_DATES = {order: order for order in ("day-first", "month-first")}


def read_inspections(
    source: str | Path | pd.DataFrame | Inspections,
    *,
    unit: str | None = None,
    time: str | None = None,
    level: str | None = None,
    design: Design | str | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    prefer: Columns | None = None,
) -> Inspections:
    """Read and check inspection records.

    Whatever is not stated is worked out from the source, and each guess is listed in the
    result's ``notes``. Where the source leaves a doubt, the error names the option to give.

    Parameters
    ----------
    source : path, DataFrame or Inspections
        Delimited or aligned text, a workbook or a Parquet file; a pipe will do. Inspections are
        returned as they are, apart from ``design``.
    unit, time, level : str, optional
        The columns' names, or their positions from 1. ``unit="none"`` makes all rows one unit.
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
    stated_design = _option("design", design, _DESIGNS)
    stated_layout = _option("layout", layout, _LAYOUTS)
    decimal = _option("decimal", decimal, _DECIMALS)
    dates = _option("dates", dates, _DATES)
    if isinstance(source, Inspections):
        return source if stated_design is None else with_design(source, stated_design)

    given = {"unit": unit, "time": time, "level": level}
    stated = {role: str(name) for role, name in given.items() if name is not None}
    preferred = {role: name for role, name in zip(given, prefer or (), strict=False) if name}
    table = read_table(
        source,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        expected=(preferred | stated).values(),
        headed=stated_layout not in (None, Layout.LONG),
    )
    notes: list[str] = []
    entries = arrange(Roles(table, _known_columns(table, stated, preferred)), stated_layout, notes)
    return with_design(assemble(table, entries, decimal, dates, notes), stated_design)


def _option[T](flag: str, value: str | None, choices: Mapping[str, T]) -> T | None:
    if value is None:
        return None
    try:
        return choices[str(value).strip().lower().replace("_", "-")]
    except KeyError:
        allowed = " or ".join(map(repr, choices))
        raise DataError(f"--{flag} must be {allowed}, not {value!r}.") from None


def _known_columns(
    table: Table, stated: dict[str, str], preferred: dict[str, str]
) -> dict[str, int | None]:
    found: dict[str, int | None] = {}
    for role, name in stated.items():
        column = find_column(table, name)
        if column is None and name in map(str, range(1, table.width + 1)):
            column = int(name) - 1
        if column is None and (role, name.lower()) != ("unit", "none"):
            raise DataError(
                f"{table.source} has no column {name!r}. "
                f"Pass --{role} with one of {table.listing(range(table.width))}."
            )
        if column in found.values():
            other = next(other for other in found if found[other] == column)
            raise DataError(
                f"{table.source}: --{other} and --{role} both name {name!r}. Change one of them."
            )
        found[role] = column
    for role, name in preferred.items():
        column = None if role in found else find_column(table, name)
        if column is not None and column not in found.values():
            found[role] = column
    return found
