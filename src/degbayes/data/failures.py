"""What is known of when each unit failed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from degbayes.data.histories import Histories
from degbayes.data.origins import Origins


@dataclass(frozen=True, eq=False)
class Failures:
    """For each unit, two ages between which it failed.

    Make one with :func:`degbayes.read_failures`.

    Attributes
    ----------
    units : tuple of str
        Unit names, in the order a person would sort them.
    lower, upper : ndarray
        The unit was working at ``lower >= 0`` and had failed by ``upper > 0``. They are equal for
        an exact failure time, and ``upper`` is infinite for a unit that is still running.
    rows : ndarray
        The row of the source that each unit came from.
    stresses : Histories or None
        The stresses that each unit ran under.
    time : str
        What the source called the ages.
    source : str
        The file's name, for messages.
    notes : tuple of str
        Every guess made and every row skipped while reading, one sentence each.
    origins : Origins or None
        When each unit was new, if the source gave dates.
    named : bool
        Whether the source named the units; if not, they are numbered by row.
    """

    units: tuple[str, ...]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    rows: NDArray[np.int64]
    stresses: Histories | None = None
    time: str = "time"
    source: str = "the failures"
    notes: tuple[str, ...] = ()
    origins: Origins | None = None
    named: bool = True

    def __post_init__(self) -> None:
        for array in (self.lower, self.upper, self.rows):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.units)

    def __repr__(self) -> str:
        return f"<Failures from {self.source}: {len(self)} units, {self.failed.sum()} failed>"

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Whether each unit is known to have failed."""
        return np.isfinite(self.upper)

    @property
    def exact(self) -> NDArray[np.bool_]:
        """Whether each unit's failure time is known exactly."""
        return self.lower == self.upper

    def locate(self, unit: int) -> str:
        """Say where a unit's entry came from, as the opening of a message."""
        return f"{self.source}, row {self.rows[unit]}, unit {self.units[unit]}"

    def take(self, units: ArrayLike) -> Self:
        """Keep the units at the given indices, in that order."""
        index = np.asarray(units, dtype=np.int64)
        return replace(
            self,
            units=tuple(self.units[i] for i in index),
            lower=self.lower[index],
            upper=self.upper[index],
            rows=self.rows[index],
            stresses=self.stresses and self.stresses.take(index),
            origins=self.origins and self.origins.take(index),
        )
