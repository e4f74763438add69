"""Questions put to one lifetime fit, or to several with weights, and the cautions they earn."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes.data.tabular import Tabular
from degbayes.errors import DegbayesWarning, ExtrapolationWarning, announce
from degbayes.kernels.compiling import Floats
from degbayes.lifetimes.conditions import Where
from degbayes.lifetimes.exposure import Exposures
from degbayes.lifetimes.life import LifetimeLaw, Prospect
from degbayes.lifetimes.problem import typical_ages
from degbayes.lifetimes.record import LifetimeRecord
from degbayes.prediction.arguments import as_probabilities
from degbayes.progress import Progress, silent

#: Fits of the same failures, with weights above 0.
type Members = Sequence[tuple[float, LifetimeRecord]]

_MOSTLY_SEEN = 0.5


def new_unit[L](members: Members, where: Where, law: Callable[..., L]) -> L:
    """The life of a new unit under constant stresses."""
    prospects, values = [], _use_conditions(members, where)
    for (weight, record), row in zip(members, values, strict=True):
        excess = record.problem.conditions.excess_of(row)
        prospects.append(
            (weight, Prospect(record.problem.law, record.vectors, np.zeros(1), excess))
        )
    stated = {column: float(value) for column, value in (where or {}).items()}
    return law(prospects, stated, 0.0, announce(_doubts(members, values)))


def _use_conditions(members: Members, where: Where) -> list[Floats]:
    """The stresses that each member needs; one that only others use is no error."""
    columns = [record.problem.conditions.histories.columns for _, record in members]
    rows = []
    for (_, record), own in zip(members, columns, strict=True):
        others = set().union(*columns).difference(own)
        kept = {k: v for k, v in where.items() if k not in others} if where and others else where
        rows.append(record.problem.conditions.values_at(kept))
    return rows


def _doubts(members: Members, values: Sequence[Floats]) -> list[DegbayesWarning]:
    found: list[DegbayesWarning] = []
    for (_, record), rows in zip(members, values, strict=True):
        found += record.doubts
        if len(rows):
            coefficients = np.median(record.vectors[:, 2:], axis=0)
            found += record.problem.conditions.extrapolation(rows, coefficients)
    seen = sum(weight * _share_seen(record) for weight, record in members)
    if seen < _MOSTLY_SEEN and members[0][1].problem.failures.failed.sum() > 1:
        found.append(
            ExtrapolationWarning(
                f"The records cover only about the first {100 * seen:.2g}% of failures. Later "
                "ones, the median and the mean rest on the form of the law, which the data cannot "
                "check there."
            )
        )
    return found


def _share_seen(record: LifetimeRecord) -> float:
    """The share of units that the fit expects to fail within the longest exposure on record."""
    problem, ages = record.problem, typical_ages(record.problem.failures)
    units, some = np.flatnonzero(ages > 0), record.vectors[:: max(1, len(record.vectors) // 200)]
    exposures = Exposures(problem.conditions, units, ages[units])
    longest = np.array([exposures.logs(vector[2:]).max() for vector in some])
    with np.errstate(all="ignore"):
        return float(np.exp(problem.law.log_cdf(longest - some[:, 0], np.exp(some[:, 1]))).mean())


class RunningUnits[L: LifetimeLaw](Tabular, Mapping[str, L]):
    """For each unit that is still running, by name, the law of the time that it has left.

    The fit has already learned from each unit's survival, so every draw counts equally.

    Attributes
    ----------
    ages : dict of str to float
        The age from which each unit's time is counted.
    cautions : tuple of str
        Reasons to doubt the forecasts, which were also raised as warnings.
    """

    def __init__(self, members: Members, where: Where, law: Callable[..., L]) -> None:
        self._members, self._law, failures = members, law, members[0][1].problem.failures
        running = np.flatnonzero(~failures.failed)
        self._index = {failures.units[i]: int(i) for i in running}
        self.ages = {unit: float(failures.lower[i]) for unit, i in self._index.items()}
        self._values = None if where is None else _use_conditions(members, where)
        conditions = (record.problem.conditions for _, record in members)
        planned = [
            c.histories.values[~c.lived & ~failures.failed[c.histories.owner]] for c in conditions
        ]
        self.cautions = announce(_doubts(members, self._values or planned))

    def __len__(self) -> int:
        return len(self._index)

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __repr__(self) -> str:
        return f"<RunningUnits: {len(self)} units>"

    def __getitem__(self, unit: str) -> L:
        i, age = self._index[str(unit)], self.ages[str(unit)]
        prospects, where = [], dict[str, float]()
        for k, (weight, record) in enumerate(self._members):
            conditions, vectors = record.problem.conditions, record.vectors
            if self._values is None:
                own = conditions.histories.take([i])
                now = np.searchsorted(own.since, age, side="right") - 1
                since, values = np.maximum(own.since[now:] - age, 0), own.values[now:]
            else:
                since, values = np.zeros(1), self._values[k]
            spent = None
            if age > 0:
                past = Exposures(conditions, np.array([i]), np.array([age]))
                spent = past.logs(vectors[:, 2:])[:, 0]
            excess = conditions.excess_of(values)
            prospects.append((weight, Prospect(record.problem.law, vectors, since, excess, spent)))
            where |= dict(zip(conditions.histories.columns, values[0].tolist(), strict=True))
        return self._law(prospects, where, age, self.cautions)

    def to_frame(self) -> pd.DataFrame:
        """The :meth:`table` of the usual quantiles."""
        return self.table()

    def table(
        self, quantiles: ArrayLike = (0.05, 0.5, 0.95), progress: Progress = silent
    ) -> pd.DataFrame:
        """One row for each unit: its age as ``time``, and its time left at each probability."""
        wanted = np.atleast_1d(as_probabilities(quantiles, "A quantile's probability"))
        times = np.zeros((len(self), len(wanted)))
        for i, unit in enumerate(self):
            progress("Forecasting each unit", i / len(self))
            times[i] = self[unit].quantile(wanted)
        table = pd.DataFrame(times, index=pd.Index(list(self), name="unit"), columns=wanted)
        table.insert(0, "time", list(self.ages.values()))
        return table
