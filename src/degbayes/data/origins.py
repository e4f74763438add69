"""The dates from which ages are counted."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from degbayes.errors import QuestionError

# Instants are whole numbers of ticks, so that two files give one date exactly the same age.
TICKS = 86_400e6
_LAST_DAY = 100_000


@dataclass(frozen=True, eq=False)
class Origins:
    """When each unit was new, for a source that gave dates in place of ages.

    Attributes
    ----------
    measure : {"days", "years"}
        What the ages count.
    instants : ndarray
        Each unit's age 0: microseconds since 1970, or calendar years times ``TICKS``.
    """

    measure: str
    instants: NDArray[np.float64]

    def take(self, units: ArrayLike) -> Self:
        """Keep the units at the given indices, in that order."""
        return replace(self, instants=self.instants[np.asarray(units, dtype=np.int64)])

    def ages_on(self, date: object) -> NDArray[np.float64]:
        """Each unit's age on a date, which is a year if the source gave years."""
        try:
            if self.measure == "years":
                return float(date) - self.instants / TICKS  # type: ignore[arg-type]
            text = date.isoformat() if hasattr(date, "isoformat") else str(date)
            day = datetime.fromisoformat(text)
        except (TypeError, ValueError):
            wanted = "a year, such as 2030" if self.measure == "years" else "a date, as 2030-06-30"
            raise QuestionError(f"The records have dates. Give {wanted}, not {date!r}.") from None
        instant = day.replace(tzinfo=day.tzinfo or UTC).timestamp() * 1e6
        return (instant - self.instants) / TICKS

    def dates_at(self, ages: NDArray[np.float64]) -> ArrayLike:
        """The day, or the year, in which each unit has an age. A day centuries away is missing."""
        instants = self.instants + ages * TICKS
        if self.measure == "years":
            return instants / TICKS
        days = np.where(instants < _LAST_DAY * TICKS, np.floor(instants / TICKS), np.nan)
        return pd.to_datetime(days * 86_400, unit="s")
