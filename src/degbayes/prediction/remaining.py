"""The time left to each unit of a fleet, given its own record."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes.data import Histories, Inspections
from degbayes.errors import ExtrapolationWarning, QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.process import ABOVE, PASSED
from degbayes.parts.misfits import describe_misfits
from degbayes.parts.origin import Entries, check_start
from degbayes.parts.refusals import check_readings
from degbayes.parts.steps import Start, Steps
from degbayes.posterior.population import Population
from degbayes.prediction.arguments import as_count, as_finite, as_probabilities
from degbayes.prediction.cell_outlook import outlook_type
from degbayes.prediction.clouds import Cloud
from degbayes.prediction.conditions import Where, plan
from degbayes.prediction.forecasts import Forecaster, check_threshold
from degbayes.prediction.life import LifeLaw
from degbayes.prediction.numerics import log_sum
from degbayes.prediction.outlook import Outlook
from degbayes.progress import Progress, silent

DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
_BUDGET = 20_000
_MAX_DRAWS = 1000
_SURPRISE = 1e-3
_GAUGE_SLACK = 5.0


class _Member(NamedTuple):
    weight: float
    population: Population
    steps: Steps
    where: Where | None

    def history(self, unit: int, now: float) -> Histories | None:
        """A unit's stresses for life."""
        past = self.steps.data.stresses and self.steps.data.stresses.take([unit])
        now = max(now, past.recorded_until[0]) if past else now
        return plan(self.population.model, self.where, past, now)


class RemainingLife[L: LifeLaw](Mapping[str, L]):
    """For each unit by name, the law of the time left after it was last seen.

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

    def __init__(
        self,
        forecaster: Forecaster,
        data: Inspections,
        threshold: Any,
        start: Start,
        where: Where | None,
        draws: int | None,
        law: Callable[..., L],
    ) -> None:
        self.data, self._law = data, law
        self._draws = None if draws is None else as_count(draws, "draws")
        self._index = {unit: i for i, unit in enumerate(data.units)}
        own, fitted = _own_thresholds(data, threshold), forecaster.data
        if (
            threshold is None
            and own is None
            and fitted is not None
            and fitted.thresholds is not None
        ):
            raise QuestionError(
                f"The fitted units had their own thresholds, and {data.source} has none. Give "
                "--threshold-column, or --threshold for one level."
            )
        forecaster, level = forecaster.towards(threshold if own is None else np.median(own))
        self.thresholds = np.full(len(self), level) if own is None else own

        self._members = []
        for weight, population in forecaster.members:
            steps = Steps.of(population.model, data, _origin(population, start))
            check_readings(steps)
            thinned = population.thin(draws or _MAX_DRAWS)
            self._members.append(
                _Member(weight, thinned, steps, forecaster.where_for(population, where))
            )
        steps, sign = self._members[0].steps, forecaster.sign
        for member in self._members:
            hindmost = sign * np.min(
                sign * data.level, initial=sign * member.population.entries.hindmost(sign)
            )
            for limit in (self.thresholds.min(), self.thresholds.max()):
                check_threshold(hindmost, limit, member.population.model)

        # A unit that was seen running had not failed, but may have passed a nearer level.
        limits = self.thresholds if steps.limits is None else steps.limits
        self._running = np.zeros(len(self), dtype=bool)
        self._since, failed = steps.last.time, sign * (steps.furthest - self.thresholds) >= 0
        if failures := data.failures:
            known = np.isnan(self.thresholds) | (steps.model.random_threshold is None)
            self._running = ~failures.failed & known & ~(sign * (self.thresholds - limits) < 0)
            self._since = np.where(
                self._running, np.maximum(failures.lower, self._since), self._since
            )
            failed = failures.failed | (failed & ~(self._running & bool(steps.model.measurement)))
        self.failed = dict(zip(data.units, failed.tolist(), strict=True))

        self.notes = self._notes(bool(where))
        histories = [data.stresses, *(member.history(0, 0.0) for member in self._members if where)]
        raised = forecaster.cautions([], level, histories, steps.last.level[~failed].tolist())
        misfits = [words for words in self._misfits() if words not in raised]
        self.cautions = (*raised, *self._doubts(misfits))

    def __len__(self) -> int:
        return len(self._index)

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __repr__(self) -> str:
        return f"<RemainingLife of {len(self)} units, {sum(self.failed.values())} failed>"

    def __getitem__(self, unit: str) -> L:
        i = self._index[str(unit)]
        threshold, since = float(self.thresholds[i]), float(self._since[i])
        if self.failed[str(unit)]:
            member = self._members[0]
            threshold = float(member.steps.last.level[i]) if np.isnan(threshold) else threshold
            one = member.population.thin(1)
            gone = outlook_type(one)(
                one, Cloud.plain(one, Entries.at(0.0, threshold)), member.history(i, since), True
            )
            return self._law([(1.0, gone)], threshold, since, self.cautions)
        outlooks = [(member.weight, self._outlook(member, i)) for member in self._members]
        return self._law(outlooks, threshold, since, self.cautions)

    def _outlook(self, member: _Member, unit: int) -> Outlook:
        steps, model = member.steps, member.population.model
        threshold, since = float(self.thresholds[unit]), float(self._since[unit])
        random, running = np.isnan(threshold), self._running[unit]
        # A noisy reading short of the threshold does not show that the truth is short of it.
        if model.measurement and not (random or running):
            record = steps.readings_of(unit)
        else:
            record = steps.alive(unit, None if random else threshold)
        now = Entries.at(steps.last.time[unit], steps.last.level[unit])
        history = member.history(unit, since)
        outlook = outlook_type(member.population).of_record(
            member.population, record, now, history, _BUDGET, self._draws
        )
        unconditioned = not model.process.scatters and (random or running)
        return (
            outlook.having_survived(since, threshold)
            if unconditioned or since > now.time[0]
            else outlook
        )

    def table(
        self,
        quantiles: ArrayLike = DEFAULT_QUANTILES,
        progress: Progress = silent,
    ) -> pd.DataFrame:
        """One row for each unit: its last age and level, whether it failed, and its time left.

        The columns are ``time``, ``level``, ``failed``, and one for each probability in
        ``quantiles``. A time is infinite if that probability is never reached.
        """
        wanted = np.atleast_1d(as_probabilities(quantiles, "A quantile's probability"))
        times = np.zeros((len(self), len(wanted)))
        for i, unit in enumerate(self):
            progress("Forecasting each unit", i / len(self))
            if not self.failed[unit]:
                times[i] = self[unit].quantile(wanted)
        index, read = pd.Index(self.data.units, name="unit"), np.diff(self.data.offsets) > 0
        state = {
            "time": self._since,
            "level": np.where(read, self._members[0].steps.last.level, np.nan),
        }
        known = pd.DataFrame(state | {"failed": list(self.failed.values())}, index=index)
        return pd.concat([known, pd.DataFrame(times, index=index, columns=wanted)], axis=1)

    def _notes(self, planned: bool) -> tuple[str, ...]:
        data, steps = self.data, self._members[0].steps
        notes = [note for member in self._members for note in member.steps.notes]
        if data.stresses and any(member.population.model.stresses for member in self._members):
            others = "as given, and otherwise " * planned
            notes.append(f"Remaining lives assume that stresses go on {others}as they last were.")
            if planned and (data.stresses.recorded_until > self._since).any():
                notes.append(
                    "Stresses on record after a unit was last seen precede the given ones."
                )
        short = steps.model.sign * (steps.last.level - self.thresholds) < 0
        back = [unit for unit, i in self._index.items() if self.failed[unit] and short[i]]
        if back and not data.failures:
            notes.append(
                f"Unit(s) {_some(back)} count as failed because of an earlier reading; the last "
                "is short of the threshold."
            )
        if data.failures and (~data.failures.failed & (data.failures.lower > self._since)).any():
            notes.append("That units ran on after their readings says nothing of this threshold.")
        return tuple(dict.fromkeys(notes))

    def _misfits(self) -> list[str]:
        """Name readings that the member with most weight rules out."""
        _, population, steps, _ = max(self._members, key=lambda member: member.weight)
        words = describe_misfits(steps, population.values, population.reference)
        return [words] if words else []

    def _doubts(self, found: list[str]) -> list[str]:
        """Also warn of running units whose past is all but impossible under every member."""
        limit = np.log(_SURPRISE / len(self))
        odd = [
            unit
            for unit, i in self._index.items()
            if not self.failed[unit]
            and all(
                _log_surprise(m, i, self._since[i], self.thresholds[i]) < limit
                for m in self._members
            )
        ]
        if odd:
            found.append(
                f"Unit(s) {_some(odd)} degraded far faster or slower than the model allows, so "
                "their forecasts are not to be trusted. Check the readings and their units, or "
                "refit with these units included and a model with unit effects."
            )
        for words in found:
            warnings.warn(words, ExtrapolationWarning, stacklevel=4)
        return found


def _some(units: list[str]) -> str:
    return ", ".join(units[:5]) + (f" and {len(units) - 5} more" if len(units) > 5 else "")


def _own_thresholds(data: Inspections, threshold: Any) -> Floats | None:
    """Each unit's own threshold, from a mapping or else from the data."""
    if not hasattr(threshold, "items"):
        return data.thresholds if threshold is None else None
    given = {str(unit): level for unit, level in threshold.items()}
    if missing := [unit for unit in data.units if unit not in given]:
        raise QuestionError(f"Unit {missing[0]} has no threshold. Give one for each unit.")
    return np.array(
        [as_finite(given[unit], f"The threshold of unit {unit}") for unit in data.units]
    )


