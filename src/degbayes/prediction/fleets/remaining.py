"""The time left to each unit of a fleet, given its own record."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes.data import Inspections
from degbayes.errors import (
    DegbayesWarning,
    ExtrapolationWarning,
    QuestionError,
    announce,
    holding_back,
)
from degbayes.kernels.compiling import Floats
from degbayes.parts.misfits import describe_misfits
from degbayes.parts.origin import check_start
from degbayes.parts.refusals import check_readings
from degbayes.parts.steps import Start, Steps
from degbayes.posterior.population import Population
from degbayes.prediction.arguments import as_chances, as_count, as_finite
from degbayes.prediction.conditions import Where
from degbayes.prediction.diffusions.likelihood import describe_odd_steps
from degbayes.prediction.fleets import quick
from degbayes.prediction.fleets.fleet import Fleet, Member
from degbayes.prediction.forecasts import Forecaster
from degbayes.prediction.laws.life import LifeLaw
from degbayes.prediction.refusals import check_threshold
from degbayes.progress import Progress, silent

DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
_MAX_DRAWS = 1000
_SURPRISE = 1e-3
#: This share of the way to failure, at age 0, casts doubt on the age.
_WORN = 0.1
_ODD_FROM, _ENOUGH = 2.0, 50


class RemainingLaws[L: LifeLaw](Mapping[str, L]):
    """For each unit by name, the law of the time left; see :class:`degbayes.RemainingLife`."""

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
        draws = None if draws is None else as_count(draws, "draws")
        self._times: dict[tuple[bytes, int | None], tuple[Floats, list[DegbayesWarning]]] = {}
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

        members = []
        for weight, population in forecaster.members:
            steps = Steps.of(population.model, data, _origin(population, start))
            check_readings(steps)
            thinned = population.thin(draws or _MAX_DRAWS)
            members.append(Member(weight, thinned, steps, forecaster.where_for(population, where)))
        steps, sign = members[0].steps, forecaster.sign
        for member in members:
            hindmost = sign * np.min(
                sign * data.level, initial=sign * member.population.entries.hindmost(sign)
            )
            for limit in (self.thresholds.min(), self.thresholds.max()):
                check_threshold(hindmost, limit, member.population.model)

        # A unit that was seen running had not failed, but may have passed a nearer level.
        limits = self.thresholds if steps.limits is None else steps.limits
        running = np.zeros(len(self), dtype=bool)
        since, failed = steps.last.time, sign * (steps.furthest - self.thresholds) >= 0
        if failures := data.failures:
            known = np.isnan(self.thresholds) | (steps.model.random_threshold is None)
            running = ~failures.failed & known & ~(sign * (self.thresholds - limits) < 0)
            since = np.where(running, np.maximum(failures.lower, since), since)
            failed = failures.failed | (failed & ~(running & bool(steps.model.measurement)))
        self.failed = dict(zip(data.units, failed.tolist(), strict=True))
        self._fleet = Fleet(members, self.thresholds, since, running, failed, draws)

        self.notes = self._notes(bool(where))
        histories = [data.stresses, *(member.history(0, 0.0) for member in members if where)]
        raised = forecaster.cautions([], level, histories, steps.last.level[~failed].tolist())
        misfits = [
            words
            for words in (*self._misfits(), *self._worn_when_new(fitted))
            if words not in raised
        ]
        self.cautions = (*raised, *self._doubts(misfits))

    def __len__(self) -> int:
        return len(self._index)

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self)} units, {sum(self.failed.values())} failed>"

    def __getitem__(self, unit: str) -> L:
        i = self._index[str(unit)]
        return self._law(*self._fleet.outlooks(i), float(self._fleet.since[i]), self.cautions)

    def table(
        self,
        quantiles: ArrayLike = DEFAULT_QUANTILES,
        progress: Progress = silent,
        *,
        chunk: int | None = None,
        executor: Executor | None = None,
    ) -> pd.DataFrame:
        """One row for each unit: its last age and level, whether it failed, and its time left.

        The columns are ``time``, ``level``, ``failed``, and one for each probability in
        ``quantiles``. A time is infinite if that probability is never reached. The work goes to
        any ``executor``, ``chunk`` units at a time, and neither changes a result.
        """
        wanted, fleet = as_chances(quantiles), self._fleet
        size = None if chunk is None else as_count(chunk, "chunk")
        if (key := (wanted.tobytes(), size)) not in self._times:
            central = np.minimum(wanted, 1 - wanted).min() >= quick.FARTHEST
            enough = all(len(member.population) >= 4 * quick.DRAWS for member in fleet.members)
            quickly = bool(central and enough and fleet.draws is None and fleet.plain.any())
            few = fleet.stand_ins(quick.DRAWS) if quickly else None
            with holding_back() as raised:
                times = fleet.in_chunks(
                    lambda some, _: partial(some.quantiles, wanted, few),
                    quickly,
                    size,
                    executor,
                    partial(progress, "Forecasting each unit"),
                )
            self._times[key] = times, raised
        times, raised = self._times[key]
        announce(raised)
        index, read = pd.Index(self.data.units, name="unit"), np.diff(self.data.offsets) > 0
        level = np.where(read, fleet.members[0].steps.last.level, np.nan)
        known = pd.DataFrame({"time": fleet.since, "level": level, "failed": fleet.failed}, index)
        return pd.concat([known, pd.DataFrame(times, index, wanted)], axis=1)

    def _notes(self, planned: bool) -> tuple[str, ...]:
        data, steps = self.data, self._fleet.members[0].steps
        notes = [note for member in self._fleet.members for note in member.steps.notes]
        if data.stresses and any(
            member.population.model.stresses for member in self._fleet.members
        ):
            others = "as given, and otherwise " * planned
            notes.append(f"Remaining lives assume that stresses go on {others}as they last were.")
            if planned and (data.stresses.recorded_until > self._fleet.since).any():
                notes.append(
                    "Stresses on record after a unit was last seen precede the given ones."
                )
        if data.thresholds is not None and not np.array_equal(data.thresholds, self.thresholds):
            notes.append("The threshold that was given replaces the units' own.")
        short = steps.model.sign * (steps.last.level - self.thresholds) < 0
        back = [data.units[i] for i in np.flatnonzero(self._fleet.failed & short)]
        if back and not data.failures:
            notes.append(
                f"Unit(s) {_some(back)} count as failed because of an earlier reading; the last "
                "is short of the threshold."
            )
        if (
            data.failures
            and (~data.failures.failed & (data.failures.lower > self._fleet.since)).any()
        ):
            notes.append("That units ran on after their readings says nothing of this threshold.")
        return tuple(dict.fromkeys(notes))

    def _misfits(self) -> list[str]:
        """Name readings that the member with most weight rules out."""
        _, population, steps, _ = max(self._fleet.members, key=lambda member: member.weight)
        if population.model.process.diffuses:
            words = describe_odd_steps(steps, population)
        else:
            words = describe_misfits(steps, population.values, population.reference)
        return [words] if words else []

    def _worn_when_new(self, fitted: Inspections | None) -> list[str]:
        """Name units that seem older than their records say, if age matters to some member."""
        models = [member.population.model for member in self._fleet.members]
        aged = any(m.clock.kind != "linear" or m.estimates_start or m.approximate for m in models)
        if not (aged and fitted):
            return []
        data, sign = self.data, models[0].sign
        firsts = fitted.offsets[:-1][np.diff(fitted.offsets) > 0]
        usual, at_zero = (sign * fitted.level[firsts]).max(), np.flatnonzero(data.time == 0)
        units = data.owner[at_zero]
        way = np.fmin(sign * self.thresholds[units], (sign * fitted.level).max()) - usual
        worn = (sign * data.level[at_zero] - usual > _WORN * way.clip(0)) & ~self._fleet.failed[
            units
        ]
        if not worn.any():
            return []
        return [
            f"Unit(s) {_some([data.units[i] for i in units[worn]])} read far worse at age 0 than "
            "any fitted unit did at first, and their forecasts depend on their age. If they were "
            "not new then, give their true ages, or with dates a row from when each was new."
        ]

    def _doubts(self, found: list[str]) -> list[str]:
        """Also warn of running units whose past is all but impossible under every member."""
        fleet, odd, passed = self._fleet, list[str](), 0
        suspects, plain = np.flatnonzero(~fleet.failed & ~fleet.plain), np.flatnonzero(fleet.plain)
        if plain.size:
            # The exact check is slow, so a rough one puts these units in order.
            each = np.array([quick.oddness(m.population, m.steps) for m in fleet.members])
            z = each.min(axis=0)[plain]
            suspects = np.append(suspects, plain[np.argsort(-z)][: np.sum(z > _ODD_FROM)])
        for unit in suspects.tolist():
            if fleet.log_surprise(unit) < np.log(_SURPRISE / len(self)):
                odd.append(self.data.units[unit])
            elif (passed := passed + fleet.plain[unit]) == _ENOUGH:
                break
            if len(odd) == _ENOUGH:
                break
        if odd:
            found.append(
                f"Unit(s) {_some(odd)}{' at least' * (len(odd) == _ENOUGH)} degraded far faster "
                "or slower than the model allows, so "
                "their forecasts are not to be trusted. Check the readings and their units, or "
                "refit with these units included and a model with unit effects."
            )
        return list(announce(map(ExtrapolationWarning, found)))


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
    return None if start == "first" else check_start(population.model, start)
