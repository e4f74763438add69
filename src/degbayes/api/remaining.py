"""The remaining lives of a fleet, and what to do about them."""

from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from degbayes.api.decisions import FleetFailures, NextInspections
from degbayes.api.laws import Life
from degbayes.data.tabular import Tabular
from degbayes.errors import AssumptionWarning, QuestionError, announce, holding_back
from degbayes.phrases import number
from degbayes.prediction.arguments import as_finite, as_interval, as_positive, as_probabilities
from degbayes.prediction.fleets.remaining import RemainingLaws
from degbayes.progress import Progress, silent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FANS = 3


class RemainingLife(Tabular, RemainingLaws[Life]):
    """For each unit by name, the :class:`Life` that is left after it was last seen.

    A record informs its unit's own effects, its hidden state and its true level. The parameters
    that units share keep their fitted draws, so a unit's forecast does not depend on the others
    in ``data``.

    Attributes
    ----------
    data : Inspections
        The records.
    thresholds : ndarray
        Each unit's failure level; NaN if it is random.
    failed : dict of str to bool
        Whether each unit has failed, or its record has reached the threshold. It then has no time
        left.
    notes : tuple of str
        What was assumed about the records and about the future.
    cautions : tuple of str
        Reasons to doubt the forecasts, which were also raised as warnings.
    """

    @property
    def _title(self) -> str:
        return f"Quantiles of the time left ({self.data.labels.time})"

    def to_frame(self) -> pd.DataFrame:
        """The :meth:`table` of the usual quantiles."""
        return self.table()

    def next_inspections(
        self, risk: float, *, executor: Executor | None = None, progress: Progress = silent
    ) -> NextInspections:
        """When to inspect each unit, so that it fails before then with probability ``risk``."""
        risk = float(as_probabilities(as_finite(risk, "The risk"), "The risk"))
        with holding_back() as raised:
            table = self.table(risk, progress, executor=executor).rename(columns={risk: "wait"})
        table["due"] = table["time"] + table["wait"]
        if origins := self.data.origins:
            table["date"] = np.asarray(origins.dates_at(table["due"].to_numpy()))
        return NextInspections(table, risk, (*announce(raised), *self.cautions))

    def fleet_failures(
        self,
        *,
        within: float | None = None,
        by: Any = None,
        interval: float = 0.9,
        executor: Executor | None = None,
        progress: Progress = silent,
    ) -> FleetFailures:
        """The number of running units that will fail, if none is replaced first.

        Parameters
        ----------
        within : float
            A time, counted from when each unit was last seen.
        by : date or float
            In its place, a date if the records had dates, and otherwise an age.
        interval : float
            The probability of the prediction interval.
        """
        from degbayes.decisions.counts import failure_counts

        fleet, share, time = self._fleet, as_interval(interval), self.data.labels.time
        if (within is None) == (by is None):
            raise QuestionError("Give either --within, a time from now, or --by, a date or an age.")
        if within is not None:
            waits = np.full(len(self), as_positive(within, "--within"))
            when = f"within {number(waits[0])} ({time}) of when each was last seen"
        elif self.data.origins:
            waits, when = self.data.origins.ages_on(by) - fleet.since, f"by {by}"
        else:
            age = as_finite(by, "The records have ages and no dates, so --by")
            waits, when = age - fleet.since, f"by {time} {number(age)}"
        late = int((~fleet.failed & (waits < 0)).sum())
        words = f"{late:,} running unit(s) were seen working after that, and count as not failing."
        with holding_back() as raised:
            pmf, chances = failure_counts(
                fleet, waits, executor, partial(progress, "Counting failures")
            )
        cautions = (*announce([AssumptionWarning(words)] * bool(late) + raised), *self.cautions)
        each = pd.Series(chances, pd.Index(self.data.units, name="unit"))[~fleet.failed]
        return FleetFailures(pmf, each, int(fleet.failed.sum()), when, share, cautions)

    def _central(self, interval: float) -> pd.DataFrame:
        share = as_interval(interval)
        return self.table(np.round([(1 - share) / 2, 0.5, (1 + share) / 2], 12))

    def plot(self, ax: "Axes | None" = None, interval: float = 0.9) -> "Axes":
        """Draw the time left to the most urgent units."""
        from degbayes.report.units import plot_remaining

        table = self._central(interval)
        return plot_remaining(table, self.data.labels, interval, self.cautions, ax)

    def plot_paths(
        self, units: list[str] | None = None, ax: "Axes | None" = None, interval: float = 0.9
    ) -> "Axes":
        """Draw the records and the threshold, with a forecast fan for each of some ``units``.

        By default those are the running units with the least, a middling and the most time left.
        """
        from degbayes.report.units import plot_paths

        if units is None:
            table = self._central(interval)
            running = table[~table["failed"]].iloc[:, -2].sort_values(kind="stable").index
            places = np.unique(np.linspace(0, len(running) - 1, min(_FANS, len(running))).round())
            units = list(running[places.astype(int)]) or [self.data.units[0]]
        names = [str(unit) for unit in ([units] if isinstance(units, str) else units)]
        if unknown := [unit for unit in names if unit not in self.failed]:
            raise QuestionError(f"{self.data.source} has no unit {unknown[0]!r}.")
        return plot_paths(
            self.data, {unit: self[unit] for unit in names}, as_interval(interval), ax
        )
