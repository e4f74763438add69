"""The time left to each unit of a fleet, given its own record."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes.data import Inspections
from degbayes.errors import ExtrapolationWarning
from degbayes.kernels.process import ABOVE
from degbayes.parts.origin import Entries
from degbayes.parts.steps import Steps
from degbayes.posterior.population import Population
from degbayes.prediction.arguments import as_count, as_finite, as_probabilities
from degbayes.prediction.forecasts import Forecaster, check_threshold
from degbayes.prediction.life import LifeLaw
from degbayes.prediction.numerics import log_sum
from degbayes.prediction.outlook import Outlook
from degbayes.progress import Progress, silent

DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
_BUDGET = 20_000
_MAX_DRAWS = 1000
_SURPRISE = 1e-3


class _Member(NamedTuple):
    weight: float
    population: Population
    steps: Steps


class RemainingLife[L: LifeLaw](Mapping[str, L]):
    """For each unit by name, the law of the time left after its last reading.

    A record informs its unit's own rate and hidden state. The parameters that units share keep
    their fitted draws, so a unit's forecast does not depend on the others in ``data``.

    Attributes
    ----------
    data : Inspections
        The records.
    threshold : float
        The level that counts as failure.
    failed : dict of str to bool
        Whether each record has reached the threshold. Such a unit has no time left.
    notes : tuple of str
        What was assumed about where the records begin.
    cautions : tuple of str
        Reasons to doubt the forecasts, which were also raised as warnings.
    """

    def __init__(
        self,
        forecaster: Forecaster,
        data: Inspections,
        threshold: float,
        draws: int | None,
        law: Callable[..., L],
    ) -> None:
        self.data, self.threshold = data, as_finite(threshold, "The threshold")
        self._draws, self._law = None if draws is None else as_count(draws, "draws"), law
        self._index = {unit: i for i, unit in enumerate(data.units)}
        self._members = []
        for weight, population in forecaster.members:
            steps = Steps.of(data, population.origin)
            steps.check(population.model)
            self._members.append(_Member(weight, population.thin(draws or _MAX_DRAWS), steps))

        self.notes = tuple(dict.fromkeys(n for member in self._members for n in member.steps.notes))
        highest = np.maximum.reduceat(data.level, data.offsets[:-1])
        self.failed = dict(zip(data.units, (highest >= self.threshold).tolist(), strict=True))
        starts = (member.population.entries.level.min() for member in self._members)
        check_threshold(min(data.level.min(), *starts), self.threshold)
        self.cautions = (*forecaster.cautions([], self.threshold), *self._surprises())

    def __len__(self) -> int:
        return len(self._index)

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __repr__(self) -> str:
        failed = sum(self.failed.values())
        return f"<RemainingLife to level {self.threshold:g}: {len(self)} units, {failed} failed>"

    def __getitem__(self, unit: str) -> L:
        i = self._index[str(unit)]
        last = self.data.offsets[i + 1] - 1
        age, level = float(self.data.time[last]), float(self.data.level[last])
        if self.failed[str(unit)]:
            gone = Outlook(
                self._members[0].population.thin(1), Entries.at(0.0, max(level, self.threshold))
            )
            return self._law([(1.0, gone)], self.threshold, age, self.cautions)

        outlooks = []
        for weight, population, steps in self._members:
            record, now = steps.record(i).below(self.threshold), Entries.at(age, level)
            outlooks.append(
                (weight, Outlook.within_budget(population, now, record, _BUDGET, self._draws))
            )
        return self._law(outlooks, self.threshold, age, self.cautions)

    def table(
        self,
        quantiles: ArrayLike = DEFAULT_QUANTILES,
        progress: Progress = silent,
    ) -> pd.DataFrame:
        """One row for each unit: its last reading, whether it failed, and its time left.

        The columns are ``time``, ``level``, ``failed``, and one for each probability in
        ``quantiles``. A time is infinite if that probability is never reached.
        """
        wanted = np.atleast_1d(as_probabilities(quantiles, "A quantile's probability"))
        times = np.zeros((len(self), len(wanted)))
        for i, unit in enumerate(self):
            progress("Forecasting each unit", i / len(self))
            if not self.failed[unit]:
                times[i] = self[unit].quantile(wanted)
        last, index = self.data.offsets[1:] - 1, pd.Index(self.data.units, name="unit")
        state = {"time": self.data.time[last], "level": self.data.level[last]}
        known = pd.DataFrame(state | {"failed": list(self.failed.values())}, index=index)
        return pd.concat([known, pd.DataFrame(times, index=index, columns=wanted)], axis=1)

    def _surprises(self) -> list[str]:
        """Warn of running units whose growth so far is all but impossible under every member."""
        limit = np.log(_SURPRISE / len(self))
        odd = [
            unit
            for unit, i in self._index.items()
            if not self.failed[unit] and all(_log_surprise(m, i) < limit for m in self._members)
        ]
        if not odd:
            return []
        names = ", ".join(odd[:5]) + (f" and {len(odd) - 5} more" if len(odd) > 5 else "")
        words = (
            f"Unit(s) {names} grew far faster or slower than the model allows, so their forecasts "
            "are not to be trusted. Check the readings and their units, or refit with these "
            "units included and a model with unit effects."
        )
        warnings.warn(words, ExtrapolationWarning, stacklevel=4)
        return [words]


def _log_surprise(member: _Member, unit: int) -> float:
    """Log chance that a new unit would end as far out as this one, from the same start."""
    spans = member.steps.record(unit).spans
    if len(spans.end_time) == 0:
        return 0.0
    start = Entries.at(spans.start_time[0], spans.start_level[0])
    outlook = Outlook.within_budget(member.population, start, None, 0, 50)
    tails = outlook.log_tails(ABOVE, spans.end_time[-1:], spans.end_level[-1:])
    return float(log_sum(tails).min() - np.log(tails.shape[-1]))
