"""From a problem whose process is a diffusion to the record of its fit."""

from dataclasses import replace
from functools import partial

import numpy as np

from degbayes.inference.assembling import assemble
from degbayes.inference.checking import diagnose
from degbayes.inference.independence import Mixture, adapt, run_independent_chains
from degbayes.inference.sampling import Settings
from degbayes.kernels.compiling import Floats
from degbayes.parts.problem import Problem
from degbayes.posterior.diagnostics import MAX_QUADRATURE_ERROR, MIN_ESS, UNBOUNDED_ERROR
from degbayes.posterior.record import FitRecord
from degbayes.prediction.diffusions.likelihood import describe_odd_steps, log_likelihoods
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.survey import check_between
from degbayes.prediction.numerics import log_sum
from degbayes.prediction.parameters import Parameters
from degbayes.progress import Progress

_SKETCHY, _CONFIRMING_DRAWS, _BATCH = 0.25, 20, 500
_ROUGHLY, _CLOSELY, _MOST_THINNING = 100, 500, 8
_FARTHEST, _BARELY_NARROWED = 14.0, 0.3


class _Posterior:
    """The density over batches of points, and each unit's part in it."""

    def __init__(self, problem: Problem, failures: bool = True) -> None:
        self.parameters, steps = Parameters(problem), problem.steps
        record = steps.record if failures else steps.readings_of
        self.records = [record(i) for i in range(len(problem.data.units))]

    def by_unit(self, points: Floats, fineness: float) -> tuple[Floats, Floats]:
        """The log posterior, and the log likelihood of each unit."""
        prior, first = sum(self.parameters.log_priors(points).values()), self.parameters.prior
        # Points that the prior all but rules out could be very slow, or overflow.
        tame = (np.abs(points - first.mean) < _FARTHEST * np.diag(first.root)).all(axis=1)
        scores = np.full((len(points), len(self.records)), -np.inf)
        if tame.any():
            population = self.parameters.population(points[tame], fineness)
            scores[tame] = log_likelihoods(population, self.records)[0]
        return prior + scores.sum(axis=1), scores

    def __call__(self, points: Floats, fineness: float) -> Floats:
        return self.by_unit(points, fineness)[0]

    def error(self, points: Floats, fineness: float) -> float:
        """How far the total log likelihood may be out, at most of some points."""
        some = points[:: max(len(points) // _CONFIRMING_DRAWS, 1)]
        (coarse, _), (fine, doubt) = (
            log_likelihoods(self.parameters.population(some, each), self.records)
            for each in (fineness, 2 * fineness)
        )
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num(
                np.abs(fine.sum(axis=1) - coarse.sum(axis=1)) + doubt, nan=np.inf
            )
        return float(np.quantile(errors, 0.9, method="lower"))


def fit(problem: Problem, settings: Settings, seed: int, progress: Progress) -> FitRecord:
    """Sample the posterior, check it, and try once more with longer chains if need be."""
    label, rng, posterior = problem.model.label, np.random.default_rng(seed), _Posterior(problem)
    parameters, spans = posterior.parameters, problem.steps.spans
    levels = np.r_[spans.end_level, [] if problem.steps.limits is None else problem.steps.limits]
    check_between(Motion.of_draws(parameters.population(parameters.prior.mean[None])), levels)

    progress(f"Finding the posterior of {label}", None)
    first = Mixture([parameters.prior._replace(root=parameters.prior.root / 2)], np.ones(1))
    if problem.data.failures and len(problem.steps):
        # Lives are very slow to solve for at wild values, which the readings rule out cheaply.
        readings = partial(_Posterior(problem, failures=False), fineness=_SKETCHY)
        first = adapt(readings, first, _ROUGHLY, rng)
    proposal = adapt(partial(posterior, fineness=_SKETCHY), first, _ROUGHLY, rng)
    probes = proposal.laws[0].sample(_CONFIRMING_DRAWS, rng)
    fineness = 1.0 if posterior.error(probes, 1.0) < MAX_QUADRATURE_ERROR / 2 else 2.0
    proposal = adapt(partial(posterior, fineness=fineness), proposal, _CLOSELY, rng)

    thinning, stage = 1, f"Sampling {label}"
    for retried in (False, True):
        points = proposal.sample(thinning * settings.chains * settings.draws, rng)
        batches = []
        for start in range(0, len(points), _BATCH):
            progress(stage, start / len(points))
            batches.append(posterior.by_unit(points[start : start + _BATCH], fineness))
        heights, scores = map(np.concatenate, zip(*batches, strict=True))
        ratios = heights - log_sum(proposal.log_parts(points))
        chosen, statistics = run_independent_chains(ratios, settings.chains, settings.draws, rng)
        error = posterior.error(points[chosen.ravel()], fineness)
        diagnostics = replace(diagnose(points[chosen], statistics, error), retried=retried)
        # Bridges that have not settled in the most steps will not on a second try.
        if diagnostics.converged or retried or (error > UNBOUNDED_ERROR and fineness > 1):
            break
        proposal, stage = Mixture.fitted(points, ratios, rng), f"{stage} again, more carefully"
        thinning = int(np.clip(3 * MIN_ESS / max(diagnostics.min_ess, 1), 2, _MOST_THINNING))
        fineness *= 1 if error <= MAX_QUADRATURE_ERROR else 2

    population = parameters.population(points[chosen.ravel()], fineness)
    idata = assemble(problem, population.values, statistics, scores[chosen])
    doubts = (
        _undecided(parameters, points[chosen.ravel()]),
        describe_odd_steps(problem.steps, population),
    )
    return FitRecord(problem, idata, diagnostics, seed, fineness, tuple(filter(None, doubts)))


def _undecided(parameters: Parameters, points: Floats) -> str | None:
    problem = parameters.problem
    narrowing = points.std(axis=0) / np.diag(parameters.prior.root)
    names = [k for k, x in zip(problem.sampled, narrowing, strict=True) if x > _BARELY_NARROWED]
    if not names:
        return None
    cause = (
        "Lives alone show little more than a failure rate, so forecasts for another start or "
        "threshold rest on the priors. Add readings."
        if len(problem.steps) == 0
        else "Readings must be both closer together, and longer in all, than the time in which "
        "the drift acts."
    )
    return f"Under {problem.model.label}, the prior has much say in {' and '.join(names)}. {cause}"