def _origin(population: Population, start: Start) -> float | None:
    if start is None or population.model.estimates_start:
        return population.origin
    return None if start == "first" else check_start(population.model.law, start)


def _log_surprise(member: _Member, unit: int, since: float, threshold: float) -> float:
    """Log chance that a new unit would end as far out as this one, or last as long."""
    steps, population = member.steps, member.population
    if steps.counts[unit] == 0 and since == steps.last.time[unit]:
        return 0.0
    model, age, level = population.model, steps.last.time[unit], steps.last.level[unit]
    start = (
        None
        if model.estimates_start
        else Entries.at(steps.begin.time[unit], steps.begin.level[unit])
    )
    outlook = outlook_type(population, rough=True).of_new_unit(
        population, start, member.history(unit, since), bool(np.isnan(threshold)), 0, 50
    )
    lasting = np.log(len(outlook))
    if since > age:
        lasting = log_sum(outlook.log_tails(PASSED, np.array([since]), np.array([threshold])))[0, 0]
    if steps.counts[unit] == 0:
        return float(lasting - np.log(len(outlook)))
    levels = np.array([level])
    if model.measurement:
        slack = _GAUGE_SLACK * model.sign * np.array([[1.0], [-1.0]])
        levels = np.mean(
            model.measurement.blur(np, level, slack, outlook.population.values), axis=1
        )
        levels = np.maximum(levels, 1e-3 * level) if model.law.positive else levels
    tails = log_sum(outlook.log_tails(ABOVE, np.full(len(levels), age), levels))
    return float(min(tails[0, 0], tails[1, -1], lasting) - np.log(len(outlook)))
