"""The lifetime laws, each written once as the law of ``y = log(life / scale)``.

``y`` may be infinite, and broadcasts against ``shape``. Callers silence floating-point warnings.
"""

import math
from typing import ClassVar

import numpy as np
from scipy.special import erfcx, gammainc, gammaincc, gammaln, log_ndtr, ndtr

from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Quantity
from degbayes.prediction.numerics import log_difference

_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_NEAR_UNDERFLOW = 1e-250


class Law:
    """A family of lifetimes with a scale and, except for the exponential, a shape."""

    name: ClassVar[str]
    #: The scale and then the shape, by name.
    quantities: ClassVar[dict[str, Quantity]]
    #: The scatter of ``y`` is about ``shape ** widening``.
    widening: ClassVar[int] = 1
    #: Whether speeding up time at a constant rate multiplies the hazard by a constant.
    proportional: ClassVar[bool] = False

    def log_density(self, y: Floats, shape: Floats) -> Floats:
        """Log density of a finite ``y``."""
        raise NotImplementedError

    def log_sf(self, y: Floats, shape: Floats) -> Floats:
        """Log probability of a value above ``y``."""
        raise NotImplementedError

    def log_cdf(self, y: Floats, shape: Floats) -> Floats:
        """Log probability of a value below ``y``."""
        raise NotImplementedError

    def density_slopes(self, y: Floats, shape: Floats) -> tuple[Floats, Floats]:
        """Derivatives of :meth:`log_density` in ``y`` and in the log shape."""
        raise NotImplementedError

    def cdf_slope(self, y: Floats, shape: Floats) -> Floats:
        """Derivative of the distribution function in the log shape, over the density."""
        return -self.widening * y

    def log_mean(self, shape: Floats) -> Floats:
        """Log of the mean life over the scale."""
        raise NotImplementedError

    def mean_shares(self, y: Floats, shape: Floats) -> tuple[Floats, Floats]:
        """The shares of the mean that lives below and above ``y`` give, each to full precision."""
        raise NotImplementedError

    def draw(self, shape: Floats, rng: np.random.Generator) -> Floats:
        """One random ``y`` for each shape."""
        raise NotImplementedError

    def from_score(self, score: Floats, shape: Floats) -> tuple[Floats, Floats]:
        """The ``y`` whose probability a score all but fixes, and its log slope in the score."""
        spread = shape**self.widening
        return score * spread, np.log(spread)

    def log_between(self, low: Floats, high: Floats, shape: Floats) -> Floats:
        """Log probability of a value between ``low`` and ``high``."""
        beyond = self.log_sf(high, shape)
        between = log_difference(self.log_sf(low, shape), beyond)
        if (early := beyond > -_NEAR_UNDERFLOW).any():
            direct = log_difference(self.log_cdf(high, shape), self.log_cdf(low, shape))
            return np.where(early, direct, between)
        return between


class Weibull(Law):
    """Survival ``exp(-(t / scale) ** shape)``."""

    name = "weibull"
    quantities: ClassVar[dict[str, Quantity]] = {
        "scale": Quantity("age by which 63% have failed", "{time}"),
        "shape": Quantity("above 1 is wear-out, below 1 early failure"),
    }
    widening = -1
    proportional = True

    def log_density(self, y: Floats, shape: Floats) -> Floats:
        z = shape * y
        return np.log(shape) + z - np.exp(z)

    def log_sf(self, y: Floats, shape: Floats) -> Floats:
        return -np.exp(shape * y)

    def log_cdf(self, y: Floats, shape: Floats) -> Floats:
        z = shape * y
        return np.where(z < -40, z, log_difference(np.zeros_like(z), -np.exp(z)))

    def density_slopes(self, y: Floats, shape: Floats) -> tuple[Floats, Floats]:
        by_y = -shape * np.expm1(shape * y)
        return by_y, 1 + y * by_y

    def log_mean(self, shape: Floats) -> Floats:
        return gammaln(1 + 1 / shape)

    def mean_shares(self, y: Floats, shape: Floats) -> tuple[Floats, Floats]:
        order, z = np.broadcast_arrays(1 + 1 / shape, np.exp(shape * y))
        early, outer = z < order, np.empty(z.shape)
        outer[early] = gammainc(order[early], z[early])
        outer[~early] = gammaincc(order[~early], z[~early])
        return np.where(early, outer, 1 - outer), np.where(early, 1 - outer, outer)

    def draw(self, shape: Floats, rng: np.random.Generator) -> Floats:
        return -rng.gumbel(scale=1 / shape)


