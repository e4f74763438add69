"""The dates from which ages are counted."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Instants are whole numbers of ticks, so that two files give one date exactly the same age.
TICKS = 86_400e6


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
