"""A table of text cells with row numbers: what every kind of source is turned into."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from degbayes.data.spelling import MISSING, VALUE
from degbayes.data.strings import matches, packed
from degbayes.errors import DataError

type Floats = NDArray[np.float64]
type Ints = NDArray[np.signedinteger]
type Mask = NDArray[np.bool_]

MAX_BYTES = 1_000_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 50_000_000
SAMPLE_ROWS = 300


def check_size(source: str, height: int, width: int) -> None:
    """Refuse a table that is over a limit, before memory is set aside for it."""
    for count, limit, what in (
        (height, MAX_ROWS, "rows"),
        (width, MAX_COLUMNS, "columns"),
        (height * width, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise DataError(
                f"{source} spans {count:,} {what}, over the limit of {limit:,}. "
                "Keep only the rows and columns that hold readings."
            )


def _filled(text: pd.Series) -> Mask:
    return (text != "").to_numpy(copy=True)


@dataclass(frozen=True, eq=False)
class TableCells:
    """A run of cells that are read the same way, usually one column.

    Attributes
    ----------
    text : Series of str
        The cells, trimmed; a blank one is the empty string.
    typed : ndarray of bool
        Where the source stored a number, so that no decimal mark needs guessing.
    locate : callable
        Says where cell ``i`` came from, as the opening of a message.
    kelvin : bool
        Whether a K after the numbers is a unit of measure, as for a stress, and not a thousand.
    """

    text: pd.Series
    typed: Mask
    locate: Callable[[int], str]
    kelvin: bool = False

    @classmethod
    def stack(cls, runs: Sequence["TableCells"]) -> Self:
        """Put runs of one length end to end."""
        size = len(runs[0].text)
        return cls(
            pd.concat([run.text for run in runs], ignore_index=True),
            np.concatenate([run.typed for run in runs]),
            lambda cell: runs[cell // size].locate(cell % size),
        )

    @cached_property
    def _packed(self) -> tuple[bytes, Ints]:
        return packed(self.text)

    @property
    def content(self) -> bytes:
        """All the cells end to end, as UTF-8."""
        return self._packed[0]

    @cached_property
    def missing(self) -> Mask:
        """Where a cell is blank or marked as missing."""
        content, bounds = self._packed
        if not content:
            return np.ones(len(self.text), bool)
        # No marker ends in a digit, so few cells need a closer look.
        last = np.frombuffer(content, np.uint8)[bounds[1:] - 1]
        missing = (last < ord("0")) | (last > ord("9")) | (bounds[1:] == bounds[:-1])
        if missing.any():
            missing[missing] = self.text[missing].isin(MISSING).to_numpy()
        return missing

    def error(self, faulty: Mask, complaint: str) -> DataError:
        """Word an error about the first faulty cell, whose text replaces ``{}``."""
        first = int(faulty.argmax())
        return DataError(
            f"{self.locate(first)}: {complaint.replace('{}', repr(self.text.iloc[first][:40]), 1)}"
        )


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a source, as text.

    All cells lie in one flat pool, so that a table of ten thousand columns is as quick to
    read as one of three, and dropping rows copies no text.

    Attributes
    ----------
    source : str
        The source's name, for messages.
    pool : Series of str
        The text of every cell, trimmed.
    typed : ndarray of bool
        For each entry of the pool, whether the source stored it as a number.
    at : ndarray
        For each row and column, the cell's position in the pool.
    rows : ndarray
        Each row's number, as an editor or a spreadsheet shows it.
    lengths : ndarray
        How many cells the source gave each row; blanks make up the rest.
    names : tuple of str
        Column names, once the header is found. An unnamed column has the empty string.
    measures : tuple of str
        The row of units of measure under the header, if there is one.
    header_row : int or None
        The header's row number.
    separator : str or None
        What separated the cells of a text file.
    notes : tuple of str
        The guesses made so far.
    places : tuple of int
        Each column's position in the source, if some columns were set aside.
    """

    source: str
    pool: pd.Series
    typed: Mask
    at: Ints
    rows: Ints
    lengths: Ints
    names: tuple[str, ...] = ()
    header_row: int | None = None
    separator: str | None = None
    notes: tuple[str, ...] = ()
    places: tuple[int, ...] = ()
    measures: tuple[str, ...] = ()

    @classmethod
    def from_rows(cls, source: str, rows: Sequence[Sequence[str]], numbers: Ints) -> Self:
        """Make a table from rows of any length. The pool lists their cells in order."""
        lengths = np.fromiter(map(len, rows), np.int64, len(rows))
        width = int(lengths.max(initial=1))
        check_size(source, len(rows), width)
        pool = pd.Series([*chain.from_iterable(rows), ""], dtype="str").str.strip()
        at = np.full((len(rows), width), len(pool) - 1)
        at[np.arange(width) < lengths[:, None]] = np.arange(len(pool) - 1)
        return cls(source, pool, np.zeros(len(pool), bool), at, numbers, lengths)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.at.shape[1]

    @cached_property
    def numeric(self) -> Mask:
        """Which columns hold mostly numbers or dates, judged on rows from top to bottom."""
        values, words = self.kinds(slice(None, None, -(len(self) // SAMPLE_ROWS + 1)))
        return values.sum(axis=0) > words.sum(axis=0)

    def kinds(self, rows: slice | Ints) -> tuple[Mask, Mask]:
        """Tell which cells of some rows look like numbers or dates, and which like words."""
        at = self.at[rows]
        text = self.text(at.ravel())
        values = matches(text, VALUE)
        words = ~values & ~text.isin(MISSING).to_numpy()
        return values.reshape(at.shape), words.reshape(at.shape)

    def text(self, at: Ints) -> pd.Series:
        """Return the cells at some positions of the pool."""
        if len(at) and at[-1] - at[0] == len(at) - 1 and (at[1:] > at[:-1]).all():
            return pd.Series(self.pool.array[at[0] : at[-1] + 1])
        return pd.Series(self.pool.array.take(at))

    def column(self, index: int) -> pd.Series:
        """Return the text of one column."""
        return self.text(self.at[:, index])

    def head(self, index: int) -> pd.Series:
        """Return the text at the top of one column, which is enough to judge its kind."""
        return self.text(self.at[:SAMPLE_ROWS, index])

    def row(self, index: int) -> list[str]:
        """Return the text of one row."""
        return self.text(self.at[index]).tolist()

    def cells(self, at: Ints, locate: Callable[[int], str]) -> TableCells:
        """Return the cells at some positions of the pool, ready to be read as values."""
        typed = self.typed[at] if self.typed.any() else np.zeros(len(at), bool)
        return TableCells(self.text(at), typed, locate)

    def column_cells(self, index: int, locate: Callable[[int], str] | None = None) -> TableCells:
        """Return the cells of one column, which by default are located by their rows."""
        return self.cells(self.at[:, index], locate or self.locate)

    def label(self, index: int) -> str:
        """Name a column, by its position if the header does not."""
        return self.names[index] or f"column {(self.places[index] if self.places else index) + 1}"

    def listing(self, columns: Sequence[int], most: int = 8) -> str:
        """Name some columns in a message."""
        shown = ", ".join(repr(self.label(index)[:40]) for index in columns[:most])
        return shown + (f" and {len(columns) - most} more" if len(columns) > most else "")

    def locate(self, index: int) -> str:
        """Say where a row is, as the opening of a message."""
        return f"{self.source}, row {self.rows[index]}"

    def keep(self, rows: slice | Mask) -> Self:
        """Keep some of the rows."""
        if isinstance(rows, np.ndarray) and rows.all():
            return self
        if isinstance(rows, np.ndarray) and len(kept := np.flatnonzero(rows)):
            # A slice leaves the columns unbroken, so that they need no copying later.
            rows = slice(kept[0], kept[-1] + 1) if kept[-1] - kept[0] < len(kept) else rows
        return replace(self, at=self.at[rows], rows=self.rows[rows], lengths=self.lengths[rows])

    def without_columns(self, columns: Collection[int]) -> Self:
        """Set some columns aside."""
        if not columns:
            return self
        places = tuple(column for column in range(self.width) if column not in columns)
        names = tuple(self.names[column] for column in places)
        return replace(self, at=self.at[:, places], names=names, places=places)

    def without_blank_rows(self) -> Self:
        """Drop the rows in which every cell is blank."""
        filled = _filled(self.column(0))
        if not filled.all():
            filled[~filled] = _filled(self.pool)[self.at[~filled]].any(axis=1)
        return self.keep(filled)

    def noting(self, *notes: str) -> Self:
        """Add to the notes."""
        return replace(self, notes=self.notes + notes)
