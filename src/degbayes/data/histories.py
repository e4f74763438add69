"""The stresses that each unit ran under, as step functions of its age."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from degbayes.data import ragged


@dataclass(frozen=True, eq=False)
class Histories:
    """Spells of constant stress; unit ``i`` owns ``offsets[i]:offsets[i + 1]``, at least one.

    Attributes
    ----------
    columns : tuple of str
        The name of each stress.
    since : ndarray
        The age at which each spell begins: 0 for a unit's first, and then increasing. A spell
        lasts until the next, and a unit's last one goes on for ever.
    values : ndarray
        A row for each spell and a column for each stress; finite.
    until : ndarray or None
        For each unit, the last age at which its stresses are on record, if that is known.
    """

    columns: tuple[str, ...]
    offsets: NDArray[np.int64]
    since: NDArray[np.float64]
    values: NDArray[np.float64]
    until: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        for array in (self.offsets, self.since, self.values):
            array.flags.writeable = False

    @classmethod
    def constant(cls, columns: Sequence[str], values: ArrayLike) -> Self:
        """Units that each keep one row of ``values`` for life."""
        rows = np.array(values, dtype=float, ndmin=2)
        return cls(tuple(columns), np.arange(len(rows) + 1), np.zeros(len(rows)), rows)

    @property
    def owner(self) -> NDArray[np.int64]:
        """For each spell, the index of its unit."""
        return ragged.owners(self.offsets)

    @property
    def steady(self) -> bool:
        """Whether no unit's stresses ever change."""
        return len(self.since) == len(self.offsets) - 1

    @property
    def recorded_until(self) -> NDArray[np.float64]:
        """For each unit, an age up to which its stresses are known."""
        last = self.since[self.offsets[1:] - 1]
        return last if self.until is None else np.maximum(last, self.until)

    def take(self, units: ArrayLike) -> Self:
        """Keep the units at the given indices, in that order."""
        index = np.asarray(units, dtype=np.int64)
        spells, offsets = ragged.taken(self.offsets, index)
        until = None if self.until is None else self.until[index]
        return type(self)(self.columns, offsets, self.since[spells], self.values[spells], until)

    def spell_before(self, units: ArrayLike, ages: ArrayLike) -> NDArray[np.int64]:
        """The spell that each unit was in just before each age, or its first at age 0."""
        index = np.asarray(units, dtype=np.int64)
        # Complex numbers sort by their real part first, which makes one search serve all units.
        keys = self.owner + 1j * self.since
        found = np.searchsorted(keys, index + 1j * np.minimum(ages, np.finfo(float).max))
        return np.maximum(found - 1, self.offsets[index])
