"""The predictive laws that users hold."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from degbayes.api.decisions import InspectionPolicy, ReplacementAge
from degbayes.data import Columns
from degbayes.data.tabular import Tabular
from degbayes.decisions.costs import Costs
from degbayes.prediction.arguments import as_interval
from degbayes.prediction.laws.level import LevelLaw
from degbayes.prediction.laws.life import LifeLaw
from degbayes.prediction.laws.predictive import Predictive
from degbayes.prediction.laws.times import TimeLaw
from degbayes.prediction.outlook import Outlooks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ShownLaw(Tabular, Predictive[Any]):
    """A predictive law that can be tabulated and drawn."""

    @property
    def _captions(self) -> tuple[str, str, str]:
        """A title, the variable's name, and what its distribution function is called."""
        raise NotImplementedError

    @property
    def _title(self) -> str:
        return self._captions[0]

    def to_frame(self, interval: float = 0.9) -> pd.DataFrame:
        """The distribution function and its credible interval, at round values that span it."""
        x = self.landmarks()
        band = dict(zip(("probability", "lower", "upper"), self.cdf_band(x, interval), strict=True))
        return pd.DataFrame(band, pd.Index(x, name=self._captions[1]))

    def plot(self, ax: "Axes | None" = None, interval: float = 0.9, scale: str = "plain") -> "Axes":
        """Draw the distribution function, with its credible band.

        On the ``scale`` "probability" a lognormal law is a straight line, and on "weibull" a
        Weibull law is. Both reach down to 1e-4.
        """
        from degbayes.report.laws import plot_cdf

        return plot_cdf(self, self._captions, as_interval(interval), scale, ax)


class ShownTime(ShownLaw, TimeLaw[Any]):
    """The law of a time to failure."""

    def replacement_age(
        self, *, preventive: float, failure: float, interval: float = 0.9
    ) -> ReplacementAge:
        r"""The age at which to replace a working unit, for the least cost in the long run.

        It minimises the posterior mean of :math:`(c_p S(T) + c_f F(T)) / \int_0^T S(t)\,dt`.

        Parameters
        ----------
        preventive, failure : float
            The cost of replacing a working unit, and the whole cost of a failure.
        interval : float
            The probability of the credible intervals.
        """
        costs = Costs(preventive, failure).checked()
        return ReplacementAge(self, costs, as_interval(interval), self._captions[1])


class Life(ShownTime, LifeLaw):
    """The predictive law of a failure time, in the data's time units.

    Get one from :meth:`Fit.failure_time`, or for one unit from :meth:`Fit.remaining_life`.
    """

    def __init__(self, *arguments: Any, columns: Columns) -> None:
        super().__init__(*arguments)
        self.columns = columns

    @property
    def _captions(self) -> tuple[str, str, str]:
        time = self.columns.time + (f" after {self.since:g}" if self.since else "")
        return f"{self.columns.level} reaches {self.limit}", time, "probability of failure"

    def inspection_policy(
        self,
        *,
        inspection: float,
        preventive: float,
        failure: float,
        downtime: float | None = None,
        interval: float = 0.9,
        seed: int = 0,
    ) -> InspectionPolicy:
        """How often to inspect, and from which reading to replace, for the least long-run cost.

        Each new unit is inspected at whole multiples of a period. The posterior mean cost per unit
        time comes from simulated paths, with any gauge error.

        Parameters
        ----------
        inspection, preventive, failure : float
            The cost of one inspection, of replacing a working unit, and of a failure in all.
        downtime : float, optional
            The cost per unit time of a failure that goes unnoticed. With it, only an inspection
            finds a failure; without, a failure is noticed and mended at once.
        interval : float
            The probability of the credible intervals.
        seed : int
            For the simulation.
        """
        costs = Costs(preventive, failure, inspection, downtime).checked()
        return InspectionPolicy(self, costs, as_interval(interval), seed, self.columns)


class Level(ShownLaw, LevelLaw):
    """The predictive law of a new unit's level at one age. Get one from :meth:`Fit.level`."""

    def __init__(
        self, outlooks: Outlooks, at: float, cautions: Sequence[str], columns: Columns
    ) -> None:
        super().__init__(outlooks, at, cautions)
        self.columns = columns

    @property
    def _captions(self) -> tuple[str, str, str]:
        title = f"At {self.columns.time} {self.at:g}"
        return title, self.columns.level, "probability of at most this"
