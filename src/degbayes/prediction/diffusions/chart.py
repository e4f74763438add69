"""A coordinate that covers a diffusion's domain, and integrals along it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from degbayes.kernels.compiling import Floats


@dataclass(frozen=True)
class Chart:
    """Places on the whole line, for the levels of a domain; they rise with ``side * level``.

    Towards either end, the level changes geometrically, so power laws there are smooth. On a
    domain without ends that begins ``scale`` away from ``origin``.
    """

    domain: tuple[float, float]
    origin: float
    scale: float
    side: float = 1.0

    def place(self, level: ArrayLike) -> Floats:
        (low, high), x = self.domain, np.asarray(level, dtype=float)
        if np.isinf(self.domain).all():
            return self.side * np.arcsinh((x - self.origin) / self.scale)
        above = np.log(x - low) if np.isfinite(low) else 0.0
        below = np.log(high - x) if np.isfinite(high) else 0.0
        return self.side * np.subtract(above, below)

    def level(self, place: ArrayLike) -> Floats:
        (low, high), z = self.domain, self.side * np.asarray(place, dtype=float)
        if np.isfinite(self.domain).all():
            return np.where(z < 0, low + (high - low) * expit(z), high - (high - low) * expit(-z))
        if np.isinf(self.domain).all():
            return self.origin + self.scale * np.sinh(z)
        return low + np.exp(z) if np.isfinite(low) else high - np.exp(-z)

    def stretch(self, place: ArrayLike) -> Floats:
        """The change of level per unit of place, without its sign."""
        (low, high), z = self.domain, self.side * np.asarray(place, dtype=float)
        if np.isfinite(self.domain).all():
            return (high - low) * expit(z) * expit(-z)
        if np.isinf(self.domain).all():
            return self.scale * np.cosh(z)
        return np.exp(z if np.isfinite(low) else -z)

    @property
    def rear(self) -> float:
        """The end of the domain at which places are lowest."""
        return self.domain[int(self.side < 0)]


def gauss(feet: Floats, lengths: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights, by node and interval."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return feet + lengths * (1 + nodes[:, None]) / 2, lengths * weights[:, None] / 2
