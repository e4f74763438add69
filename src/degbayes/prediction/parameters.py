"""The posterior density of a fit's shared parameters, without PyMC."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from degbayes.kernels.compiling import Floats, Integers
from degbayes.posterior.population import Population
from degbayes.posterior.record import FitRecord, populate
from degbayes.prediction.evidence import log_likelihoods


@dataclass(frozen=True, eq=False)
class Parameters:
    """The sampled parameters as points, on their priors' free scales, one in each row."""

    record: FitRecord

    def points_of(self, population: Population) -> Floats:
        """The points of some draws."""
        priors = self.record.problem.sampled.items()
        return np.hstack(
            [p.to_free(population.values[name]).reshape(len(population), -1) for name, p in priors]
        )

    @cached_property
    def _cuts(self) -> Integers:
        problem = self.record.problem
        return np.cumsum([int(np.prod(problem.model.shape(name))) for name in problem.sampled])[:-1]

    def _by_name(self, points: Floats) -> dict[str, Floats]:
        columns = np.split(points, self._cuts, axis=1)
        return dict(zip(self.record.problem.sampled, columns, strict=True))

    def log_priors(self, points: Floats) -> dict[str, Floats]:
        """Each parameter's log prior density, up to a constant."""
        priors = self.record.problem.sampled
        return {k: priors[k].log_density(x).sum(axis=1) for k, x in self._by_name(points).items()}

    def log_posterior(
        self, points: Floats, centres: Floats, sd: Floats, without: int | None = None
    ) -> tuple[Population, Floats]:
        """The draws at points that were proposed around ``centres``, and their log density.

        It is known up to a constant, has each unit's own effects integrated out, and leaves out
        the unit ``without``.
        """
        problem = self.record.problem
        # A Student law's rare wild points have no weight, but would be slow or overflow.
        tame = (np.abs(points - centres) < 2 + 5 * sd).all(axis=1)
        points = np.where(tame[:, None], points, centres)
        sampled = {
            name: problem.sampled[name].from_free(free).reshape(-1, *problem.model.shape(name))
            for name, free in self._by_name(points).items()
        }
        population = populate(problem, sampled, self.record.fineness)
        kept = (problem.steps.record(i) for i in range(len(problem.data.units)) if i != without)
        log_prior = np.where(tame, sum(self.log_priors(points).values()), -np.inf)
        return population, log_prior + log_likelihoods(population, kept).sum(axis=1)
