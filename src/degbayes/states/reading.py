"""A file or a data frame to checked histories of states."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from degbayes.data.layouts import TableEntries, TableLayout, arrange
from degbayes.data.mixtures import check_names_not_reused, summary_rows, with_compound_unit
from degbayes.data.numerals import Dialect
from degbayes.data.options import (
    TableOptions,
    dialect_of,
    stated_columns,
    stated_names,
    stress_names,
)
from degbayes.data.origins import TICKS
from degbayes.data.sources import read_table
from degbayes.data.spelling import SHEET_ERROR, count
from degbayes.data.strings import matches
from degbayes.data.table import Floats, Ints, Mask, Table, TableCells
from degbayes.data.times import read_times
from degbayes.data.units import name_order
from degbayes.errors import DataError
from degbayes.states.columns import StateRoles
from degbayes.states.histories import MAX_STATES, StateHistories

# Read as states, these would be absorbing ones, and the units would seem to have failed.
_NO_STATE = r"(?i:(?:right[- ])?censored|cens|unknown|lost|withdrawn|suspended|end|-?99+)"


def read_states(
    source: str | Path | pd.DataFrame | StateHistories,
    *,
    unit: str | None = None,
    time: str | None = None,
    state: str | None = None,
    covariates: Sequence[str] = (),
    **written: Unpack[TableOptions],
) -> StateHistories:
    """Read and check a table with a row for each unit and time, which names a state.

    Parameters
    ----------
    source : path, DataFrame or StateHistories
        Any kind of file that :func:`read_inspections` takes. Histories are returned as they are.
    unit, time, state : str, optional
        The columns' names, or their positions from 1; ``unit`` as for :func:`read_inspections`.
        States are text, whatever they look like. Dates become days since a unit's first.
    covariates : sequence of str
        Columns of numbers, or of text for categories. A value holds from its row until the
        unit's next; a blank repeats the one before, or the unit's only one.
    sheet, encoding, separator, decimal, dates : str, optional
        As for :func:`read_inspections`.

    Raises
    ------
    DataError
        If the source cannot be read, is ambiguous or holds a faulty row.

    Examples
    --------
    >>> frame = pd.DataFrame({"pump": ["A", "A"], "hours": [0, 500], "state": ["ok", "worn"]})
    >>> read_states(frame).states
    ('ok', 'worn')
    """
    dialect = dialect_of(written)
    names = stress_names(covariates)
    if isinstance(source, StateHistories):
        if set(names) - set(source.covariates):
            raise DataError(f"{source.source} lacks a covariate. Read it with {covariates=}.")
        return source
    given = {"unit": unit, "time": time, "state": state} | {f"covariate {n}": n for n in names}
    stated = stated_names(given)
    table = read_table(source, expected=stated.values(), topic="states", **written)
    table, _ = with_compound_unit(table, stated.get("unit", ""))
    found = stated_columns(table, stated)
    table, entries, notes = _entries(table, found)
    columns = {name: found[f"covariate {name}"] or 0 for name in names}
    return _assemble(table, entries, columns, dialect._replace(separator=table.separator), notes)


def _entries(table: Table, found: dict[str, int | None]) -> tuple[Table, TableEntries, list[str]]:
    notes: list[str] = []
    entries = arrange(StateRoles(table, found), TableLayout.LONG, notes)
    if (summing := summary_rows(table, entries)) is not None:
        skipped = f"Skipped {count(int(summing.sum()), 'row')} of totals or means."
        return _entries(table.keep(~summing).noting(skipped), found)
    if "unit" not in found:
        check_names_not_reused(table, entries)
    # The layout speaks of levels, and of an option that only readings have.
    notes = [n.replace("the level is", "the state is") for n in notes if "--status" not in n]
    return table, entries, notes


def _assemble(
    table: Table, entries: TableEntries, columns: dict[str, int], dialect: Dialect, notes: list[str]
) -> StateHistories:
    cells = {
        name: replace(table.column_cells(column, entries.level.locate), kelvin=True)
        for name, column in columns.items()
    }
    numeric = [name for name, column in columns.items() if table.numeric[column]]
    time, measure, numbers = read_times(
        entries.time,
        entries.columns.time,
        entries.owner,
        [cells[n] for n in numeric],
        dialect,
        notes,
    )
    state, states = _labels(entries.level, notes)
    _check_states(entries.level, state, states)
    notes += _possible_slips(state, states)
    order = _order(entries, time, state >= 0, measure is None, notes)
    blank = (state < 0) & (entries.owner >= 0) & ~np.isnan(time)
    if blank.any():
        notes.append(f"Skipped {count(int(blank.sum()), 'row')} with no state.")
    kept, owner = np.unique(entries.owner[order], return_inverse=True)
    if measure is not None:
        time = (time - pd.Series(time).groupby(entries.owner).transform("min").to_numpy()) / TICKS
        notes.append(f"Ages are in {measure} since each unit's first date.")

    read = dict(zip(numeric, numbers, strict=True))
    covariates = {
        name: _covariate(name, column, read.get(name), order, owner, notes)
        for name, column in cells.items()
    }
    return StateHistories(
        tuple(entries.units[i] for i in kept),
        states,
        owner,
        time[order],
        state[order].astype(np.int64),
        table.rows[order].astype(np.int64),
        covariates,
        measure or entries.columns.time,
        table.source,
        (*table.notes, *dict.fromkeys(notes)),
        entries.level.locate(int(blank.argmax())) if blank.any() else None,
    )


def _labels(cells: TableCells, notes: list[str]) -> tuple[Ints, tuple[str, ...]]:
    """Each cell's position among the names, or -1; "none" is a name, as in a grade of damage."""
    if (faulty := matches(cells.text, SHEET_ERROR) & ~cells.missing).any():
        raise cells.error(faulty, "{} is a spreadsheet's error. Fill in the value.")
    blank = cells.missing & (cells.text.str.lower() != "none").to_numpy()
    codes, written = pd.factorize(cells.text.mask(blank))
    if not len(written):
        return codes, ()
    tidy = [" ".join(name.split()) for name in written.str.normalize("NFKC")]
    tidy = [re.sub(r"^(-?\d+)[.,]0+$", r"\1", name) for name in tidy]
    keys = [name.casefold().removesuffix(".") for name in tidy]
    first: dict[str, str] = {}
    for key, name in zip(keys, tidy, strict=True):
        if first.setdefault(key, name) != name:
            notes.append(f"Took {name!r} to be the same as {first[key]!r}.")
    names = pd.Series(list(first.values()), dtype="str")
    ordered = names.iloc[name_order(names, [])].tolist()
    place = {name: i for i, name in enumerate(ordered)}
    return np.array([*(place[first[key]] for key in keys), -1])[codes], tuple(ordered)


