"""Decisions, and the figures behind them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from degbayes.data import Columns
from degbayes.data.tabular import Tabular
from degbayes.decisions.costs import Costs
from degbayes.errors import ApproximationWarning, QuestionError, announce, holding_back
from degbayes.kernels.compiling import Floats
from degbayes.phrases import number, percent, probability
from degbayes.prediction.arguments import as_count
from degbayes.prediction.laws.life import LifeLaw
from degbayes.prediction.laws.predictive import Band
from degbayes.prediction.laws.times import TimeLaw

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _rate(band: Band, interval: float) -> str:
    return (
        f"{number(band.mean)} ({percent(interval)}: {number(band.lower)} to {number(band.upper)})"
    )


class _Decision(Tabular):
    def __repr__(self) -> str:
        return "\n".join([self._title, *(f"Caution: {each}" for each in self.cautions)])

    cautions: tuple[str, ...]

    @property
    def advice(self) -> str:
        """The decision, in words."""
        return self._title


class ReplacementAge(_Decision):
    """The cheapest age at which to replace a unit. Get one from :meth:`Life.replacement_age`.

    Attributes
    ----------
    age : float
        Infinite if it is cheapest to run to failure.
    cost_rate, run_to_failure : Band
        The long-run cost per unit time at that age, and with no preventive replacement.
    failure_probability : float
        The chance that a unit fails before that age.
    cautions : tuple of str
        Reasons to doubt it.
    """

    def __init__(self, life: TimeLaw[Any], costs: Costs, interval: float, time: str) -> None:
        from degbayes.decisions.replacement import age_curve

        with holding_back() as raised:
            self._ages, self._curve, best = age_curve(life, costs, interval)
            self.age = float(self._ages[best]) if best >= 0 else np.inf
            self.failure_probability = float(life.cdf(self.age))
        self.interval, self._time = interval, time
        self.cautions = (*announce(raised), *life.cautions)
        self.cost_rate, self.run_to_failure = (
            Band(*(part[k] for part in self._curve)) for k in (best, -1)
        )

    @property
    def _title(self) -> str:
        rate = f"The cost per unit of {self._time} is {_rate(self.cost_rate, self.interval)}"
        if np.isinf(self.age):
            return f"Run each unit to failure: replacing it sooner saves nothing. {rate}."
        return (
            f"Replace each unit at {self._time} {number(self.age)}; it fails before then with "
            f"probability {probability(self.failure_probability)}. {rate}, against "
            f"{number(self.run_to_failure.mean)} for running to failure."
        )

    def to_frame(self) -> pd.DataFrame:
        """The cost rate and its credible interval, at each of many ages."""
        columns = dict(zip(("cost_rate", "lower", "upper"), self._curve, strict=True))
        return pd.DataFrame(columns, pd.Index(self._ages, name="age")).iloc[::8]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cost rate against the age."""
        from degbayes.report.choices import plot_cost

        captions = (
            "Replacing at a fixed age",
            f"age ({self._time})",
            f"cost per unit of {self._time}",
        )
        best = self.age, float(self.cost_rate.mean)
        return plot_cost(self._ages, self._curve, best, captions, self.interval, self.cautions, ax)


