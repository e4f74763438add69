"""Signs that the rows of a long table are not all readings of one kind, one unit to a name."""

from dataclasses import replace

import numpy as np
import pandas as pd

from degbayes.data.layouts import TableEntries, TableLayout
from degbayes.data.options import find_column
from degbayes.data.roles import Roles
from degbayes.data.spelling import MISSING
from degbayes.data.strings import carried_down
from degbayes.data.table import Ints, Mask, Table
from degbayes.data.vocabulary import fold, names_a_kind, summaries
from degbayes.errors import DataError

_GLANCE_ROWS = 3000


def with_compound_unit(table: Table, unit: str) -> tuple[Table, list[int]]:
    """Add the column that ``--unit batch+specimen`` asks for, and list the columns it joins."""
    found = [find_column(table, name) for name in unit.split("+")]
    parts = [column for column in found if column is not None]
    if len(parts) < max(len(found), 2) or find_column(table, unit) is not None:
        return table, []
    texts = [carried_down(table.column(column)) for column in parts]
    names = texts[0].str.cat(pd.concat(texts[1:], axis=1), sep="/").fillna("")
    wider = replace(
        table,
        pool=pd.concat([table.pool, names], ignore_index=True),
        typed=np.append(table.typed, np.zeros(len(table), bool)),
        at=np.column_stack([table.at, len(table.pool) + np.arange(len(table))]),
        names=(*table.names, unit),
    )
    return wider, parts


def summary_rows(table: Table, entries: TableEntries) -> Mask | None:
    """Find the rows whose unit is called "Mean", "Total" or the like, if there are any."""
    names = summaries(entries.units)
    if len(names) in (0, len(entries.units)):
        return None
    rows = np.zeros(len(table), bool)
    summing = np.isin(entries.owner, [entries.units.index(name) for name in names])
    rows[np.arange(len(table))[entries.positions][summing]] = True
    return None if entries.layout is TableLayout.COLUMN_PER_UNIT else rows


def check_one_kind(roles: Roles) -> None:
    """Refuse a table with a column that says its rows hold different quantities or measures."""
    table = roles.table
    for column in range(min(table.width, 50)):
        if column in roles.found.values() or table.numeric[column]:
            continue
        if names_a_kind(table.names[column]) or roles.holds_measures(column):
            text = table.column(column)
            kinds = text[~text.isin(MISSING)].drop_duplicates()
            if len(other := kinds[kinds.map(fold) != fold("".join(kinds.iloc[:1]))]):
                raise DataError(
                    f"{table.locate(other.index[0])}: {table.label(column)!r} changes from "
                    f"{kinds.iloc[0]!r} to {other.iloc[0]!r}, so the numbers may not be of one "
                    "kind. Keep one kind, or pass --level to read them all as they stand."
                )


def check_names_not_reused(table: Table, entries: TableEntries) -> None:
    """Refuse names that start again in each batch, which would join different units."""
    if entries.layout is not TableLayout.LONG or entries.columns.unit is None:
        return
    owner = entries.owner[:_GLANCE_ROWS]
    text = entries.time.text.iloc[:_GLANCE_ROWS]
    time = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    starts = np.append(True, (np.diff(owner) != 0) | (np.diff(time) < 0))
    if not len(np.unique(owner)) < starts.sum() <= len(owner) / 2:
        return
    run = np.cumsum(starts)
    spans = time.groupby(run).agg(["min", "max"]).assign(unit=owner[starts]).sort_values("min")
    if not (spans["min"] < spans.groupby("unit")["max"].shift()).any():
        return
    for column in range(min(table.width, 50)):
        if _sets_apart(table, column, owner, starts):
            unit, batch = entries.columns.unit, table.label(column)
            raise DataError(
                f"{table.source}: the names in {unit!r} come again for each {batch!r}. Pass "
                f'--unit "{batch}+{unit}" if those are different units, or --unit "{unit}" if not.'
            )


def _sets_apart(table: Table, column: int, owner: Ints, starts: Mask) -> bool:
    """Tell whether a column is constant in each run of a name, and differs between its runs."""
    text = table.text(table.at[: len(owner), column])
    codes = pd.factorize(carried_down(text))[0]
    steady = not (np.diff(codes, prepend=codes[0]).astype(bool) & ~starts).any()
    pairs = pd.DataFrame({"unit": owner[starts], "batch": codes[starts]})
    return steady and not pairs.duplicated().any()
