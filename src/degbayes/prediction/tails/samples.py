"""Importance samples of a fit's parameters, from a mixture of Student laws."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.posterior.population import Population
from degbayes.prediction.numerics import log_sum
from degbayes.prediction.students import Student
from degbayes.prediction.tails.chances import Chances


@dataclass(frozen=True, eq=False)
class Batch:
    """So many points from each of some laws, with their draws and their log posterior density."""

    laws: Sequence[tuple[int, Student]]
    points: Floats
    population: Population
    log_density: Floats
    _kept: dict[float, Floats] = field(default_factory=dict, repr=False)

    def log_chances(self, chances: Chances, level: float) -> Floats:
        """The log chance of passing a level, at each point that is possible."""
        if level not in self._kept:
            logs, possible = np.full(len(self.points), -np.inf), self.log_density > -np.inf
            if possible.any():
                logs[possible] = chances.logs(self.population.take(np.flatnonzero(possible)), level)
            self._kept[level] = logs
        return self._kept[level]


@dataclass(frozen=True, eq=False)
class Sample:
    """Batches as one sample: every point is weighed against the mixture of all their laws."""

    chances: Chances
    batches: tuple[Batch, ...]

    def __len__(self) -> int:
        return len(self.points)

    def joined(self, *batches: Batch) -> Self:
        """The sample with more points."""
        return type(self)(self.chances, (*self.batches, *batches))

    @cached_property
    def laws(self) -> list[tuple[int, Student]]:
        """The laws, each with its number of points."""
        return [pair for batch in self.batches for pair in batch.laws]

    @cached_property
    def points(self) -> Floats:
        """The points, in the order of their laws."""
        return np.concatenate([batch.points for batch in self.batches])

    @cached_property
    def _log_laws(self) -> Floats:
        return np.column_stack([law.log_density(self.points) for _, law in self.laws])

    @cached_property
    def log_weight(self) -> Floats:
        """Normalised log weights for the posterior."""
        mixture = log_sum(self._log_laws + np.log([count for count, _ in self.laws]))
        ratios = np.concatenate([batch.log_density for batch in self.batches]) - mixture
        return ratios - log_sum(ratios)

    def log_parts(self, level: float) -> Floats:
        """Each point's log part in the mean chance of passing a level."""
        logs = [batch.log_chances(self.chances, level) for batch in self.batches]
        return self.log_weight + np.concatenate(logs)

    def error(self, level: float) -> float:
        """The relative standard error of that mean, were each law's points independent."""
        parts = self.log_parts(level)
        if (total := log_sum(parts)) == -np.inf:
            return np.inf
        misses = np.exp(parts - total) - np.exp(self.log_weight)
        strata = np.split(misses, np.cumsum([count for count, _ in self.laws])[:-1])
        return float(np.sqrt(sum(len(each) * each.var(ddof=1) for each in strata)))

    def shares(self, log_weight: Floats) -> Floats:
        """The mixture of the laws that is nearest to the points so weighted, by EM."""
        shares, weight = np.full(len(self.laws), 1 / len(self.laws)), np.exp(log_weight)
        densities = np.exp(self._log_laws - self._log_laws.max(axis=1, keepdims=True))
        for _ in range(10):
            shares = np.maximum(shares * ((weight / (densities @ shares)) @ densities), 1e-12)
        return shares / shares.sum()