class InspectionPolicy(_Decision):
    """The cheapest periodic inspection. Get one from :meth:`Life.inspection_policy`.

    Attributes
    ----------
    period : float
        The time between inspections.
    limit : float
        A unit is replaced when its reading is at or past this; infinite if it never pays.
    cost_rate : Band
        The long-run cost per unit time. Its interval also holds the noise of the simulation.
    relative_error : float
        An upper estimate of the Monte Carlo error of its mean.
    failure_probability : float
        The chance that a unit fails before it is replaced.
    cautions : tuple of str
        Reasons to doubt it.
    """

    def __init__(
        self, life: LifeLaw, costs: Costs, interval: float, seed: int, columns: Columns
    ) -> None:
        from degbayes.decisions.inspection import cheapest

        if life.since > 0:
            raise QuestionError("A policy is for new units. Ask it of failure_time().")
        rng = np.random.default_rng(as_count(seed, "The seed", 0))
        self._found = found = cheapest(life, costs, interval, rng)
        self.period, self.limit, self.cost_rate = found.period, found.limit, found.cost_rate
        self.relative_error, self.failure_probability = found.error, found.failure_probability
        self.interval, self._columns = interval, columns
        self.cautions = (*announce(map(ApproximationWarning, found.doubts)), *life.cautions)

    @property
    def _title(self) -> str:
        _, time, level = self._columns
        action = f"replace it once {level} reads {number(self.limit)} or worse"
        action = action if np.isfinite(self.limit) else "replace it only when it has failed"
        risk = f"with probability {probability(self.failure_probability)}"
        risk = risk if self.failure_probability else "too seldom for the simulation to show"
        return (
            f"Inspect each unit every {number(self.period)} ({time}), and {action}; it fails first "
            f"{risk}. The cost per unit of {time} is {_rate(self.cost_rate, self.interval)}."
        )

    def to_frame(self) -> pd.DataFrame:
        """For each period of the first, rough search: its best limit, and that cost rate."""
        found, names = self._found, ("limit", "cost_rate", "lower", "upper")
        columns = dict(zip(names, (found.limits, *found.curve), strict=True))
        return pd.DataFrame(columns, pd.Index(found.periods, name="period"))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cost rate against the period, each with its best limit."""
        from degbayes.report.choices import plot_cost

        time, found, best = (
            self._columns.time,
            self._found,
            (self.period, float(self.cost_rate.mean)),
        )
        captions = "Inspecting, with the best limit", f"period ({time})", f"cost per unit of {time}"
        return plot_cost(
            found.periods, found.curve, best, captions, self.interval, self.cautions, ax
        )


class NextInspections(_Decision):
    """When each unit is due. Get one from :meth:`RemainingLife.next_inspections`.

    Attributes
    ----------
    risk : float
        The chance that a unit fails before it is due.
    cautions : tuple of str
        Reasons to doubt it.
    """

    def __init__(self, table: pd.DataFrame, risk: float, cautions: tuple[str, ...]) -> None:
        self._table, self.risk, self.cautions = table, risk, cautions

    def __repr__(self) -> str:
        return self._in_words()

    @property
    def _title(self) -> str:
        return f"The next inspection of each unit, for a {percent(self.risk)} risk of failing first"

    def to_frame(self) -> pd.DataFrame:
        """Each unit's last ``time`` and ``level``, its ``wait``, and the age when it is ``due``.

        If the records had dates, so has the column ``date``. A failed unit is due at once.
        """
        return self._table.copy()


class FleetFailures(_Decision):
    """How many running units will fail. Get one from :meth:`RemainingLife.fleet_failures`.

    Attributes
    ----------
    mean : float
        The expected number.
    lower, upper : int
        A central prediction interval, which allows for the parameters that the units share.
    pmf : ndarray
        The probability of each number, from 0.
    already : int
        The units that have failed, and are not counted.
    cautions : tuple of str
        Reasons to doubt it.
    """

    def __init__(
        self,
        pmf: Floats,
        chances: "pd.Series[float]",
        already: int,
        when: str,
        interval: float,
        cautions: tuple[str, ...],
    ) -> None:
        self.pmf, self._chances, self.already, self._when = pmf, chances, already, when
        self.mean, self.interval, self.cautions = float(chances.sum()), interval, cautions
        ends = np.searchsorted(pmf.cumsum(), [(1 - interval) / 2, (1 + interval) / 2])
        self.lower, self.upper = ends.clip(max=len(pmf) - 1).tolist()

    @property
    def _title(self) -> str:
        return (
            f"Of {len(self._chances):,} running units, {number(self.mean)} are expected to fail "
            f"{self._when} ({percent(self.interval)}: {self.lower:,} to {self.upper:,}), if none "
            f"is replaced first." + f" {self.already:,} more failed already." * bool(self.already)
        )

    def to_frame(self) -> pd.DataFrame:
        """Each running unit's chance of being among them."""
        return self._chances.to_frame("probability")
