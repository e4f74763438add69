"""The answer to "how likely is this level to be exceeded?", whatever found it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_SMALLEST = np.finfo(float).tiny


def _probability(log: NDArray[np.float64]) -> NDArray[np.float64]:
    # A probability that only underflows must not read as an impossible event.
    return np.where(log == -np.inf, 0.0, np.clip(np.exp(log), _SMALLEST, 1.0))


@dataclass(frozen=True, eq=False)
class Exceedance:
    """The probabilities that some levels are exceeded, with their uncertainty.

    Attributes
    ----------
    levels : ndarray
        In the units of the signal.
    log_probability, log_lower, log_upper : ndarray
        Natural logarithms of the estimate at each level, and of the ends of its interval. The ends
        are NaN for a method that gives no interval.
    interval : float
        The probability that the interval holds.
    method : str
        What made the estimate, in words.
    cautions : tuple of str
        Reasons to doubt it, in words.
    """

    levels: NDArray[np.float64]
    log_probability: NDArray[np.float64]
    log_lower: NDArray[np.float64]
    log_upper: NDArray[np.float64]
    interval: float
    method: str
    cautions: tuple[str, ...] = ()

    @property
    def probability(self) -> NDArray[np.float64]:
        """The estimate at each level."""
        return _probability(self.log_probability)

    @property
    def lower(self) -> NDArray[np.float64]:
        """The lower end of each interval."""
        return _probability(self.log_lower)

    @property
    def upper(self) -> NDArray[np.float64]:
        """The upper end of each interval."""
        return _probability(self.log_upper)

    def table(self) -> pd.DataFrame:
        """One row for each level."""
        columns = {"probability": self.probability, "lower": self.lower, "upper": self.upper}
        return pd.DataFrame(columns, index=pd.Index(self.levels, name="level"))

    def __repr__(self) -> str:
        heading = f"P(exceeding the level) by {self.method}, with {self.interval:.0%} intervals"
        rows = self.table().to_string(float_format="{:.3g}".format)
        return "\n".join([heading, rows, *(f"Caution: {each}" for each in self.cautions)])
