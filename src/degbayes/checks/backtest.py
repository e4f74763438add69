"""Cutting records short, fitting again, and scoring the forecast of what was cut off."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from degbayes.checks.paths import two_sided
from degbayes.data import Inspections
from degbayes.errors import QuestionError
from degbayes.executors import spread, workers
from degbayes.kernels.compiling import Floats, Integers
from degbayes.posterior.record import FitRecord
from degbayes.prediction.families import outlook_type
from degbayes.prediction.fleets.fleet import Member
from degbayes.prediction.numerics import evenly_spaced
from degbayes.prediction.replicas import Paths, Schedule

FAILS_BELOW = 0.01
_MOST_UNITS, _FUTURES, _DRAWS, _BUDGET = 100, 1000, 200, 20_000


class Scored(NamedTuple):
    """Each unit's forecast, and how likely the model makes so many misses, and such a bias."""

    table: pd.DataFrame
    p_misses: float
    p_bias: float
    cautions: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Fold:
    """The ``cut`` units keep their first ``kept`` steps, and the ``scored`` ones are forecast."""

    schedule: Schedule
    kept: Integers
    cut: Integers
    scored: Integers
    refit: Callable[[Inspections], FitRecord]
    seed: int

    def __call__(self) -> tuple[Floats, tuple[str, ...]]:
        record = self.refit(self._shortened())
        member = Member(1.0, record.population, record.problem.steps, None)
        rates = [self._futures(member, int(unit)) for unit in self.scored]
        return np.array(rates), () if record.diagnostics.converged else record.cautions[:1]

    def _shortened(self) -> Inspections:
        steps, data = self.schedule.steps, self.schedule.steps.data
        place, stays = np.arange(len(steps)) - steps.offsets[steps.owner], np.ones(len(data), bool)
        cut = np.isin(np.arange(len(data.units)), self.cut)
        stays[steps.readings[cut[steps.owner] & (place >= self.kept[steps.owner])]] = False
        offsets = np.concatenate([[0], stays.cumsum()])[data.offsets]
        short = {name: getattr(data, name)[stays] for name in ("time", "level", "rows")}
        if failures := data.failures:
            lower = np.where(cut, short["time"][offsets[1:] - 1], failures.lower)
            failures = replace(failures, lower=lower, upper=np.where(cut, np.inf, failures.upper))
        return replace(data, offsets=offsets, failures=failures, **short)

    def _futures(self, member: Member, unit: int) -> Floats:
        """Simulated mean rates after the cut. The same place has the same draw in every unit."""
        schedule, steps = self.schedule, member.steps
        rng, first = np.random.default_rng([self.seed, unit]), _column(schedule, self.kept)[unit]
        now = member.now(unit)
        known = steps.readings_of(unit), now, member.history(unit, 0.0), _BUDGET, _DRAWS
        outlook = outlook_type(member.population).of_record(member.population, *known)
        units = outlook.units(np.arange(_FUTURES) % len(outlook), rng)
        if schedule.by_level:
            last = schedule.steps.last.level[[unit]]
            return (last - now.level) / (units.ages_at(last, rng)[:, 0] - now.time)
        return _mean_rates(schedule.follow(units, np.full(_FUTURES, unit), first, rng))


def _column(schedule: Schedule, kept: Integers) -> Integers:
    """Where in the schedule each unit's last kept reading lies."""
    return kept - schedule.steps.model.estimates_start


def _mean_rates(paths: Paths) -> Floats:
    """From each path's first reading to its last; NaN if it has only one."""
    last = (~np.isnan(paths.level)).cumprod(axis=1).sum(axis=1) - 1
    rows = np.arange(len(paths.time))
    with np.errstate(invalid="ignore", divide="ignore"):
        time, level = (x[rows, last] - x[:, 0] for x in paths)
        return level / time


def backtest(
    record: FitRecord,
    refit: Callable[[Inspections], FitRecord],
    share: float,
    folds: int,
    interval: float,
    executor: Executor | None,
) -> Scored:
    """Keep a ``share`` of each record, and forecast its mean rate of growth over the rest.

    That rate is well defined for a record that ended in failure too, so long as simulated records
    end by the same rule. The cut never depends on what came after it.
    """
    steps = record.problem.steps
    schedule, skipped = Schedule.of(steps), int(steps.model.estimates_start)
    planned = np.isfinite(schedule.planned).sum(axis=1) - 1 + skipped
    kept = (share * np.minimum(planned, np.median(steps.counts))).astype(np.int64).clip(1 + skipped)
    if not (cut := np.flatnonzero(steps.counts > kept)).size:
        raise QuestionError("The records are too short to cut. A backtest needs two steps a unit.")
    scored = cut[np.unique(evenly_spaced(_MOST_UNITS, len(cut)))]
    groups = [cut[k::folds] for k in range(min(folds, len(cut)))]
    tasks = [
        _Fold(schedule, kept, group, np.intersect1d(group, scored), refit, record.seed)
        for group in groups
        if np.isin(group, scored).any()
    ]
    with workers(executor, threads=False) as pool:
        results = [result() for result in spread(pool, tasks)]
    order = np.concatenate([task.scored for task in tasks]).argsort()
    futures = np.concatenate([rates for rates, _ in results])[order]

    first, ends = _column(schedule, kept)[scored], np.array(steps.last)[:, scored]
    begins = np.array(schedule.seen)[:, scored, first]
    observed = (ends[1] - begins[1]) / (ends[0] - begins[0])
    rows, places = zip(*map(partial(_score, interval), futures, observed), strict=True)
    names = pd.Index(np.array(steps.data.units)[scored], name="unit")
    table = pd.DataFrame(rows, names, ["observed", "median", "lower", "upper", "pit", "crps"])
    table.insert(0, "cut_at", begins[0])
    table["covered"] = np.abs(table["pit"] - 0.5) <= interval / 2
    # Units share the error of the parameters, so their misses are counted within each draw.
    misses = (np.abs(np.array(places) - 0.5) > interval / 2).sum(axis=0)
    p_misses = ((misses >= (~table["covered"]).sum()).sum() + 1) / (len(misses) + 1)
    p_bias = two_sided(np.mean(places, axis=0), table["pit"].mean())
    cautions = tuple(dict.fromkeys(f"In the backtest: {c}" for _, own in results for c in own))
    return Scored(table, float(p_misses), p_bias, cautions)


def _score(interval: float, futures: Floats, observed: float) -> tuple[list[float], Floats]:
    """A unit's figures, and the place of each simulated future among the others."""
    ordered = np.sort(futures[~np.isnan(futures)])
    ordered = ordered if len(ordered) else np.array([np.inf * observed])

    def place(x: Floats | float) -> Floats:
        below, up_to = np.searchsorted(ordered, x), np.searchsorted(ordered, x, side="right")
        return (below + up_to + 1) / (2 * len(ordered) + 2)

    ends = np.quantile(ordered, [0.5, (1 - interval) / 2, (1 + interval) / 2], method="nearest")
    with np.errstate(invalid="ignore"):
        weights: Floats = (observed < ordered) - (np.arange(len(ordered)) + 0.5) / len(ordered)
        crps = 2 * np.mean((ordered - observed) * weights)
    places = np.where(np.isnan(futures), 0.5, place(futures))
    return [observed, *ends, float(place(observed)), crps], places
