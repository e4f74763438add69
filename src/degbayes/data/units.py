"""Unit names: reading them, sorting them, and keeping spreadsheets from running them."""

import re

import numpy as np
import pandas as pd

from degbayes.data.table import Cells, Ints, matches

ONLY_UNIT = "1"
_FORMULA = "'*[-+=@]"


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would take for a formula."""
    if re.match(_FORMULA, name) and not re.fullmatch(r"-\d+(\.\d+)?", name):
        return "'" + name
    return name


def read_units(cells: Cells, notes: list[str]) -> tuple[Ints, tuple[str, ...]]:
    """Return each cell's unit, or -1 if it has none, and the names in a person's order.

    A name that is given only on the first of its rows is carried down.
    """
    codes, distinct = pd.factorize(cells.text)
    names = _tidy(pd.Series(distinct), notes)
    ordered = _sorted(names[names != ""].drop_duplicates())
    owner = pd.Index(ordered).get_indexer(pd.Index(names))[codes].astype(np.int64, copy=False)
    named = owner >= 0
    # If any name comes twice, a blank is more likely an omission than a ditto.
    if 0 < named.sum() == len(ordered) < len(owner):
        owner = owner[np.maximum.accumulate(np.where(named, np.arange(len(owner)), 0))]
        notes.append("Rows without a unit's name belong to the unit named above them.")
    if (alike := ordered[ordered.str.lower().duplicated()]).size:
        notes.append(f"Unit {alike.iloc[0]} differs from another only in case; both are kept.")
    return owner, tuple(ordered.tolist())


def _tidy(names: pd.Series, notes: list[str]) -> pd.Series:
    if not names.str.isascii().all():
        names = names.str.normalize("NFC").str.replace("\u200b", "").str.strip()
    if matches(names, r"\d+\.0|").all() and (names != "").any():
        notes.append("Dropped the .0 that ends every unit's name.")
        return names.str.removesuffix(".0")
    if names.str.startswith("'").any():
        return names.str.replace(f"^'({_FORMULA})", r"\1", regex=True)
    return names


def _sorted(names: pd.Series) -> pd.Series:
    """Sort without regard to case, with every run of digits padded to one length."""
    padded = names.str.lower().str.replace(r"(\d+)", "0" * 24 + r"\1", regex=True)
    key = padded.str.replace(r"0*(\d{24})", r"\1", regex=True)
    return pd.DataFrame({"key": key, "name": names}).sort_values(["key", "name"])["name"]
