"""Ranking lifetime fits by their left-out units."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import multivariate_t

from degbayes.data import Failures
from degbayes.errors import ApproximationWarning, QuestionError, announce
from degbayes.lifetimes.density import LifetimeDensity
from degbayes.lifetimes.problem import LifetimeProblem
from degbayes.lifetimes.record import LifetimeRecord
from degbayes.prediction.comparison.ranking import Ranking, evenly, order
from degbayes.prediction.comparison.scoring import MAX_PARETO_K, Scores, smooth
from degbayes.prediction.numerics import log_sum
from degbayes.progress import Progress

_FEW_FAILURES = 5
_RECORDS_AT_ONCE = 500
# Importance ratios within a factor of e**1 of each other have no tail to smooth.
_EVEN = 1.0
_PROPOSALS = 8000
_ROUNDS = 6


def rank(records: Mapping[str, LifetimeRecord], progress: Progress) -> Ranking:
    """Score fits of the same failures, and order them.

    With fewer than two failures there is nothing to tell laws apart, and they count equally.
    """
    failures = _same_failures(records)
    found = [doubt for record in records.values() for doubt in record.doubts]
    count = int(failures.failed.sum())
    if count < 2:
        notes = ("Laws cannot be ranked on fewer than two failures, so they count equally.",)
        return evenly(list(records))._replace(
            notes=notes[: len(records) - 1], cautions=announce(found)
        )

    scores = {name: leave_units_out(record, progress) for name, record in records.items()}
    ranking = order(scores, pd.Index(failures.units, name="unit"))
    found += map(ApproximationWarning, ranking.cautions)
    if count < _FEW_FAILURES and len(records) > 1:
        found.append(
            ApproximationWarning(
                f"With only {count} failures, the ranking and its weights are rough."
            )
        )
    return ranking._replace(cautions=announce(found))


def leave_units_out(record: LifetimeRecord, progress: Progress) -> Scores:
    """Score each unit under the posterior of the others, by Pareto-smoothed importance sampling.

    Where Pareto k is above 0.7, the score is the log ratio of the evidences with and without the
    unit, each from its own fresh draws.
    """
    problem, likelihood = record.problem, record.problem.likelihood
    stage, size = f"Scoring {problem.model.label}", len(likelihood)
    # The extra last entry is for units of age 0, whose record is -1.
    elpd, pareto_k = np.zeros(size + 1), np.zeros(size + 1)
    for first in range(0, size, _RECORDS_AT_ONCE):
        progress(stage, first / size)
        some = problem.take(likelihood.units[first : first + _RECORDS_AT_ONCE]).likelihood
        for i, own in enumerate(some.by_record(record.vectors).T[some.record_of], first):
            if np.ptp(own) < _EVEN:
                elpd[i] = np.log(len(own)) - log_sum(-own)
            else:
                log_weight, pareto_k[i] = smooth(-own)
                elpd[i] = log_sum(log_weight + own)

    repaired = ~(pareto_k <= MAX_PARETO_K)
    if repaired.any():
        rng, everyone = np.random.default_rng(record.seed), np.arange(len(problem.failures))
        whole, whole_k = log_evidence(problem, rng)
        for i in np.flatnonzero(repaired).tolist():
            progress(f"{stage} afresh without a unit", i / size)
            others, k = log_evidence(problem.take(np.delete(everyone, likelihood.units[i])), rng)
            elpd[i], pareto_k[i] = whole - others, max(whole_k, k)
    return Scores(*(column[likelihood.record_of] for column in (elpd, pareto_k, repaired)))


def log_evidence(problem: LifetimeProblem, rng: np.random.Generator) -> tuple[float, float]:
    """The log marginal likelihood, up to the priors' constants, and its Pareto k.

    It is sampled from a Student law, placed at the mode and then matched to the moments.
    """
    density = LifetimeDensity(problem)
    mean, axes = density.mode()
    covariance, rounds = axes @ axes.T, []
    for _ in range(_ROUNDS):
        proposal = multivariate_t(np.zeros(density.size), df=4, seed=rng)
        scores, root = (
            proposal.rvs(_PROPOSALS).reshape(_PROPOSALS, -1),
            np.linalg.cholesky(covariance),
        )
        points = mean + scores @ root.T
        ratios = (
            density.log_densities(points) - proposal.logpdf(scores) + np.log(np.diag(root)).sum()
        )
        log_weight, k = smooth(ratios)
        weight = np.exp(log_weight)
        effective = 1 / (weight @ weight)
        rounds.append((effective, float(log_sum(ratios) - np.log(_PROPOSALS)), k))
        if k <= MAX_PARETO_K and effective > _PROPOSALS / 4:
            return rounds[-1][1:]
        mean = weight @ points
        covariance = 0.9 * (weight * (points - mean).T) @ (points - mean) + 0.1 * covariance
    return max(rounds)[1:]


def _same_failures(records: Mapping[str, LifetimeRecord]) -> Failures:
    if not records:
        raise QuestionError("There are no fits to compare.")
    (first_name, first), *others = ((name, r.problem.failures) for name, r in records.items())
    for name, failures in others:
        keys = "units", "lower", "upper"
        if not all(np.array_equal(getattr(failures, key), getattr(first, key)) for key in keys):
            raise QuestionError(
                f"{first_name} and {name} were fitted to different failures, so their scores "
                "cannot be compared. Fit both to the same file."
            )
    return first
