"""What the laws of a life and of a level share: a mixture over models and draws."""

import warnings
from collections.abc import Sequence, Sized
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from degbayes.errors import ApproximationWarning
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_count, as_interval, as_numbers, as_probabilities
from degbayes.prediction.numerics import log_sum, probit, reconcile

FEW_DRAWS = 10


class Band(NamedTuple):
    """A probability's posterior mean, and a central credible interval over the draws.

    Far in a tail the mean can lie above ``upper``, since a few draws then dominate it.
    """

    mean: Floats
    lower: Floats
    upper: Floats


def central_ends(draws: Floats, interval: float, weights: Floats | None = None) -> Floats:
    """The ends of a central interval over the last axis; each is one of the draws."""
    shares = [(1 - interval) / 2, (1 + interval) / 2]
    return np.quantile(draws, shares, axis=-1, weights=weights, method="inverted_cdf")


def fewest_carrying(draws: int) -> float:
    """A mean over so many draws is unsettled if fewer than this effectively carry it."""
    return min(FEW_DRAWS, draws / 20)


class Predictive[M: Sized]:
    """A predictive law. Methods take a number or an array, and answer in the same shape.

    It mixes weighted outlooks, each of which has ``len(outlook)`` equally likely draws.

    Attributes
    ----------
    cautions : tuple of str
        Reasons to doubt the forecast, which were also raised as warnings.
    """

    _variable: ClassVar[str]

    def __init__(self, outlooks: Sequence[tuple[float, M]], cautions: Sequence[str]) -> None:
        self._outlooks = [outlook for _, outlook in outlooks]
        self._weights = np.array([weight for weight, _ in outlooks], dtype=float)
        self._weights /= self._weights.sum()
        self.cautions = tuple(cautions)

    def _tails(self, outlook: M, x: Floats) -> Floats:
        """Log survival and log distribution functions, indexed by side, point and draw."""
        raise NotImplementedError

    def _density(self, outlook: M, x: Floats) -> Floats:
        """Log density, indexed by point and draw."""
        raise NotImplementedError

    def _solve(self, targets: Floats, tolerance: float) -> Floats:
        """The points at which the distribution function has the given probits, to ``tolerance``."""
        raise NotImplementedError

    def _simulate(self, outlook: M, count: int, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    @property
    def members(self) -> list[tuple[float, M]]:
        """Each model's weight, and its view of the unit."""
        return list(zip(self._weights.tolist(), self._outlooks, strict=True))

    @property
    def _finite_mass(self) -> float:
        return 1.0

    @cached_property
    def draw_weights(self) -> Floats:
        """The weight of each draw of each model, in turn."""
        sizes = [len(outlook) for outlook in self._outlooks]
        return np.repeat(self._weights / sizes, sizes)

    @property
    def _tolerance(self) -> float:
        """How closely to solve for a quantile's probit; Monte Carlo error dwarfs the larger."""
        return 1e-9 if len(self.draw_weights) == 1 else 1e-4

    def draw_tails(self, x: Floats) -> Floats:
        """The log survival and distribution functions, by those two, point and draw."""
        return np.concatenate([self._tails(outlook, x) for outlook in self._outlooks], axis=-1)

    def _average(self, logs: Floats) -> Floats:
        return log_sum(logs + np.log(self.draw_weights))

    def _mean_tails(self, x: Floats) -> Floats:
        return reconcile(self._average(self.draw_tails(x)))

    def _probit(self, x: Floats) -> Floats:
        return probit(self._mean_tails(x))

    def _side(self, x: ArrayLike, side: int) -> tuple[Floats, Floats]:
        """One tail's log mean and its logs by draw, with a warning if few draws carry it."""
        points = as_numbers(x, f"The {self._variable}s")
        tails = self.draw_tails(points.ravel())
        mean = reconcile(self._average(tails))[side]
        if floor := max(getattr(outlook, "resolution", 0.0) for outlook in self._outlooks):
            unseen = (mean < np.log(floor)) & (mean > -np.inf)
            mean[unseen], tails[side, unseen] = np.log(floor), np.log(floor)
            if unseen.any():
                warnings.warn(
                    f"The simulated paths cannot show a probability below {floor:.1g}, so smaller "
                    "ones are given as that upper limit, and such quantiles are not to be trusted.",
                    ApproximationWarning,
                    stacklevel=3,
                )
        with np.errstate(invalid="ignore"):
            shares = tails[side] + np.log(self.draw_weights) - mean[:, None]
            thin = -log_sum(2 * shares) < np.log(fewest_carrying(shares.shape[1]))
        if thin.any():
            where = points.ravel()[thin][mean[thin].argmax()]
            warnings.warn(
                f"At {self._variable} {where:g} and further into the tail, fewer than "
                f"{FEW_DRAWS} posterior draws carry the mean probability, so the true mean may be "
                "much larger. The upper end of the credible interval still holds.",
                ApproximationWarning,
                stacklevel=3,
            )
        return mean.reshape(points.shape)[()], tails[side].reshape(*points.shape, tails.shape[-1])

    def logcdf(self, x: ArrayLike) -> Floats:
        """Log of :meth:`cdf`, computed directly."""
        return self._side(x, 1)[0]

    def logsf(self, x: ArrayLike) -> Floats:
        """Log of :meth:`sf`, computed directly."""
        return self._side(x, 0)[0]

    def logpdf(self, x: ArrayLike) -> Floats:
        """Log of :meth:`pdf`, computed directly."""
        points = as_numbers(x, f"The {self._variable}s")
        logs = np.concatenate([self._density(o, points.ravel()) for o in self._outlooks], axis=-1)
        return self._average(logs).reshape(points.shape)[()]

    def cdf(self, x: ArrayLike) -> Floats:
        """Posterior mean probability of a value of at most ``x``."""
        return np.exp(self._side(x, 1)[0])

    def sf(self, x: ArrayLike) -> Floats:
        """Posterior mean probability of a value above ``x``."""
        return np.exp(self._side(x, 0)[0])

    def pdf(self, x: ArrayLike) -> Floats:
        """Predictive density at ``x``, per unit of ``x``."""
        return np.exp(self.logpdf(x))

    def cdf_band(self, x: ArrayLike, interval: float = 0.9) -> Band:
        """:meth:`cdf`, with a central credible interval of probability ``interval``."""
        return self._band(*self._side(x, 1), interval)

    def sf_band(self, x: ArrayLike, interval: float = 0.9) -> Band:
        """:meth:`sf`, with a central credible interval of probability ``interval``."""
        return self._band(*self._side(x, 0), interval)

    def _band(self, mean: Floats, logs: Floats, interval: float) -> Band:
        share = as_interval(interval)
        return Band(np.exp(mean), *central_ends(np.exp(logs), share, self.draw_weights))

    def quantile(self, probability: ArrayLike) -> Floats:
        """Quantiles of the predictive mixture; infinite for a probability that is never reached."""
        wanted = as_probabilities(probability, "A quantile's probability")
        found = self._solve(ndtri(wanted.ravel()), self._tolerance).reshape(wanted.shape)
        for side, extreme in enumerate((wanted > 0.995, wanted < 0.005)):
            if extreme.any():
                self._side(found[extreme & np.isfinite(found)], side)
        return found[()]

    def rough_quantiles(self, probabilities: ArrayLike) -> Floats:
        """Quantiles to a few percent and with no warning, to place a grid or a plot."""
        return self._solve(ndtri(np.array(probabilities, float, ndmin=1)), 0.05)

    def landmarks(self) -> Floats:
        """A few round, increasing values that span the bulk of the law, for tables and plots."""
        points = self._solve(ndtri(self._finite_mass * np.array([0.01, 0.1, 0.5, 0.9, 0.99])), 0.2)
        points = np.unique(points[np.isfinite(points)])
        if len(points) < 2:
            return points if len(points) else np.ones(1)
        gaps = np.diff(points)
        room = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
        room = np.minimum(room, np.where(points == 0, np.inf, np.abs(points)))
        digits = -np.floor(np.log10(room / 2)).astype(int)
        return np.array([round(float(x), int(d)) for x, d in zip(points, digits, strict=True)])

    def sample(self, size: int = 1000, seed: int | np.random.Generator | None = None) -> Floats:
        """Draw ``size`` values with the exact simulator, each under its own posterior draw."""
        rng = np.random.default_rng(seed)
        counts = rng.multinomial(as_count(size, "size"), self._weights)
        parts = [
            self._simulate(o, n, rng) for o, n in zip(self._outlooks, counts, strict=True) if n
        ]
        return rng.permutation(np.concatenate(parts))
