"""Unit names: reading them, sorting them, and keeping spreadsheets from running them."""

import re

import numpy as np
import pandas as pd

from degbayes.data.spelling import SHEET_ERROR
from degbayes.data.strings import matches, packed, to_floats
from degbayes.data.table import Ints, TableCells

ONLY_UNIT = "1"
_DIGITS = re.compile("[0-9]+")
_DITTO = ["ditto", "Ditto", "dito", "dto.", "idem", "\N{DITTO MARK}", "同上"]
_FORMULA = "'*[-+=@]"


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would take for a formula."""
    if re.match(_FORMULA, name) and not re.fullmatch(r"-\d+(\.\d+)?", name):
        return "'" + name
    return name


def read_units(cells: TableCells, notes: list[str]) -> tuple[Ints, tuple[str, ...]]:
    """Return each cell's unit, or -1 if it has none, and the names in a person's order.

    A name that is given only on the first of its rows is carried down.
    """
    codes, distinct = pd.factorize(cells.text)
    if (ditto := distinct.isin(_DITTO)).any():
        own = np.where(ditto[codes], 0, np.arange(len(codes)))
        codes, distinct = pd.factorize(cells.text.iloc[np.maximum.accumulate(own)])
        notes.append("A ditto for a unit's name repeats the name above it.")
    merged, names = _tidy(pd.Series(distinct), notes)
    if b"#" in cells.content and (failed := matches(cells.text, SHEET_ERROR)).any():
        raise cells.error(failed, "the unit {} is a spreadsheet's error. Fill in the unit's name.")
    order = name_order(names, notes)
    order = order[(names != "").to_numpy()[order]]
    rank = np.full(len(names), -1)
    rank[order] = np.arange(len(order))
    owner = rank[merged].take(codes)
    named = owner >= 0
    # If any name comes twice, a blank is more likely an omission than a ditto.
    if 0 < named.sum() == len(order) < len(owner):
        owner = owner[np.maximum.accumulate(np.where(named, np.arange(len(owner)), 0))]
        notes.append("Rows without a unit's name belong to the unit named above them.")
    return owner, tuple(names.iloc[order].tolist())


def _tidy(written: pd.Series, notes: list[str]) -> tuple[Ints, pd.Series]:
    """Merge the spellings of one name; return each spelling's position among the names."""
    names = written
    if not packed(names)[0].isascii():
        names = names.str.normalize("NFC").str.replace("\u200b", "").str.strip()
    if names.str.endswith(".0").any() and matches(names, r"\d+(?:\.0)?|").all():
        notes.append("Dropped the .0 from the units' names.")
        names = names.str.removesuffix(".0")
    if names.str.startswith("'").any():
        names = names.str.replace(f"^'({_FORMULA})", r"\1", regex=True)
    if names is written:
        return np.arange(len(names)), names
    merged, distinct = pd.factorize(names)
    return merged, pd.Series(distinct)


def _are_whole(text: pd.Series) -> bool:
    content, bounds = packed(text)
    return content.isdigit() and bool(np.isin(np.diff(bounds), range(1, 16)).all())


def name_order(names: pd.Series, notes: list[str]) -> Ints:
    """Sort without regard to case, and with runs of digits compared as numbers."""
    # A large fleet is usually numbered after one prefix, and that sorts much faster.
    prefix = names.iloc[0].rstrip("0123456789")
    tails = names.str.removeprefix(prefix)
    if names.str.startswith(prefix).all() and _are_whole(tails):
        numbers = to_floats(tails)
        order = np.argsort(numbers)
        if np.diff(numbers[order]).all():
            return order
    lower = names.str.lower()
    if (alike := names[lower.str.normalize("NFKC").duplicated()]).size:
        notes.append(
            f"Unit {alike.iloc[0]} differs from another only in case or form; both are kept."
        )
    keys = [_DIGITS.sub(lambda run: run[0].zfill(24), name) for name in lower.tolist()]
    return pd.DataFrame({"key": keys, "name": names}).sort_values(["key", "name"]).index.to_numpy()
