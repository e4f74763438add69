"""Cells to instants, for files that give dates or clock times in place of ages."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from degbayes.data.origins import TICKS
from degbayes.data.spelling import CLOCK, DATE, MONTH_NAMED, YEAR_FIRST, YEAR_LAST
from degbayes.data.strings import matches
from degbayes.data.table import SAMPLE_ROWS, Floats, Ints, TableCells
from degbayes.data.vocabulary import Meaning, is_year, meaning


@dataclass(frozen=True)
class Calendar:
    """How the numbers in a column of dates measure time.

    Attributes
    ----------
    ticks : float
        How many of them make one of the ages' units.
    unit : str
        That unit, in the plural.
    epoch : float
        The number that stands for the start of 1970, where days are counted.
    """

    ticks: float
    unit: str = "days"
    epoch: float = 0.0


# The ranges of calendar years, a spreadsheet's day numbers, and Unix seconds and milliseconds.
_YEARS = (1900.0, 2200.0, Calendar(1, "years"))
_DAYS = (2e4, 8e4, Calendar(1, epoch=25_569))
_UNIX = [(3e8, 5e9, Calendar(86_400)), (3e11, 5e12, Calendar(86_400_000))]


def mostly(cells: TableCells, pattern: str) -> bool:
    """Tell whether most of the first cells that are not missing match a pattern."""
    head = cells.text.iloc[np.flatnonzero(~cells.missing[: 100 * SAMPLE_ROWS])[:SAMPLE_ROWS]]
    return 2 * int(matches(head, pattern).sum()) > len(head)


def read_dates(cells: TableCells, order: str | None, notes: list[str]) -> tuple[Floats, Calendar]:
    """Read dates as instants, with NaN where a cell is missing.

    Parameters
    ----------
    cells : TableCells
        Dates in figures or with the month's English name, with or without a time of day.
    order : {"day-first", "month-first", None}
        How to read 01/02/2024, if the user said.
    notes : list of str
        Guesses are added to it.
    """
    codes, distinct = pd.factorize(cells.text)
    text = pd.Series(distinct)
    instants = np.full(len(text), np.nan)
    for pattern, style in ((YEAR_FIRST, "ISO8601"), (MONTH_NAMED, "mixed")):
        found = matches(text, pattern)
        instants[found] = _instants(text[found], style)
    if (found := matches(text, YEAR_LAST)).any():
        parts = text[found].str.extract(f"^{YEAR_LAST}$")
        order = order or _order(parts, cells, notes)
        instants[found] = _year_last(parts, order)
    if (faulty := np.isnan(instants[codes]) & ~cells.missing).any():
        kind = f"{order} date" if order else "date"
        raise cells.error(faulty, f"{{}} is not a {kind}. Write it as year-month-day.")
    return instants[codes], Calendar(TICKS)


def read_durations(cells: TableCells, owner: Ints, notes: list[str]) -> Floats:
    """Read hours:minutes and hours:minutes:seconds as hours; ``owner`` is each cell's unit."""
    if (faulty := ~matches(cells.text, CLOCK) & ~cells.missing).any():
        raise cells.error(faulty, "{} is not hours:minutes like the other times. Correct it.")
    parts = cells.text.mask(cells.missing).str.split(":", expand=True).astype(float)
    hours, minutes, seconds = parts.reindex(columns=range(3)).fillna({2: 0}).to_numpy().T
    ages = (3600 * hours + 60 * minutes + seconds) / 3600
    back = np.append(False, (np.diff(ages) < 0) & (np.diff(owner) == 0))
    if back.any() and np.nanmax(ages) < 24:
        raise cells.error(back, "{} may be a time on the next day. Add dates, or sort the rows.")
    notes.append("Ages are in hours, read from hours:minutes.")
    return ages


def numbers_as_dates(
    numbers: Floats, name: str, cells: TableCells
) -> tuple[Floats, Calendar | None]:
    """Recognise dates that are written as plain numbers, from their size and the column's name."""
    dated = meaning(name) is Meaning.DATE
    if not (dated or is_year(name)) or np.isnan(numbers).all():
        return numbers, None
    typical = np.nanquantile(numbers, 0.5, method="lower")
    if dated and 1900_00_00 <= typical <= 2200_00_00:
        text = cells.text.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
        return read_dates(replace(cells, text=text), None, [])
    # A logger's timestamps are often seconds from its start, of the size of any date.
    kinds = _UNIX if "stamp" in name.lower() else [_YEARS, _DAYS, *_UNIX] if dated else [_YEARS]
    for low, high, calendar in kinds:
        if low <= typical <= high:
            if (faulty := (numbers < low) | (numbers > high)).any():
                raise cells.error(faulty, "{} is not a date like the other times. Correct it.")
            return numbers, calendar
    return numbers, None


def holds_dates(cells: TableCells) -> bool:
    """Tell whether a column holds dates that are written as such."""
    return mostly(cells, DATE)


def _instants(text: pd.Series, style: str) -> Floats:
    stamps = pd.to_datetime(text, format=style, errors="coerce", utc=True)
    if style != "mixed" and stamps.isna().any():  # A time of day with AM or PM is not ISO.
        odd = stamps.isna().to_numpy() & matches(text, r".*[AaPp][Mm].*|.*UTC")
        instants = _microseconds(stamps)
        instants[odd] = _instants(text[odd], "mixed")
        return instants
    return _microseconds(stamps)


def _microseconds(stamps: pd.Series) -> Floats:
    ticks = stamps.dt.tz_localize(None).to_numpy().astype("datetime64[us]")
    return np.where(np.isnat(ticks), np.nan, ticks.astype(np.int64))


def _full_years(years: pd.Series) -> pd.Series:
    number = years.astype(int)
    century = np.select([years.str.len() > 2, number < 69], [0, 2000], 1900)
    return (number + century).astype("str")


def _year_last(parts: pd.DataFrame, order: str) -> Floats:
    day, month = (parts[0], parts[2]) if order == "day-first" else (parts[2], parts[0])
    valid = (month.astype(int) <= 12).to_numpy()
    text = _full_years(parts[3]) + "-" + month + "-" + day + parts[4].str.replace(",", "")
    return np.where(valid, _instants(text, "ISO8601"), np.nan)


def _order(parts: pd.DataFrame, cells: TableCells, notes: list[str]) -> str:
    """Tell the day from the month by a figure above 12, or by dots, which only day-first uses."""
    first, second = parts[0].astype(int), parts[2].astype(int)
    day_first, month_first = (first > 12).any(), (second > 12).any()
    example = matches(cells.text, YEAR_LAST)
    flags = "Pass --dates day-first or --dates month-first"
    if day_first and month_first:
        raise cells.error(
            matches(cells.text, r"\d\d?[-/.](?:1[3-9]|[23]\d)[-/.].*"),
            "{} has the month first, but other dates have the day first. Write them all one way.",
        )
    if not (day_first or month_first or (parts[1] == ".").all() or (first == second).all()):
        raise cells.error(example, f"{{}} could have the day or the month first. {flags}.")
    # Readings are more often days apart than years apart.
    if (parts[3].str.len() == 2).all() and not month_first:
        last = parts[3].astype(int)
        if last.max() <= 31 and last.max() - last.min() > first.max() - first.min():
            raise cells.error(
                example, f"{{}} could begin with the year. {flags}, or write years in full."
            )
    order = "month-first" if month_first else "day-first"
    notes.append(f"Dates were read {order}.")
    return order
