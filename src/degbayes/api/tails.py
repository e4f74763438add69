"""The fitted tails that users hold."""

from typing import TYPE_CHECKING

import pandas as pd

from degbayes.data.tabular import Tabular
from degbayes.extremes import averaged
from degbayes.extremes.tails import Tail
from degbayes.prediction.arguments import as_interval, as_probabilities

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ShownTail(Tabular, Tail):
    """A tail that can be tabulated and drawn."""

    @property
    def _title(self) -> str:
        return f"Levels that are seldom exceeded, by {self.method}"

    def to_frame(self) -> pd.DataFrame:
        """The levels that are exceeded with probabilities from 1e-2 to 1e-8."""
        return self.exceedance_level([1e-2, 1e-4, 1e-6, 1e-8]).table()

    def plot(
        self, ax: "Axes | None" = None, interval: float = 0.9, down_to: float = 1e-8
    ) -> "Axes":
        """Draw the sample's tail, and the fitted one as far as the probability ``down_to``."""
        from degbayes.report.laws import plot_tail

        return plot_tail(
            self, float(as_probabilities(down_to, "down_to")), as_interval(interval), ax
        )


class BayesianTail(ShownTail, averaged.BayesianTail):  # noqa: D101
    __doc__ = averaged.BayesianTail.__doc__
