"""Cells to numbers, whatever the decimal mark and the thousands separator."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from degbayes.data.spelling import GAPS, MEASURE, NUMBER
from degbayes.data.strings import holding, matches, to_floats, without
from degbayes.data.table import SAMPLE_ROWS, Floats, TableCells

_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:inf|infinity))"
_EITHER_WAY = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_CODES = {sign * nines for sign in (-1.0, 1.0) for nines in (999, 999.9, 999.99, 9999, 99999)}
# The minus sign and the full-width forms of Asian keyboards.
_TO_ASCII = {0x2212: "-", **{0xFF00 + code: chr(0x20 + code) for code in range(11, 26)}}


class Dialect(NamedTuple):
    """The decimal mark and the order of dates, if the user named them, and the separator."""

    decimal: str | None
    dates: str | None
    separator: str | None


def read_numbers(columns: Sequence[TableCells], dialect: Dialect, notes: list[str]) -> list[Floats]:
    """Read some columns of one file as finite numbers, with NaN where a cell is missing.

    Parameters
    ----------
    columns : list of TableCells
        They are read together, since one may show the decimal mark that another leaves open.
    dialect : Dialect
        The decimal mark if it is known, and the separator, which hints at it.
    notes : list of str
        Guesses are added to it.
    """
    decimal, _, separator = dialect
    columns = [_without_measure(_in_ascii(cells), notes) for cells in columns]
    shown = [decimal or _mark_shown(cells) for cells in columns]
    agreed = {mark for mark in shown if mark}
    numbers = []
    for cells, mark in zip(columns, shown, strict=True):
        if mark is None:
            mark = _settle_mark(cells, agreed, separator, notes)
        numbers.append(_convert(cells, mark or "."))
    if decimal is None and "," in agreed:
        notes.append("The decimal mark is a comma.")
    return numbers


def check_no_codes(cells: TableCells, levels: Floats) -> None:
    """Refuse a logger's -999 or 9999 for "no reading", where it dwarfs every other level."""
    if not (codes := {np.fmin.reduce(levels), np.fmax.reduce(levels)} & _CODES):
        return
    coded = np.isin(levels, list(codes))
    if 0 < 20 * np.fmax.reduce(np.abs(levels[~coded]), initial=0) < min(map(abs, codes)):
        raise cells.error(
            coded, "{} looks like a code for a missing reading. Leave the cell blank, or write NA."
        )


def _in_ascii(cells: TableCells) -> TableCells:
    if cells.content.isascii():
        return cells
    return replace(cells, text=cells.text.str.translate(_TO_ASCII))


def _without_measure(cells: TableCells, notes: list[str]) -> TableCells:
    """Drop a unit of measure, but only if every number has the same one."""
    last = cells.text.iloc[len(cells.text) - 1 - int(cells.missing[::-1].argmin())]
    found = re.fullmatch(rf"{NUMBER}\s?({MEASURE})", last)
    # These may change the number's size.
    if not found or found[1] in ("e", "E", "k", "M") or (found[1] == "K" and not cells.kelvin):
        return cells
    measure = found[1]
    if not (matches(cells.text, rf"0|{NUMBER}[{GAPS}]?{measure}") | cells.missing).all():
        return cells
    notes.append(f"Dropped the {measure!r} written after the numbers.")
    bare = cells.text.str.removesuffix(measure).str.strip()
    return replace(cells, text=bare.mask(cells.missing, ""))


def _spelt_with(mark: str) -> str:
    group, point = re.escape(_OTHER_MARK[mark]), re.escape(mark)
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:[{GAPS}]\d{{3}})+|(?:{group}\d{{3}})+)"
    return rf"[-+]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"


def _mark_shown(cells: TableCells) -> str | None:
    """Find the decimal mark from the cells that can be read only one way.

    The result is empty if the column has no marks, and None if its marks leave a doubt.
    """
    if b"." not in cells.content and b"," not in cells.content:
        return ""
    for rows in (slice(SAMPLE_ROWS), slice(None)):
        text = cells.text.iloc[rows]
        text = text[(holding(text, ".") | holding(text, ",")) & ~cells.typed[rows]]
        point, comma = matches(text, _spelt_with(".")), matches(text, _spelt_with(","))
        if (point != comma).any():
            return "." if point.sum() >= comma.sum() else ","
        if text.empty and rows.stop is None:
            return ""
    return None


def _settle_mark(
    cells: TableCells, elsewhere: set[str], separator: str | None, notes: list[str]
) -> str:
    """Choose a mark for a column whose only marks are like those of 1,234 and 1.234."""
    doubtful = matches(cells.text, _EITHER_WAY) & ~cells.typed
    if not doubtful.any():
        return "."
    text = cells.text[doubtful]
    example = text.iloc[0]
    # Whoever writes the zero in 1.250 as a decimal would not write 750 without any.
    grouped = text.str.endswith("0").any() and matches(cells.text, r"\d{1,3}").any()
    if len(elsewhere) == 1:
        mark = min(elsewhere)
        settled = mark not in example or not grouped or (mark, separator) == (".", ",")
    else:
        mark = "."
        points = not elsewhere and not holding(text, ",").any()
        settled = points and (separator == "," or (separator != ";" and not grouped))
    if not settled:
        thousands, fraction = re.sub("[.,]", "", example), float(example.replace(",", "."))
        raise cells.error(
            doubtful,
            f"{{}} could be {thousands} or {fraction:g}. "
            "Name the decimal mark with --decimal point or --decimal comma.",
        )
    if mark not in example:
        notes.append(f"Read {example} as {re.sub('[.,]', '', example)}, going by the other column.")
    elif not elsewhere and separator != ",":
        notes.append(f"Read the point in {example} as a decimal mark.")
    return mark


def _convert(cells: TableCells, mark: str) -> Floats:
    text = without(cells.text, cells.missing)
    try:
        if mark == "," and b"." in cells.content:
            raise ValueError
        numbers = to_floats(text if mark == "." else text.str.replace(",", "."))
    except ValueError:
        numbers = to_floats(_as_plain(cells, mark))
    if (faulty := ~np.isfinite(numbers) & ~cells.missing).any():
        raise cells.error(faulty, "{} is not a finite number. Correct it, or remove the reading.")
    return numbers + 0.0  # Turns -0.0 into 0.0.


def _as_plain(cells: TableCells, mark: str) -> pd.Series:
    """Rewrite numbers with a point and no thousands separators, or name one that is no number."""
    text = cells.text
    written = matches(text, _spelt_with(mark)) & ~cells.typed
    plain = matches(text, _PLAIN) & (cells.typed | ~holding(text, "."))
    if (faulty := ~(written | plain | cells.missing)).any():
        if matches(text[faulty].iloc[:1], _spelt_with(_OTHER_MARK[mark]))[0]:
            raise cells.error(
                faulty,
                f"{{}} does not fit the decimal mark {mark!r}. "
                "Use one mark throughout, and name it with --decimal.",
            )
        raise cells.error(faulty, "{} is not a number. Correct it, or remove the reading.")
    rewritten = text.str.replace(f"[{GAPS}{_OTHER_MARK[mark]}]", "", regex=True)
    return text.mask(written, rewritten.str.replace(mark, ".")).mask(cells.missing)
