"""The posterior density of a fit's shared parameters, without PyMC."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from degbayes.errors import TooManyJumpsError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.parts.layout import Layout
from degbayes.parts.problem import Problem
from degbayes.posterior.population import Population
from degbayes.posterior.record import FitRecord, populate
from degbayes.prediction.evidence import log_likelihoods
from degbayes.prediction.students import Student


@dataclass(frozen=True, eq=False)
class Parameters:
    """The sampled parameters as points, on their priors' free scales, one in each row."""

    problem: Problem
    fineness: float = 1.0

    @classmethod
    def of(cls, record: FitRecord) -> Self:
        """Those of a fit."""
        return cls(record.problem, record.fineness)

    @cached_property
    def prior(self) -> Student:
        """A law with the centre and the spread of the priors."""
        shapes = {k: int(np.prod(self.problem.model.shape(k))) for k in self.problem.sampled}
        moments = [prior.free_moments for prior in self.problem.sampled.values()]
        mean, sd = np.repeat(moments, list(shapes.values()), axis=0).T
        return Student(mean, np.diag(sd))

    def population(self, points: Floats, fineness: float | None = None) -> Population:
        """The draws at some points."""
        problem = self.problem
        sampled = {
            name: problem.sampled[name].from_free(free).reshape(-1, *problem.model.shape(name))
            for name, free in self._by_name(points).items()
        }
        return populate(problem, sampled, fineness or self.fineness)

    def points_of(self, population: Population) -> Floats:
        """The points of some draws."""
        priors = self.problem.sampled.items()
        return np.hstack(
            [p.to_free(population.values[name]).reshape(len(population), -1) for name, p in priors]
        )

    def to_free(self, values: Floats) -> Floats:
        """The points of values that are laid out like points."""
        priors = self.problem.sampled
        return np.hstack([priors[k].to_free(x) for k, x in self._by_name(values).items()])

    @cached_property
    def _cuts(self) -> Integers:
        problem = self.problem
        return np.cumsum([int(np.prod(problem.model.shape(name))) for name in problem.sampled])[:-1]

    def _by_name(self, points: Floats) -> dict[str, Floats]:
        columns = np.split(points, self._cuts, axis=1)
        return dict(zip(self.problem.sampled, columns, strict=True))

    def log_priors(self, points: Floats) -> dict[str, Floats]:
        """Each parameter's log prior density, up to a constant."""
        priors = self.problem.sampled
        return {k: priors[k].log_density(x).sum(axis=1) for k, x in self._by_name(points).items()}

    def log_posterior(
        self, points: Floats, centres: Floats, sd: Floats, without: int | None = None
    ) -> tuple[Population, Floats]:
        """The draws at points that were proposed around ``centres``, and their log density.

        It is known up to a constant, has each unit's own effects integrated out, and leaves out
        the unit ``without``.
        """
        problem = self.problem
        # A Student law's rare wild points have no weight, but would be slow or overflow.
        tame = (np.abs(points - centres) < 2 + 5 * sd).all(axis=1)
        points = np.where(tame[:, None], points, centres)
        kept = [problem.steps.record(i) for i in range(len(problem.data.units)) if i != without]
        logs = self._log_likelihood(points, kept) + sum(self.log_priors(points).values())
        tame &= ~np.isneginf(logs)
        points = np.where(tame[:, None], points, centres)
        return self.population(points), np.where(tame, logs, -np.inf)

    def _log_likelihood(self, points: Floats, records: list[Layout]) -> Floats:
        """That of all the records; as in sampling, a chain too fast to follow has no weight."""
        try:
            return log_likelihoods(self.population(points), records).sum(axis=1)
        except TooManyJumpsError:
            if len(points) == 1:
                return np.array([-np.inf])
            parts = np.array_split(points, min(len(points), 8))
            return np.concatenate([self._log_likelihood(part, records) for part in parts])