class Exponential(Weibull):
    """Survival ``exp(-t / mean_life)``: the Weibull law of shape 1."""

    name = "exponential"
    quantities: ClassVar[dict[str, Quantity]] = {"mean_life": Quantity("mean life", "{time}")}


class Lognormal(Law):
    """Log life is normal, with mean ``log(median_life)`` and standard deviation ``log_sd``."""

    name = "lognormal"
    quantities: ClassVar[dict[str, Quantity]] = {
        "median_life": Quantity("median life", "{time}"),
        "log_sd": Quantity("standard deviation of log life"),
    }

    def log_density(self, y: Floats, shape: Floats) -> Floats:
        return -0.5 * (y / shape) ** 2 - (np.log(shape) + _LOG_SQRT_2PI)

    def log_sf(self, y: Floats, shape: Floats) -> Floats:
        return log_ndtr(y / -shape)

    def log_cdf(self, y: Floats, shape: Floats) -> Floats:
        return log_ndtr(y / shape)

    def density_slopes(self, y: Floats, shape: Floats) -> tuple[Floats, Floats]:
        by_y = y / -(shape**2)
        return by_y, -1 - y * by_y

    def log_mean(self, shape: Floats) -> Floats:
        return shape**2 / 2

    def mean_shares(self, y: Floats, shape: Floats) -> tuple[Floats, Floats]:
        return ndtr(y / shape - shape), ndtr(shape - y / shape)

    def draw(self, shape: Floats, rng: np.random.Generator) -> Floats:
        return rng.normal(scale=shape)


class InverseGaussian(Law):
    """The passage time of a Wiener process, with a mean and a coefficient of variation ``cv``.

    With ``u = 2 sinh(y / 2) / cv``, ``v = 2 cosh(y / 2) / cv`` and Mills' ratio ``R``, the two
    tails are ``pdf(u) (R(-u) + R(v))`` and ``pdf(u) (R(u) - R(v))``.
    """

    name = "inverse-gaussian"
    quantities: ClassVar[dict[str, Quantity]] = {
        "mean_life": Quantity("mean life", "{time}"),
        "cv": Quantity("standard deviation of life over its mean"),
    }

    def log_density(self, y: Floats, shape: Floats) -> Floats:
        half = y / 2
        return -2 * (np.sinh(half) / shape) ** 2 - half - (np.log(shape) + _LOG_SQRT_2PI)

    def log_sf(self, y: Floats, shape: Floats) -> Floats:
        outer = self._outer_tail(y, shape)
        return np.where(y > 0, outer, np.log1p(-np.exp(outer)))

    def log_cdf(self, y: Floats, shape: Floats) -> Floats:
        outer = self._outer_tail(y, shape)
        return np.where(y > 0, np.log1p(-np.exp(outer)), outer)

    def _outer_tail(self, y: Floats, shape: Floats) -> Floats:
        """The log tail on the side of ``y`` away from the mean."""
        half = y / 2
        u, v = np.abs(np.sinh(half)) * (2 / shape), np.cosh(half) * (2 / shape)
        near, far = _mills(u), _mills(v)
        ratios = np.log(np.where(y > 0, near - far, near + far))
        if (cancelled := (far > 0.99999 * near) & (y > 0)).any():
            drop = np.log(_mills_slope((u + v) / 2) * 2 / shape) - half
            ratios = np.where(cancelled, drop, ratios)
        return np.minimum(ratios - 0.5 * u * u - _LOG_SQRT_2PI, 0.0)

    def density_slopes(self, y: Floats, shape: Floats) -> tuple[Floats, Floats]:
        return np.sinh(y) / -(shape**2) - 0.5, (np.sinh(y / 2) * (2 / shape)) ** 2 - 1

    def cdf_slope(self, y: Floats, shape: Floats) -> Floats:
        half = y / 2
        return 2 - 4 / shape * np.exp(half) * _mills(np.cosh(half) * (2 / shape))

    def log_mean(self, shape: Floats) -> Floats:
        return np.zeros_like(shape)

    def from_score(self, score: Floats, shape: Floats) -> tuple[Floats, Floats]:
        half = score * shape / 2
        return 2 * np.arcsinh(half), np.log(shape / np.hypot(1, half))


def _mills(x: Floats) -> Floats:
    return math.sqrt(math.pi / 2) * erfcx(x * math.sqrt(0.5))


def _mills_slope(x: Floats) -> Floats:
    r = x**-2.0
    return np.where(x > 100, r * (1 - 3 * r * (1 - 5 * r)), 1 - x * _mills(x))


LAWS = {law.name: law for law in (Weibull(), Lognormal(), Exponential(), InverseGaussian())}
