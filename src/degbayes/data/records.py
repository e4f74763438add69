"""The checked, immutable form of an inspection file."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from degbayes.data import ragged
from degbayes.data.failures import Failures
from degbayes.data.histories import Histories
from degbayes.data.origins import Origins
from degbayes.data.tabular import Tabular
from degbayes.data.tabulation import tabulate
from degbayes.errors import DataError


class Design(StrEnum):
    """Which of time and level the inspector chose, and which was observed."""

    LEVELS_AT_TIMES = "levels-at-times"
    TIMES_AT_LEVELS = "times-at-levels"


class Columns(NamedTuple):
    """The source's names for the three columns; ``unit`` is None if it had no such column."""

    unit: str | None = "unit"
    time: str = "time"
    level: str = "level"


@dataclass(frozen=True, eq=False)
class Inspections(Tabular):
    """Readings of one or more units, sorted by unit and then by time.

    Make one with :func:`degbayes.read_inspections`.

    Attributes
    ----------
    units : tuple of str
        Unit names, in the order a person would sort them.
    offsets : ndarray
        Unit ``i`` owns the readings ``offsets[i]:offsets[i + 1]``. Only a unit known from
        ``failures`` alone has none.
    time : ndarray
        Age at each reading, in the source's units: finite, not negative, and strictly
        increasing within a unit.
    level : ndarray
        Degradation at each reading, in the source's units; finite.
    rows : ndarray
        The row of the source that each reading came from.
    design : Design
        Whether levels were read at chosen times, or times recorded at chosen levels.
    columns : Columns
        What the source called the unit, the time and the level.
    source : str
        The file's name, for messages.
    notes : tuple of str
        Every guess made and every row skipped while reading, one sentence each.
    stresses : Histories or None
        The stresses that each unit ran under.
    thresholds : ndarray or None
        Each unit's own failure level.
    failures : Failures or None
        What is known of each unit's failure, with the same ``units``. No reading comes after
        its ``lower`` age, nor at an exact failure time.
    origins : Origins or None
        When each unit was new, if the source gave dates.
    threshold_column, status_column : str
        What the thresholds and the failures are called when the records are written out.
    """

    units: tuple[str, ...]
    offsets: NDArray[np.int64]
    time: NDArray[np.float64]
    level: NDArray[np.float64]
    rows: NDArray[np.int64]
    design: Design = Design.LEVELS_AT_TIMES
    columns: Columns = Columns()  # noqa: RUF009
    source: str = "the data"
    notes: tuple[str, ...] = ()
    stresses: Histories | None = None
    thresholds: NDArray[np.float64] | None = None
    failures: Failures | None = None
    origins: Origins | None = None
    threshold_column: str = "threshold"
    status_column: str = "status"

    def __post_init__(self) -> None:
        for array in (self.offsets, self.time, self.level, self.rows):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return (
            f"<Inspections from {self.source}: {len(self.units)} units, "
            f"{len(self)} readings, {self.design}>"
        )

    @property
    def labels(self) -> Columns:
        """The ``columns``, as results name them: ages that come from dates are days or years."""
        return self.columns._replace(time=self.origins.measure) if self.origins else self.columns

    @property
    def owner(self) -> NDArray[np.int64]:
        """For each reading, the index of its unit."""
        return ragged.owners(self.offsets)

    def locate(self, reading: int) -> str:
        """Say where a reading came from, as the opening of a message."""
        unit = self.units[int(np.searchsorted(self.offsets, reading, side="right")) - 1]
        return f"{self.source}, row {self.rows[reading]}, unit {unit}"

    def select(self, units: Iterable[str]) -> Self:
        """Keep the readings of the named units only."""
        wanted = {str(unit) for unit in units}
        if unknown := wanted.difference(self.units):
            raise DataError(f"{self.source} has no unit {min(unknown)!r}.")
        return self.take(np.flatnonzero([unit in wanted for unit in self.units]))

    def take(self, units: ArrayLike) -> Self:
        """Keep the units at the given increasing indices."""
        index = np.asarray(units, dtype=np.int64)
        readings, offsets = ragged.taken(self.offsets, index)
        return replace(
            self,
            units=tuple(self.units[i] for i in index),
            offsets=offsets,
            time=self.time[readings],
            level=self.level[readings],
            rows=self.rows[readings],
            stresses=self.stresses and self.stresses.take(index),
            thresholds=None if self.thresholds is None else self.thresholds[index],
            failures=None if self.failures is None else self.failures.take(index),
            origins=self.origins and self.origins.take(index),
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the records as a data frame that reads back as the same records.

        The columns are ``unit``, ``time`` and ``level``, and then any stresses, the threshold and
        the status. A change of stress or status between readings has a row with no level.
        """
        return tabulate(self)
