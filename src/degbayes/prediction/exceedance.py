"""The answer to "how likely is this level to be exceeded?", whatever found it."""

from dataclasses import dataclass, field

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
    notes : tuple of str
        What it assumes, in words.
    """

    levels: NDArray[np.float64]
    log_probability: NDArray[np.float64]
    log_lower: NDArray[np.float64]
    log_upper: NDArray[np.float64]
    interval: float
    method: str
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = field(default=(), kw_only=True)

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
        return _in_words(self, digits=3)

    @property
    def _event(self) -> str:
        return "the level is exceeded"


@dataclass(frozen=True, eq=False)
class ExceededLevels:
    """The levels that are exceeded with some probabilities, with their uncertainty.

    Attributes
    ----------
    probabilities : ndarray
        Those that were asked for.
    levels, lower, upper : ndarray
        The estimate for each, and the ends of its interval, in the units of the signal. The ends
        are NaN for a method that gives no interval.
    interval, method, cautions, notes
        As for :class:`Exceedance`.
    """

    probabilities: NDArray[np.float64]
    levels: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    interval: float
    method: str
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def table(self) -> pd.DataFrame:
        """One row for each probability."""
        columns = {"level": self.levels, "lower": self.lower, "upper": self.upper}
        return pd.DataFrame(columns, index=pd.Index(self.probabilities, name="probability"))

    def __repr__(self) -> str:
        return _in_words(self, digits=5)

    @property
    def _event(self) -> str:
        return "the level is exceeded"


def _in_words(result: Exceedance | ExceededLevels, digits: int) -> str:
    table = result.table().dropna(axis="columns", how="all")
    intervals = f", with {100 * result.interval:g}% intervals" if "upper" in table else ""
    rows = table.rename(index="{:.7g}".format).to_string(float_format=f"{{:.{digits}g}}".format)
    cautions = (f"Caution: {each}" for each in result.cautions)
    title = f"Probability that {result._event}, by {result.method}{intervals}"
    return "\n".join([title, rows, *result.notes, *cautions])
