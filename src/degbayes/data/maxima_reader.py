"""A file, a data frame or an array to checked maxima."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes.data.dates import holds_dates
from degbayes.data.header import is_index
from degbayes.data.maxima import Maxima
from degbayes.data.numerals import check_no_codes, read_numbers
from degbayes.data.options import TableOptions, dialect_of, stated_columns, stated_names
from degbayes.data.roles import Roles
from degbayes.data.sources import read_table
from degbayes.data.spelling import count as counted
from degbayes.data.table import Table
from degbayes.data.timeline import read_timeline
from degbayes.data.vocabulary import Meaning, any_of, fold, meaning
from degbayes.errors import DataError

type MaximaSource = Maxima | pd.DataFrame | str | Path | ArrayLike

_PEAK = any_of("max maxim* peak extreme largest highest hochst* spitze* *最大*")
_COUNT = re.compile(r"n|(?:\w+ )?(?:counts?|freq\w*|above|exceed\w*|occurrences)(?: \w+)?|anzahl")
_RUN = any_of("run path trial replicat* realisation realization seed sim simulation block")
_NOT_LEVELS = (Meaning.AGE, Meaning.DATE, Meaning.LABEL, Meaning.UNIT)
_STEPS_TO_TELL = 5


def read_maxima(
    source: MaximaSource,
    *,
    level: str | None = None,
    time: str | None = None,
    count: str | None = None,
    above: str | None = None,
    total: int | None = None,
    **written: Unpack[TableOptions],
) -> Maxima:
    """Read and check a column of maxima, or a record from which to take them.

    Parameters
    ----------
    source : path, DataFrame, array or Maxima
        Any kind of file that :func:`read_inspections` takes, with or without a header.
    level : str, optional
        The column of values, or its position from 1, if several could be.
    time : str, optional
        The column of dates, years or ages, by which a fit checks the spacing of the values. By
        default it is found, and ``"none"`` says that there is none.
    count : str, optional
        The column that says how many maxima have each value.
    above, total : str and int, optional
        The column that says how many maxima exceed each level, and the number of all of them.
    sheet, encoding, separator, decimal, dates : str, optional
        As for :func:`read_inspections`.

    Raises
    ------
    DataError
        If the source cannot be read, is ambiguous or holds a faulty row.

    Examples
    --------
    >>> read_maxima(pd.DataFrame({"year": [2001, 2002, 2003], "surge_m": [4.0, 3.8, 4.3]}))
    3 maxima from the data frame of maxima, from 3.8 to 4.3
    """
    dialect = dialect_of(written)
    if isinstance(source, Maxima):
        return source
    if (above is None) != (total is None) or (above is not None and count is not None):
        raise DataError(
            "Counts come either as --count COLUMN, for how many maxima have each value, or as "
            "--above COLUMN with --total N, for how many of N exceed each level."
        )
    if time is not None and (count is not None or above is not None):
        raise DataError("Counts have no order in time. Leave out --time.")
    stated = stated_names({"level": level, "time": time, "count": count, "above": above})
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        if stated:
            raise DataError("An array has no columns to name. For counts, see Maxima.from_counts.")
        return Maxima.from_values(source)

    table = read_table(source, expected=stated.values(), topic="maxima", **written)
    if "separator" not in written and _split_at_decimals(table, dialect.decimal):
        written["separator"] = "tab"
        table = read_table(source, expected=stated.values(), topic="maxima", **written)
    found = stated_columns(table, stated, optional=("time",))
    if (column := found.get("level")) is None:
        column = found["level"] = _level_column(table, found)
    read = [i for role in ("level", "count", "above") if (i := found.get(role)) is not None]
    cells = [table.column_cells(i) for i in read]
    notes, dialect = list(table.notes), dialect._replace(separator=table.separator)
    values, *counts = read_numbers(cells, dialect, notes)

    blank = np.isnan(values)
    if blank.all():
        raise DataError(f"{table.source}: {table.label(column)!r} holds no numbers. Check --level.")
    check_no_codes(cells[0], values)
    if counts and (lone := np.isnan(counts[0]) != blank).any():
        raise DataError(
            f"{table.locate(int(lone.argmax()))}: a level and its count must both be given."
        )
    if blank.any():
        rows = counted(int(blank.sum()), "row")
        notes.append(f"Skipped {rows} with no value, from row {table.rows[blank.argmax()]}.")
    if empty := _empty_rows(table, source):
        notes.append(f"Skipped {counted(empty, 'empty row')} among the values.")
    roles = Roles(table.keep(~blank), found)
    timeline = None if counts else read_timeline(roles, dialect, notes)
    if unused := roles.free(*Meaning):
        notes.append(
            f"Not used: {table.listing(unused, 10)}. All rows count as one sample, in order."
        )
    values, counts = values[~blank], [each[~blank] for each in counts]
    if total is None:
        maxima = Maxima.from_values(values, *counts, source=table.source)
    else:
        maxima = Maxima.from_counts(values, counts[0], total, source=table.source)
    return replace(
        maxima,
        name=table.label(column),
        notes=tuple(notes),
        missing=int(blank.sum()) + empty,
        timeline=timeline,
    )


def _empty_rows(table: Table, source: object) -> int:
    """How many rows of a lone column had no value, and so were dropped as blank lines."""
    if isinstance(source, pd.DataFrame):
        return len(source) - len(table.rows)
    gaps = np.diff(table.rows) - 1
    # A file may have a blank line after every row.
    return int((gaps - gaps.min()).sum()) if table.width == 1 and gaps.size else 0


def _split_at_decimals(table: Table, decimal: str | None) -> bool:
    """Tell whether two columns are one column of numbers with decimal commas."""
    if table.separator != "," or table.width != 2 or all(table.names) or decimal == ".":
        return False
    fractions = table.head(1)
    if _counts_rows(table, 0) or not fractions.str.fullmatch(r"([0-9]+([eE][-+]?[0-9]+)?)?").all():
        return False
    return decimal == "," or bool(fractions.str.match("0[0-9]").any())


def _level_column(table: Table, found: Mapping[str, int | None]) -> int:
    """Find the one column of numbers that does not date or number the rows."""
    columns = [
        column
        for column in np.flatnonzero(table.numeric).tolist()
        if column not in found.values() and not holds_dates(table.column_cells(column))
    ]
    words = {column: fold(table.names[column]) for column in columns}
    tallies = [i for i in columns if _COUNT.fullmatch(words[i]) and not is_index(table, i)]
    if tallies and len(columns) > 1 and not found.keys() & {"count", "above"}:
        raise DataError(
            f"{table.source}: {table.label(tallies[0])!r} may hold counts. Name it with --count if "
            "it says how many maxima have each value, or with --above and --total if it says how "
            "many exceed each level. If it is neither, name the maxima with --level."
        )
    peaks = [i for i in columns if _PEAK.search(words[i])]
    # A name such as "annual maximum" or "peak per cycle" speaks of a time, and is still a level.
    measured = [
        i
        for i in columns
        if i in peaks or not (meaning(table.names[i]) in _NOT_LEVELS or _RUN.fullmatch(words[i]))
    ]
    irregular = [i for i in measured if not _counts_rows(table, i)]
    for candidates in (columns, measured, irregular):
        if len(candidates) == 1:
            return candidates[0]
    if not columns:
        raise DataError(f"{table.source} has no column of numbers that could be the maxima.")
    raise DataError(
        f"{table.source} has several columns that could be the maxima. "
        f"Pass --level with one of {table.listing(irregular or columns, 30)}."
    )


def _counts_rows(table: Table, column: int) -> bool:
    """Tell whether a column holds whole numbers that mostly go up or down by 1, as years do."""
    head = table.head(column)
    if len(head) <= _STEPS_TO_TELL or not head.str.fullmatch(r"[0-9]{1,15}").all():
        return False
    return bool(abs(np.diff(head.astype("int64")).clip(-2, 2).mean()) > 0.9)
