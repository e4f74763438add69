"""Finding the parameters whose simulated summaries match the real ones.

This is sequential Monte Carlo on simulations. Each round regresses the parameters on the
summaries, keeps the points whose estimates lie nearest to that of the data, and corrects them for
the distance that is left. The next round proposes around those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from degbayes.errors import ComputationError, DataError
from degbayes.inference.independence import Mixture
from degbayes.kernels.compiling import Floats
from degbayes.parts.problem import Problem
from degbayes.prediction.numerics import effective_size, log_sum
from degbayes.prediction.parameters import Parameters
from degbayes.prediction.replicas import Schedule
from degbayes.prediction.students import Student

_ROUND, _ROUNDS, _SETTLED = 3000, 10, 0.85
KEPT_SHARE = 0.15
#: Proposals follow the prior times this power of the likelihood, which keeps the weights even.
_TEMPERING = 0.25
_FARTHEST = 5.0
_KNOTS = np.linspace(0.001, 0.999, 41)


@dataclass(frozen=True, eq=False)
class Projection:
    """An estimate of the parameters from the summaries: a quadratic in each one's normal score."""

    knots: Floats
    centre: Floats
    coefficients: Floats

    @classmethod
    def learned(cls, points: Floats, summaries: Floats) -> Self:
        """Fit by least squares, with a slight ridge."""
        blank = cls(np.quantile(summaries, _KNOTS, axis=0).T, points.mean(axis=0), np.empty(0))
        x = blank._features(summaries)
        solved = np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ (points - blank.centre))
        return cls(blank.knots, blank.centre, solved)

    def _features(self, summaries: Floats) -> Floats:
        pairs = zip(np.nan_to_num(summaries).T, self.knots, strict=True)
        z = np.column_stack([np.interp(x, knots, ndtri(_KNOTS)) for x, knots in pairs])
        return np.column_stack([np.ones(len(z)), z, (z**2 - 1) / 2])

    def __call__(self, summaries: Floats) -> Floats:
        return self.centre + self._features(summaries) @ self.coefficients


class Matches(NamedTuple):
    """Weighted points of the approximate posterior, and how they were chosen.

    Attributes
    ----------
    strays : int
        How many summaries of the data lie outside the range of the matching simulations.
    """

    points: Floats
    log_weight: Floats
    projection: Projection
    strays: int

    @property
    def law(self) -> Student:
        """Their mean and covariance, with the weights flattened if a few hold all."""
        fewest = min(20 * self.points.shape[1], len(self.points) / 2)
        power = next(p for p in (1, 0.5, 0.2, 1e-9) if effective_size(p * self.log_weight) > fewest)
        return Student.matching(
            self.points, np.exp(power * self.log_weight - log_sum(power * self.log_weight))
        )


def _tempered(posterior: Student, prior: Student) -> Student:
    """Widen a posterior in the directions in which it is narrower than the prior."""
    axes, widths, _ = np.linalg.svd(np.linalg.solve(prior.root, posterior.root))
    variances = 1 / (1 + _TEMPERING * np.maximum(widths**-2 - 1, 0))
    root = prior.root @ axes * np.sqrt(variances)
    return Student(posterior.mean, 0.9 * np.linalg.cholesky(root @ root.T))


def _truncated(log_weight: Floats) -> Floats:
    """Cap each of ``n`` weights at ``1 / (2 sqrt(n))`` of their sum.

    The correction is poor for the farthest points, and they would have the largest weights. A few
    that hold nearly all the weight still do.
    """
    return np.minimum(log_weight, log_sum(log_weight) - np.log(2 * np.sqrt(len(log_weight))))


class Matcher:
    """A problem's simulator, from points on the priors' free scales to summaries."""

    def __init__(self, problem: Problem) -> None:
        if len(problem.steps) < 20:
            raise DataError(
                f"{problem.data.source}: too few readings. {problem.model.label} is fitted through "
                "summaries of the steps, which takes at least 20. Add readings, or choose a model "
                "with an exact likelihood."
            )
        self.parameters, self.schedule = Parameters(problem), Schedule.of(problem.steps)
        self.observed = self.schedule.summarise(self.schedule.seen)

    def simulate(self, points: Floats, rng: np.random.Generator) -> Floats:
        """The summaries (columns) of a fleet under each point (rows)."""
        return self.schedule.simulated_summaries(self.parameters.population(points), rng)

    def match(self, proposal: Mixture, count: int, rng: np.random.Generator) -> Matches:
        """One round, of ``count`` simulations."""
        prior, points = self.parameters.prior, proposal.sample(count, rng)
        # Points that the prior all but rules out could be very slow, or overflow.
        points = points[(np.abs(points - prior.mean) < _FARTHEST * np.diag(prior.root)).all(axis=1)]
        summaries = self.simulate(points, rng) if len(points) else np.empty((0, 1))
        if (usable := np.isfinite(summaries).all(axis=1)).sum() < count / 10:
            raise ComputationError(
                f"Under {self.parameters.problem.model.label}, nearly all simulated units break "
                "before their second reading, or the data lie far out in a prior. Check the "
                "priors, and their units."
            )
        points, summaries = points[usable], summaries[usable]
        projection = Projection.learned(points, summaries)
        misses = projection(summaries) - projection(self.observed)
        scatter = (points - projection(summaries)).std(axis=0)
        kept = np.argsort(((misses / scatter) ** 2).sum(axis=1))[: int(KEPT_SHARE * count)]
        kept = np.sort(kept)
        x = np.column_stack([np.ones(len(kept)), misses[kept]])
        points = points[kept] - misses[kept] @ np.linalg.lstsq(x, points[kept])[0][1:]
        log_prior = sum(self.parameters.log_priors(points).values())
        log_weight = _truncated(log_prior - log_sum(proposal.log_parts(points)))
        return Matches(points, log_weight, projection, self.schedule.strays(summaries[kept]))

    def close_in(
        self, rng: np.random.Generator, progress: Callable[[float], None]
    ) -> tuple[Mixture, Matches]:
        """Go on until the matches stop moving; return a proposal around them, and the last ones."""
        law = self.parameters.prior
        proposal = Mixture([law._replace(root=0.9 * law.root)], np.ones(1))
        for done in range(_ROUNDS):
            progress(done / _ROUNDS)
            matches = self.match(proposal, _ROUND, rng)
            before, law = law, matches.law
            proposal = Mixture([_tempered(law, self.parameters.prior)], np.ones(1))
            sd, earlier = (np.linalg.norm(each.root, axis=1) for each in (law, before))
            moved = np.abs(law.mean - before.mean) > 0.5 * sd
            if done and (sd > _SETTLED * earlier).all() and not moved.any():
                break
        return proposal, matches