def _check_states(cells: TableCells, state: Ints, states: tuple[str, ...]) -> None:
    if not states:
        raise cells.error(state < 0, "no row has a state. Fill them in, or pass --state.")
    if len(states) > MAX_STATES:
        raise cells.error(
            state == pd.unique(state[state >= 0])[MAX_STATES],
            f"with {{}} there are over {MAX_STATES} states, so these may be measurements. Name the "
            "states' column with --state, or use `degbayes analyze`.",
        )
    codes = [i for i, name in enumerate(states) if re.fullmatch(_NO_STATE, name)]
    if codes:
        raise cells.error(
            np.isin(state, codes),
            "{} looks like a mark for no state. Where a record ends, repeat the state that the "
            "unit was in; leave an unknown state blank; or give a real state another name.",
        )


def _possible_slips(state: Ints, states: tuple[str, ...]) -> list[str]:
    """A note for each state that comes only once, and is spelt nearly like another."""
    once = np.bincount(state[state >= 0]) == 1
    return [
        f"Took {name!r}, which is in one row only, to be another state than {near[0]!r}."
        for name, rare in zip(states, once, strict=True)
        if rare and not re.search(r"\d", name)
        if (near := difflib.get_close_matches(name, set(states) - {name}, 1, cutoff=0.8))
    ]


def _order(entries: TableEntries, time: Floats, seen: Mask, ages: bool, notes: list[str]) -> Ints:
    """The rows that have a state, by unit and then by time."""
    cells, owner = entries.level, entries.owner
    if (faulty := seen & (owner < 0)).any():
        raise cells.error(faulty, "the state {} has no unit. Fill in the unit's name.")
    if (faulty := seen & np.isnan(time)).any():
        raise cells.error(faulty, "the state {} has no time. Fill it in, or remove the row.")
    if ages and (faulty := seen & (time < 0)).any():
        raise entries.time.error(faulty, "the time {} is negative. Count times from 0 upwards.")
    order = np.flatnonzero(seen)
    order = order[np.lexsort((time[order], owner[order]))]
    same = np.diff(owner[order]) == 0
    if (again := same & (np.diff(time[order]) == 0)).any():
        remedy = "" if entries.columns.unit else "; if these are different units, pass --unit"
        raise entries.time.error(
            np.arange(len(time)) == order[again.argmax() + 1],
            f"a second row at time {{}}. Keep one, or give the times more digits{remedy}.",
        )
    if len(np.unique(np.diff(order)[same] > 0)) > 1:
        notes.append(
            "Sorted rows that were not in order of time. Times must count from one origin."
        )
    return order


def _covariate(
    name: str, cells: TableCells, numbers: Floats | None, order: Ints, owner: Ints, notes: list[str]
) -> NDArray[Any]:
    """A value for each row, with blanks filled from the unit's other rows."""
    codes, levels = _labels(cells, notes) if numbers is None else (numbers, ())
    values = pd.Series(np.where(codes < 0, np.nan, codes) if numbers is None else numbers)
    by_unit = values.iloc[order].groupby(owner)
    filled = by_unit.ffill().fillna(
        by_unit.transform("first").where(by_unit.transform("nunique") == 1)
    )
    if (lacking := filled.isna().to_numpy()).any():
        raise DataError(
            f"{cells.locate(int(order[lacking.argmax()]))}: the covariate {name!r} has no value. "
            "Fill it in, or remove the unit."
        )
    if (blanks := int(values.iloc[order].isna().sum())) > 0:
        notes.append(f"Took {count(blanks, 'blank')} in {name!r} from the same unit's other rows.")
    if numbers is None:
        return np.array(levels)[np.asarray(filled, dtype=np.int64)]
    return filled.to_numpy()
