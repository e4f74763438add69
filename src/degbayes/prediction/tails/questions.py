"""The probability of passing a level, and the level for a probability, under any forecaster."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, ndtri_exp

from degbayes.errors import AssumptionWarning, DegbayesWarning, QuestionError, holding_back
from degbayes.kernels.compiling import Floats
from degbayes.kernels.process import ABOVE, PASSED
from degbayes.posterior.record import FitRecord
from degbayes.prediction.arguments import as_chances, as_count, as_finite, as_interval, as_levels
from degbayes.prediction.conditions import Where
from degbayes.prediction.forecasts import Forecaster
from degbayes.prediction.laws.level import LOG_FARTHEST, LevelLaw
from degbayes.prediction.numerics import log_sum, solve_increasing
from degbayes.prediction.outlook import assumed_stresses, start_range
from degbayes.prediction.refusals import check_age, check_threshold
from degbayes.prediction.tails.cautions import Row, checked, doubts
from degbayes.prediction.tails.chances import Chances
from degbayes.prediction.tails.estimates import Estimator
from degbayes.prediction.tails.result import ExceedanceForecast, LevelsForecast
from degbayes.progress import Progress

_SEARCHES = 8
# How closely to solve for a probit; at 1e-8, these are 30% and 0.6% of the probability.
_ROUGHLY, _CLOSELY = 0.05, 1e-3
_MISSED = 0.1


class Asked(NamedTuple):
    """What a question says besides its levels or probabilities."""

    horizon: float | None
    at: float | None
    start: float | None
    where: Where | None
    interval: float
    draws: int | None
    seed: int
    progress: Progress


def probabilities_at(forecaster: Forecaster, levels: ArrayLike, asked: Asked) -> ExceedanceForecast:
    """The probability that each level is passed."""
    wanted = as_levels(levels)
    mixture = _Mixture(forecaster, asked, wanted)
    for level in wanted:
        mixture.check(level)
    with holding_back() as raised:
        mixture.adapt(wanted)
        mixture.settle(wanted)
        rows = [mixture.row(level) for level in wanted]
    _, log, lower, upper = np.transpose([row[:4] for row in rows])
    return ExceedanceForecast(wanted, log, lower, upper, **mixture.account(rows, raised))


def levels_for(forecaster: Forecaster, probabilities: ArrayLike, asked: Asked) -> LevelsForecast:
    """The level that is passed with each probability."""
    wanted = as_chances(probabilities)
    mixture = _Mixture(forecaster, asked, None)
    ruler, sign = LevelLaw(mixture.outlooks, mixture.age).ruler(), mixture.sign

    def search(log_chance: Callable[[float], float], near: Floats, tolerance: float) -> Floats:
        def probits(y: Floats) -> Floats:
            return -sign * ndtri_exp(np.minimum([log_chance(x) for x in ruler(y)], 0.0))

        first = np.unique(near[np.isfinite(near)])
        first = first if len(first) > 1 else first.sum() + np.array([0.0, 0.05])
        return solve_increasing(probits, -sign * ndtri(wanted), first, LOG_FARTHEST, tolerance)

    with holding_back():
        # The search meets levels that have nothing to do with the answer.
        found = search(mixture.log_mean, np.array([-0.2, 0.2]), _ROUGHLY)
        ends = [search(partial(mixture.log_end, end), found, _CLOSELY) for end in (0, 1)]
        for _ in range(_SEARCHES):
            if not mixture.adapt(ruler(found[np.isfinite(found)])):
                break
            found = search(mixture.log_mean, found, _ROUGHLY)
        mixture.settle(ruler(found[np.isfinite(found)]))
    with holding_back() as raised:
        found = search(mixture.log_mean, found, _CLOSELY)
        rows = [mixture.row(x) for x in ruler(np.clip(found, -LOG_FARTHEST, LOG_FARTHEST))]
    levels = ruler(found)
    for row, level, probability in zip(rows, levels, wanted, strict=True):
        if abs(row.log - np.log(probability)) > _MISSED:
            raised.append(
                AssumptionWarning(
                    f"No level is passed with probability {probability:g}. The search ends at "
                    f"{level:g}, with {np.exp(row.log):.3g}: a unit may run away within this time, "
                    "or its level may have no scatter."
                )
            )
    lower, upper = np.sort(ruler(np.array(ends)), axis=0)
    rows = [row._replace(level=level) for row, level in zip(rows, levels, strict=True)]
    return LevelsForecast(wanted, levels, lower, upper, **mixture.account(rows, raised))


class _Mixture:
    """A forecaster's members, each with its estimator for one question."""

    def __init__(self, forecaster: Forecaster, asked: Asked, levels: Floats | None) -> None:
        age = asked.horizon if asked.at is None else asked.at
        if age is None or None not in (asked.horizon, asked.at):
            raise QuestionError(
                "Give either --horizon, for reaching a level at any time up to an age, or --at, "
                "for being past it at that one age."
            )
        self.asked, self.forecaster = asked, forecaster
        if levels is not None and forecaster.sign < 0:
            # Asked only about levels above its start, a falling signal is asked about a rise.
            ends = [forecaster.towards(x, asked.start)[0] for x in (levels.min(), levels.max())]
            rises = [all(p.model.sign > 0 for _, p in each.members) for each in ends]
            if rises[0] != rises[1]:
                raise QuestionError(
                    "Some levels lie above the start and some below it, which are two different "
                    "events for this signal. Ask about each side apart."
                )
            self.forecaster = ends[0] if rises[0] else forecaster
        self.sign = self.forecaster.sign
        self.interval = as_interval(asked.interval)
        self.outlooks = self.forecaster.new_unit(asked.start, asked.where, asked.draws)
        self.age = check_age(self.outlooks, as_finite(age, "The age"))
        if any(self.age == outlook.entries.time.min() for _, outlook in self.outlooks):
            raise QuestionError(f"Give an age above {self.age:g}, where units begin.")

        rng = np.random.default_rng(as_count(asked.seed, "The seed", 0))
        kind = PASSED if asked.at is None else ABOVE
        records: list[FitRecord | None] = [*forecaster.records] or [None for _ in self.outlooks]
        each = zip(forecaster.members, records, self.outlooks, strict=True)
        self.estimators = [
            Estimator(population, record, Chances(outlook, kind, self.age), rng)
            for (_, population), record, (_, outlook) in each
        ]
        self.weights = np.array([weight for weight, _ in self.outlooks])
        self.weights /= self.weights.sum()

    def check(self, level: float) -> None:
        """Refuse a level that lies outside the range of a member's law."""
        for estimator in self.estimators:
            if not estimator.chances.is_certain(level):
                model = estimator.chances.outlook.population.model
                check_threshold(-self.sign * np.inf, level, model)

    def adapt(self, levels: Floats) -> bool:
        """Prepare for some levels, and tell whether that may have changed their estimates."""
        self.asked.progress("Finding the parameters that carry the tail", None)
        ordered = (self.sign * np.unique(self.sign * levels)).tolist()
        return sum(estimator.adapt(ordered) for estimator in self.estimators) > 0

    def settle(self, levels: Floats) -> None:
        """Make the estimates final, at levels that were prepared for."""
        self.asked.progress("Sampling them", None)
        for estimator in self.estimators:
            estimator.settle(levels.tolist())

    def log_mean(self, level: float) -> float:
        """The best value so far of the log probability."""
        logs = [estimator.log_mean(level) for estimator in self.estimators]
        return float(log_sum(logs + np.log(self.weights)))

    def log_end(self, end: int, level: float) -> float:
        """The log of the lower (0) or the upper (1) end of the credible interval."""
        logs = [estimator.by_draw(level) for estimator in self.estimators]
        sizes, share = list(map(len, logs)), 0.5 + (end - 0.5) * self.interval
        weights = np.repeat(self.weights / sizes, sizes)
        return np.quantile(np.concatenate(logs), share, weights=weights, method="inverted_cdf")

    def row(self, level: float) -> Row:
        """All the figures for a level."""
        members = [checked(each, each.estimate(level)) for each in self.estimators]
        logs, errors = np.transpose([member[:2] for member in members])
        log, error = float(log_sum(logs + np.log(self.weights))), np.inf
        if log > -np.inf:
            shares = self.weights * np.exp(logs - log)
            error = float(np.linalg.norm(shares[shares > 0] * errors[shares > 0]))
        lower, upper = self.log_end(0, level), self.log_end(1, level)
        if floor := max(outlook.resolution for _, outlook in self.outlooks):
            lower, upper = lower if lower > np.log(floor) else -np.inf, max(upper, np.log(floor))
        return Row(level, min(log, 0.0), lower, upper, error, members)

    def account(self, rows: Sequence[Row], raised: list[DegbayesWarning]) -> dict[str, Any]:
        """The fields that say how some rows were made. It warns of every doubt about them."""
        ordered = sorted(
            {row.level: row for row in rows}.values(), key=lambda r: self.sign * r.level
        )
        finite = [row.level for row in ordered if np.isfinite(row.level)]
        general = self.forecaster.cautions(self.outlooks, finite[-1] if finite else None)
        own = {str(each): each for each in (*doubts(self.estimators, ordered), *raised)}
        for warning in own.values():
            warnings.warn(warning, stacklevel=4)

        converged = all(record.diagnostics.converged for record in self.forecaster.records)
        method = "the fit's draws" if self.forecaster.records else "the law of known parameters"
        if any(member.resampled for row in rows for member in row.members):
            method = "importance sampling of the parameters"
        return {
            "interval": self.interval,
            "method": method,
            "cautions": (*own, *general),
            "relative_error": np.array([row.error for row in rows]),
            "trusted": np.array([row.trusted and converged for row in rows]),
            "horizon": self.age if self.asked.at is None else None,
            "at": None if self.asked.at is None else self.age,
            "falling": self.sign < 0,
            "start": start_range(self.outlooks),
            "where": assumed_stresses(self.outlooks),
        }
