"""Multivariate Student laws, which propose values of the parameters."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri, ndtri

from degbayes.kernels.compiling import Floats
from degbayes.prediction.points import shifted_points


class Student(NamedTuple):
    """The law of ``mean + root @ t``, where ``t`` has a standard multivariate Student law."""

    mean: Floats
    root: Floats

    @classmethod
    def matching(cls, points: Floats, weight: Floats) -> Self:
        """The law whose scale is the covariance of some points, under weights that sum to 1."""
        mean = weight @ points
        covariance = (weight * (points - mean).T) @ (points - mean)
        return cls(
            mean, np.linalg.cholesky(covariance + np.diag(1e-9 * covariance.diagonal() + 1e-300))
        )

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent points, one in each row."""
        radius = np.sqrt(self._freedom / rng.chisquare(self._freedom, (count, 1)))
        return self.mean + radius * rng.standard_normal((count, len(self.mean))) @ self.root.T

    @property
    def _freedom(self) -> int:
        # In many dimensions, heavy tails would leave few points at a normal law's radius.
        return 4 + len(self.mean)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Evenly spread points, one in each row."""
        *uniform, last = shifted_points(rng, 1, count, len(self.mean) + 1)[:, 0]
        radius = np.sqrt(self._freedom / chdtri(self._freedom, last))
        return self.mean + (self.root @ (ndtri(uniform) * radius)).T

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant that depends only on the dimension."""
        t = np.linalg.solve(self.root, (points - self.mean).T)
        power = (self._freedom + len(t)) / 2
        return (
            -power * np.log1p((t**2).sum(axis=0) / self._freedom) - np.linalg.slogdet(self.root)[1]
        )
