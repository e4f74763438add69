"""The answer to "how likely is this level to be exceeded?", whatever found it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from degbayes.data.tabular import Tabular

_SMALLEST = np.finfo(float).tiny


def _probability(log: NDArray[np.float64]) -> NDArray[np.float64]:
    # A probability that only underflows must not read as an impossible event.
    return np.where(log == -np.inf, 0.0, np.clip(np.exp(log), _SMALLEST, 1.0))


class _Figures(Tabular):
    """How both kinds of answer are shown."""

    interval: float
    method: str
    cautions: tuple[str, ...]
    notes: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """One row for each question."""
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """The :meth:`table`."""
        return self.table()

    @property
    def _event(self) -> str:
        return "the level is exceeded"

    @property
    def _title(self) -> str:
        bounded = self.table()["upper"].notna().any()
        intervals = f", with {100 * self.interval:g}% intervals" * bool(bounded)
        return f"Probability that {self._event}, by {self.method}{intervals}"

    def __repr__(self) -> str:
        table = self.table().dropna(axis="columns", how="all")
        digits = 3 if "probability" in table else 5
        rows = table.rename(index="{:.7g}".format).to_string(float_format=f"{{:.{digits}g}}".format)
        cautions = (f"Caution: {each}" for each in self.cautions)
        return "\n".join([self._title, rows, *self.notes, *cautions])


@dataclass(frozen=True, eq=False, repr=False)
class Exceedance(_Figures):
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


@dataclass(frozen=True, eq=False, repr=False)
class ExceededLevels(_Figures):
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
