"""How well a fit predicts each unit when that whole unit is left out."""

from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.posterior.population import Population
from degbayes.posterior.record import FitRecord
from degbayes.prediction.evidence import log_likelihoods
from degbayes.prediction.numerics import log_sum
from degbayes.prediction.parameters import Parameters
from degbayes.progress import Progress

MAX_PARETO_K = 0.7
_PROPOSALS = 1000
_ROUNDS = 40


class Scores(NamedTuple):
    """For each unit: its left-out log predictive density, and how far that can be trusted."""

    elpd: Floats
    pareto_k: Floats
    repaired: np.ndarray


def leave_units_out(record: FitRecord, from_first_readings: bool, progress: Progress) -> Scores:
    """Score each unit under the posterior of the others, by Pareto-smoothed importance sampling.

    With ``from_first_readings``, a score is conditional on the unit's first reading even if the
    fit started the unit from an assumed origin. Units with a Pareto k above 0.7 are scored again
    from fresh draws of their left-out posterior.
    """
    steps, own = record.problem.steps, record.unit_log_likelihood
    units = range(own.shape[1])
    given = [steps.readings_of(i, int(from_first_readings and steps.from_origin[i])) for i in units]
    taken = log_likelihoods(record.scored, given)

    scores = Scores(np.zeros(len(units)), np.zeros(len(units)), np.zeros(len(units), dtype=bool))
    refitter = _Refitter(record)
    for i in np.flatnonzero(steps.counts + (steps.data.failures is not None)):
        log_weight, k = smooth(-own[:, i])
        whole, first = log_sum(log_weight + own[:, i]), log_sum(log_weight + taken[:, i])
        if not k <= MAX_PARETO_K:
            progress(f"Scoring {record.problem.model.label} afresh without a unit", i / len(units))
            everyone, others = refitter.fit(None), refitter.fit(int(i), log_weight)
            whole, k = everyone.log_evidence - others.log_evidence, max(everyone.k, others.k)
            first = log_sum(
                others.log_weight + log_likelihoods(others.population, [given[i]])[:, 0]
            )
            scores.repaired[i] = True
        scores.elpd[i], scores.pareto_k[i] = whole - first, k
    return scores


def smooth(log_ratios: Floats) -> tuple[Floats, float]:
    """Return normalised, Pareto-smoothed log weights, and the Pareto k of their tail."""
    # ArviZ takes a second to import, which forecasts from a saved fit should not pay.
    from arviz_stats.base import array_stats

    floored = np.fmax(log_ratios, np.nanmax(log_ratios) - 700)
    if np.ptp(floored) < 1e-6:
        return np.full(len(floored), -np.log(len(floored))), 0.0
    with np.errstate(all="ignore"):
        # ArviZ takes the log-likelihood, which is minus the log ratio.
        log_weight, k = array_stats.psislw(-floored)
    return log_weight, float(np.nan_to_num(k, nan=np.inf, posinf=np.inf))


class _Weighted(NamedTuple):
    population: Population
    log_weight: Floats
    log_evidence: Floats
    k: float


class _Refitter:
    """Importance sampling of the shared parameters from a Student law with matched moments.

    With the units' effects integrated out only a few parameters remain, so this needs no PyMC. A
    unit's score is the log ratio of the evidences with and without it. Each evidence gets its own
    proposal, so the score stays accurate when the unit moves the posterior a long way.
    """

    def __init__(self, record: FitRecord) -> None:
        self.record, self.parameters = record, Parameters.of(record)
        self.free = self.parameters.points_of(record.scored)
        self.done: dict[int | None, _Weighted] = {}

    def fit(self, without: int | None, log_weight: Floats | None = None) -> _Weighted:
        """Sample the posterior without one unit, starting from the fit's draws so weighted."""
        from scipy.stats import multivariate_t

        if without in self.done:
            return self.done[without]
        rng = np.random.default_rng([self.record.seed, 0 if without is None else without + 1])
        points, covariance = self.free, np.atleast_2d(np.cov(self.free.T))
        log_weight = (
            np.full(len(points), -np.log(len(points))) if log_weight is None else log_weight
        )
        best, previous = None, 0.0
        for _ in range(_ROUNDS):
            weight = np.exp(log_weight)
            mean = weight @ points
            # Few effective draws can move the proposal, but cannot reshape it.
            trust = 1 / (1 + 10 * len(mean) * (weight**2).sum())
            seen = (weight * (points - mean).T) @ (points - mean)
            covariance = trust * seen + (1 - trust) * covariance
            proposal = multivariate_t(mean, covariance, df=7, seed=rng)
            points = proposal.rvs(_PROPOSALS).reshape(_PROPOSALS, -1)
            sd = np.sqrt(np.diag(covariance))
            population, log_target = self.parameters.log_posterior(points, mean, sd, without)
            log_ratios = log_target - proposal.logpdf(points)
            log_weight, k = smooth(log_ratios)
            effective = 1 / np.exp(2 * log_weight).sum()
            if best is None or effective > best[0]:
                evidence = log_sum(log_ratios) - np.log(_PROPOSALS)
                best = effective, _Weighted(population, log_weight, evidence, k)
            if k <= MAX_PARETO_K and effective > _PROPOSALS / 4:
                break
            # Carry on only while the proposal is still travelling, or is still improving.
            moved = np.abs(np.exp(log_weight) @ points - mean) > 0.5 * sd
            if not moved.any() and effective < 1.2 * previous:
                break
            previous = effective
        assert best is not None
        found = best[1] if best[0] > _PROPOSALS / 25 else best[1]._replace(k=np.inf)
        return self.done.setdefault(without, found)
