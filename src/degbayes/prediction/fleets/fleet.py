"""Units with records, and all that is needed to forecast them elsewhere."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from degbayes.data import Histories, Inspections
from degbayes.errors import ApproximationWarning
from degbayes.executors import spread, workers
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.process import ABOVE, PASSED
from degbayes.parts.origin import Entries
from degbayes.parts.steps import Steps
from degbayes.posterior.population import Population
from degbayes.prediction.conditions import Where, plan
from degbayes.prediction.draws import representative
from degbayes.prediction.families import outlook_type
from degbayes.prediction.fleets import quick
from degbayes.prediction.laws.life import LifeLaw
from degbayes.prediction.numerics import evenly_spaced, log_sum
from degbayes.prediction.outlook import Outlook, Outlooks

_BUDGET = 20_000
_GAUGE_SLACK = 5.0
_READINGS_IN_A_CHUNK, _UNITS_IN_A_SLOW_CHUNK = 10_000, 8


class Member(NamedTuple):
    """One model of a stack, with the records as it sees them."""

    weight: float
    population: Population
    steps: Steps
    where: Where | None

    def history(self, unit: int, now: float) -> Histories | None:
        """A unit's stresses for life."""
        past = self.steps.data.stresses and self.steps.data.stresses.take([unit])
        now = max(now, past.recorded_until[0]) if past else now
        return plan(self.population.model, self.where, past, now)

    def now(self, unit: int) -> Entries:
        """The age and the level of a unit's last reading."""
        return Entries.at(self.steps.last.time[unit], self.steps.last.level[unit])

    def on(self, data: Inspections) -> "Member":
        """The same model, with other records."""
        return self._replace(steps=Steps.of(self.steps.model, data, self.steps.origin))


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each array has an entry for each unit.

    Attributes
    ----------
    thresholds : ndarray
        NaN for a random one.
    since : ndarray
        The age at which the unit was last seen.
    running : ndarray of bool
        Whether it is on record as short of its threshold at that age.
    draws : int or None
        The number of draws that the user chose.
    """

    members: Sequence[Member]
    thresholds: Floats
    since: Floats
    running: np.ndarray
    failed: np.ndarray
    draws: int | None

    def __len__(self) -> int:
        return len(self.since)

    def take(self, units: Integers) -> Self:
        """Some of the units."""
        data = self.members[0].steps.data.take(units)
        own = {k: getattr(self, k)[units] for k in ("thresholds", "since", "running", "failed")}
        return replace(self, members=[member.on(data) for member in self.members], **own)

    def outlooks(self, unit: int) -> tuple[Outlooks, float]:
        """Each member's outlook on a unit, and the threshold to ask about."""
        threshold, member = float(self.thresholds[unit]), self.members[0]
        if not self.failed[unit]:
            return [(each.weight, self._outlook(each, unit)) for each in self.members], threshold
        threshold = float(member.steps.last.level[unit]) if np.isnan(threshold) else threshold
        one, history = member.population.thin(1), member.history(unit, self.since[unit])
        gone = Entries.at(0.0, threshold)
        return [(1.0, outlook_type(one)(one, gone, history, start=gone))], threshold

    def _outlook(self, member: Member, unit: int) -> Outlook:
        steps, model = member.steps, member.population.model
        threshold, since = float(self.thresholds[unit]), float(self.since[unit])
        random, running = np.isnan(threshold), self.running[unit]
        # A noisy reading short of the threshold does not show that the truth is short of it.
        if model.measurement and not (random or running):
            record = steps.readings_of(unit)
        else:
            record = steps.alive(unit, None if random else threshold)
        now = member.now(unit)
        outlook = outlook_type(member.population).of_record(
            member.population, record, now, member.history(unit, since), _BUDGET, self.draws
        )
        unconditioned = not model.process.scatters and (random or running)
        if unconditioned or since > now.time[0]:
            return outlook.having_survived(since, threshold)
        return outlook

    @cached_property
    def plain(self) -> np.ndarray:
        """Which units :mod:`~degbayes.prediction.fleets.quick` can forecast."""
        able = all(quick.applies(member.population.model) for member in self.members)
        just_read = self.since == self.members[0].steps.last.time
        return able & just_read & ~self.failed & ~np.isnan(self.thresholds)

    def stand_ins(self, count: int) -> list[Population]:
        """For each member, so many draws that represent all."""
        return [representative(member.population, count) for member in self.members]

    def quantiles(self, probabilities: Floats, few: Sequence[Population] | None) -> Floats:
        """The time left to each unit (rows); from any ``few`` draws, where those serve."""
        found = np.where(self.failed, 0.0, np.nan)[:, None].repeat(len(probabilities), axis=1)
        if few and (plain := np.flatnonzero(self.plain)).size:
            with np.errstate(all="ignore"):
                members = [
                    (member.weight, quick.QuickLives(draws, member.steps, self.thresholds))
                    for member, draws in zip(self.members, few, strict=True)
                ]
                found[plain] = quick.quantiles(members, plain, probabilities)
        for unit in np.flatnonzero(np.isnan(found).any(axis=1)).tolist():
            found[unit] = LifeLaw(*self.outlooks(unit), self.since[unit]).quantile(probabilities)
        return found

    def chances(self, waits: Floats, draws: Sequence[Population]) -> Floats:
        """Each unit's (rows) chance of failing within its wait, in each member's draws in turn."""
        columns = []
        for member, population in zip(self.members, draws, strict=True):
            asked, count = ~self.failed & (waits > 0), len(population)
            found = np.where(asked, np.nan, 0.0)[:, None].repeat(count, axis=1)
            if count >= quick.DRAWS and (plain := np.flatnonzero(self.plain & asked)).size:
                with np.errstate(all="ignore"):
                    lives = quick.QuickLives(population, member.steps, self.thresholds)
                    found[plain] = lives.chances(plain, waits[plain]).T
            every, own = replace(self, draws=count), member._replace(population=population)
            for unit in np.flatnonzero(np.isnan(found).any(axis=1)).tolist():
                question = self.since[[unit]] + waits[unit], self.thresholds[[unit]]
                outlook = every._outlook(own, unit)
                logs = outlook.log_tails(PASSED, *question)[1, 0]
                found[unit] = np.exp(logs[evenly_spaced(count, len(logs))])
                if found[unit].mean() < outlook.resolution:
                    found[unit] = outlook.resolution
                    words = (
                        f"The simulated paths cannot show a chance below {outlook.resolution:.2g}, "
                        "so units with less count with that, and the number is an upper limit."
                    )
                    warnings.warn(words, ApproximationWarning, stacklevel=2)
            columns.append(found)
        return np.hstack(columns).clip(0, 1)

    def in_chunks(
        self,
        task: Callable[[Self, Integers], Callable[[], Floats]],
        quickly: bool,
        chunk: int | None,
        executor: Executor | None,
        progress: Callable[[float], None],
    ) -> Floats:
        """Run ``task(some, their indices)()`` on ``chunk`` units at a time, and join the rows."""
        quickly = quickly and self.plain.sum() > (~self.failed).sum() / 2
        longest = int(self.members[0].steps.counts.mean()) + 1
        size = chunk or (
            max(_READINGS_IN_A_CHUNK // longest, 1) if quickly else _UNITS_IN_A_SLOW_CHUNK
        )
        groups = np.split(np.arange(len(self)), range(size, len(self), size))
        tasks, rows = [task(self.take(group), group) for group in groups], list[Floats]()
        # A slow unit already spreads its draws over the cores.
        with workers(executor, threads=quickly) as pool:
            progress(0.0)
            for result in spread(pool, tasks):
                rows.append(result())
                progress(len(rows) / len(tasks))
        return np.concatenate(rows)

    def log_surprise(self, unit: int) -> float:
        """Log chance that a new unit would end as far out as this one, under the kindest member."""
        asked = unit, self.since[unit], self.thresholds[unit]
        return max(map(partial(_log_surprise, *asked), self.members))


def _log_surprise(unit: int, since: float, threshold: float, member: Member) -> float:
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
