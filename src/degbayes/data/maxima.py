"""A sample of maxima, or counts of how many of them exceed each level."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from degbayes.data.table import Floats
from degbayes.data.timeline import RecordTimes
from degbayes.errors import DataError

_LARGEST = 1e150


@dataclass(frozen=True, eq=False, repr=False)
class Maxima:
    """The largest values of independent runs or periods. Get them from :func:`read_maxima`.

    Attributes
    ----------
    levels : ndarray
        In increasing order: the distinct values, or the levels at which counts were kept.
    above : ndarray
        How many maxima are strictly above each level.
    total : int
        How many maxima there are.
    complete : bool
        Whether the levels are the maxima themselves, so that none lies between two.
    values : ndarray or None
        The values in the source's order, unless they came as counts.
    name, source : str
        The column and the file, for messages.
    notes : tuple of str
        The guesses made in reading.
    missing : int
        How many rows had no value.
    timeline : RecordTimes or None
        When each of ``values`` was taken, if the source says.
    """

    levels: Floats
    above: Floats
    total: int
    complete: bool
    values: Floats | None = None
    name: str = "level"
    source: str = "the sample"
    notes: tuple[str, ...] = ()
    missing: int = 0
    timeline: RecordTimes | None = None

    @classmethod
    def from_values(
        cls, values: ArrayLike, counts: ArrayLike | None = None, *, source: str = "the sample"
    ) -> Self:
        """Take a list of maxima; ``counts`` says how many times each occurred."""
        given = _finite(values, "values", source)
        copies = np.ones(len(given)) if counts is None else _counts(counts, len(given), source)
        levels, place = np.unique(given[copies > 0], return_inverse=True)
        if not len(levels):
            raise DataError(f"{source}: every count is 0, so there are no maxima.")
        total = int(copies.sum())
        above = total - np.bincount(place, copies[copies > 0]).cumsum()
        return cls(levels, above, total, True, given if counts is None else None, source=source)

    @classmethod
    def from_counts(
        cls, levels: ArrayLike, above: ArrayLike, total: int, *, source: str = "the counts"
    ) -> Self:
        """Take the number of maxima, of ``total``, that are strictly above each level.

        Examples
        --------
        >>> Maxima.from_counts([3.0, 3.5, 4.0], above=[1111, 219, 34], total=100_000)
        100,000 maxima from the counts, counted at 3 levels from 3 to 4
        """
        given = _finite(levels, "levels", source)
        order = given.argsort()
        given, counts = given[order], _counts(above, len(given), source)[order]
        if (again := np.diff(given) == 0).any():
            raise DataError(f"{source}: the level {given[again.argmax()]:g} comes twice. Keep one.")
        if (rising := np.diff(counts) > 0).any():
            low, high = given[rising.argmax() :][:2]
            raise DataError(
                f"{source}: more maxima exceed {high:g} than exceed {low:g}. If the counts say "
                "how many have each value, name their column with --count, and not --above."
            )
        whole = _counts([total], 1, source)[0]
        if whole < max(counts[0], 1):
            raise DataError(
                f"{source}: {counts[0]:,.0f} maxima exceed {given[0]:g}, of a total of "
                f"{whole:,.0f}. Give the number of all the maxima as --total."
            )
        return cls(given, counts, int(whole), False, source=source)

    def __len__(self) -> int:
        return self.total

    def __repr__(self) -> str:
        counted = "" if self.complete else f" counted at {len(self.levels):,} levels"
        reach = f"from {self.levels[0]:.4g} to {self.levels[-1]:.4g}"
        return f"{self.total:,} maxima from {self.source},{counted} {reach}"

    @property
    def counts(self) -> Floats:
        """How many maxima are above the level before, and not above each."""
        return -np.diff(self.above, prepend=self.total)


def _finite(given: ArrayLike, what: str, source: str) -> Floats:
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{source}: the {what} must be a list of numbers.") from None
    if array.ndim != 1 or not len(array):
        raise DataError(
            f"{source}: the {what} must be a list of numbers, and have the shape {array.shape}. "
            "Of simulated paths, keep each one's maximum."
        )
    if (faulty := ~(np.abs(array) < _LARGEST)).any():
        raise DataError(
            f"{source}: entry {faulty.argmax() + 1} of the {what} is {array[faulty][0]:g}. Find "
            "the cause before leaving it out: a run that blew up may be the one that matters."
        )
    return array


def _counts(given: ArrayLike, length: int, source: str) -> Floats:
    counts = _finite(given, "counts", source)
    if len(counts) != length:
        raise DataError(f"{source}: there are {len(counts)} counts for {length} levels.")
    if (faulty := (counts < 0) | (counts % 1 != 0) | (counts > 2**53)).any():
        raise DataError(
            f"{source}: {counts[faulty][0]:g} is not a whole number of maxima. Give counts, "
            "and not fractions."
        )
    return counts
