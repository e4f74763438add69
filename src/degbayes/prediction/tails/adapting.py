"""Sampling the parameters that carry a small probability.

A pilot sample grows by one Student law at a time, until it covers both the posterior and the
posterior times the chance. The answer comes from a fresh sample of those laws, so that no point
has helped to choose the law that weighs it.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri_exp

from degbayes.errors import ApproximationWarning
from degbayes.kernels.compiling import Floats
from degbayes.posterior.population import Population
from degbayes.posterior.record import FitRecord
from degbayes.prediction.increments.evidence import on_a_grid
from degbayes.prediction.numerics import effective_size, log_sum
from degbayes.prediction.parameters import Parameters
from degbayes.prediction.students import Student
from degbayes.prediction.tails.chances import Chances
from degbayes.prediction.tails.samples import Batch, Sample
from degbayes.prediction.tails.tilting import tilted

_GOAL = 0.02
_BUDGET, _FEWEST, _MOST = 1e8, 2048, 32768
_ROUNDS, _ATTEMPTS = 8, 3
_WIDE, _POSTERIOR_SHARE, _EVEN_SHARE = 3.0, 0.35, 0.1
_POWERS = 2.0 ** np.arange(1, -16, -0.5)


def _affordable(record: FitRecord) -> int:
    """How many points a sample may have, by the rough cost of the likelihood at one."""
    problem, model = record.problem, record.problem.model
    cost = len(problem.steps) + len(problem.data.units)
    if model.process.diffuses:
        cost *= 500
    elif model.in_cells:
        cost *= 100 if model.hops else 3
    else:
        exact = on_a_grid(model, problem.steps.everything())
        cost *= (20 if model.varying else 1) if exact else 200
        cost *= 1 if model.environment.steady else 50
    return int(np.clip(_BUDGET / cost, _FEWEST, _MOST))


class Sampler:
    """Importance samples of one fit's parameters, for one question about any levels.

    Attributes
    ----------
    sample : Sample or None
        The best so far.
    goal : float
        The relative standard error that is aimed at; it is larger for a costly model.
    """

    def __init__(self, record: FitRecord, chances: Chances, rng: np.random.Generator) -> None:
        self.parameters, self._chances, self._rng = Parameters.of(record), chances, rng
        draws = self.parameters.points_of(record.population)
        covariance = np.atleast_2d(np.cov(draws.T))
        sd = np.sqrt(np.diag(covariance)) + 1e-12
        correlation = covariance / np.outer(sd, sd) + 1e-9 * np.eye(len(sd))
        self._posterior = Student(draws.mean(axis=0), sd[:, None] * np.linalg.cholesky(correlation))
        self._most = _affordable(record)
        self._step = int(np.clip(self._most // 8, 256, 512))
        self.goal = max(_GOAL, 3 / np.sqrt(self._most))
        self.sample: Sample | None = None
        self._pilot = Sample(chances, ())

    def standardised(self, points: Floats) -> Floats:
        """Points on a scale where the fit's draws are uncorrelated, with mean 0 and sd 1."""
        return np.linalg.solve(self._posterior.root, (points - self._posterior.mean).T).T

    def _law(self, mean: Floats, root: Floats) -> Student:
        """A law that is given on that scale."""
        centre, scale = self._posterior
        return Student(centre + scale @ mean, scale @ root)

    def _batch(self, laws: Sequence[tuple[int, Student]]) -> Batch:
        points = np.concatenate([law.draw(count, self._rng) for count, law in laws])
        places = [(law.mean, np.linalg.norm(law.root, axis=1)) for _, law in laws]
        centres, sd = np.repeat(places, [count for count, _ in laws], axis=0).swapaxes(0, 1)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Most such points have no weight, and noise at the others shows in the error.
            warnings.simplefilter("ignore", ApproximationWarning)
            population, logs = self.parameters.log_posterior(points, centres, sd)
        return Batch(laws, points, population, np.where(logs < np.inf, logs, -np.inf))

    def _guess(self, draws: Population, log_chances: Floats) -> Student:
        """Where the mean would come from, were the chance's probit linear over the draws."""
        points = self.standardised(self.parameters.points_of(draws))
        probits, size = ndtri_exp(log_chances), points.shape[1]
        if (known := np.isfinite(probits)).sum() < 3 * size + 3:
            return self._law(np.zeros(size), _WIDE / 2 * np.eye(size))
        # The draws with most chance say most about the tail.
        known &= probits >= np.sort(probits[known])[-max(known.sum() // 4, 8 * size) :][0]
        columns = np.column_stack([np.ones(known.sum()), points[known]])
        line = np.linalg.lstsq(columns, probits[known])[0]
        mean = tilted(line[0], line[1:])[0]
        return self._law(mean / max(np.linalg.norm(mean) / 6, 1), np.eye(size))

    def _fitted(self, log_weight: Floats) -> Student:
        """Match the moments of the pilot's points, with weights as sharp as it can bear.

        A power below 1 moves part of the way. One above 1 fills in where the laws are too thin.
        """
        points = self.standardised(self._pilot.points)
        size = points.shape[1]
        for power in _POWERS:
            if (effective := effective_size(power * log_weight)) >= 20 + 4 * size:
                break
        weight = np.exp(power * log_weight - log_sum(power * log_weight))
        mean = weight @ points
        seen = (weight * (points - mean).T) @ (points - mean)
        # Few effective points can move a law, but cannot reshape it.
        trust = effective / (effective + size**2 + 4 * size)
        return self._law(mean, np.linalg.cholesky(trust * seen + (1 - trust) * np.eye(size)))

    def _add(self, *laws: tuple[int, Student]) -> None:
        self.sample = self._pilot = self._pilot.joined(self._batch(laws))

    def _covers(self, log_weight: Floats) -> bool:
        return effective_size(log_weight) > self._step / 2

    def adapt(self, level: float, draws: Population, log_chances: Floats) -> bool:
        """Extend the pilot to a level, given its chance in some draws; tell whether it grew."""
        before = self._pilot
        if not before.batches:
            mean, root = self._posterior
            self._add((self._step, self._posterior), (self._step // 4, Student(mean, _WIDE * root)))
            if not self._covers(self._pilot.log_weight):
                self._add((self._step, self._fitted(self._pilot.log_weight)))
        for attempt in range(_ROUNDS):
            parts = self._pilot.log_parts(level)
            if self._covers(parts) or (attempt > 1 and len(self._pilot) > self._most):
                break
            if attempt == 0 and effective_size(parts) < 20:
                self._add((self._step, self._guess(draws, log_chances)))
            elif parts.max() > -np.inf:
                self._add((self._step, self._fitted(parts)))
        return self._pilot is not before

    def settle(self, levels: Sequence[float]) -> None:
        """Draw the sample that answers for levels to which the pilot was adapted."""
        levels = [level for level in levels if np.isfinite(self._pilot.error(level))]
        for attempt in range(_ATTEMPTS if levels else 0):
            pilot = self._pilot
            parts = [pilot.log_parts(level) for level in levels]
            shares = np.mean([pilot.shares(each - log_sum(each)) for each in parts], axis=0)
            shares += _POSTERIOR_SHARE * (pilot.shares(pilot.log_weight) - shares)
            shares += _EVEN_SHARE * (1 / len(shares) - shares)
            needed = len(pilot) * (max(map(pilot.error, levels)) / self.goal) ** 2
            counts = np.maximum(shares * np.clip(needed, _FEWEST, self._most), 2).astype(int)
            batch = self._batch([(n, law) for n, (_, law) in zip(counts, pilot.laws, strict=True)])
            self.sample = final = Sample(self._chances, (batch,))
            worst = max(levels, key=final.error)
            spent = len(pilot) + len(final) > 2 * self._most
            if final.error(worst) < 1.25 * self.goal or spent or attempt == _ATTEMPTS - 1:
                return
            self._pilot = pilot.joined(batch)
            targets = self._pilot.log_parts(worst), self._pilot.log_weight
            self._add((self._step, self._fitted(min(targets, key=effective_size))))
