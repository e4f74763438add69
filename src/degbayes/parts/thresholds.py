"""Random thresholds: a failure level that each unit draws once, and that nobody sees."""

import math
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt, model_validator
from scipy import special

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Array, Namespace, Part, Quantity, Reference, Scales, Values
from degbayes.parts.priors import Fixed, LogNormal, Prior

_MEDIAN = {"threshold_median": Quantity("median failure level", "{level}", example=2.0)}
_SPREAD = {"threshold_spread": Quantity("sd of the log failure level", example=0.2)}
_PROBITS = np.linspace(-8.0, 8.0, 8001)
_MAX_ORDER = 5000


class RandomThreshold(Part):
    """A law above 0 for the failure level ``C``, independent of the path.

    ``log C = log(threshold_median) + spread * X``, where each kind has its own law of ``X``. The
    formulas use the log odds that ``C`` is below a level, which keeps both tails.
    """

    family: ClassVar[dict[str, type[Any]]] = {}
    quantities: ClassVar[dict[str, Quantity]] = _MEDIAN

    def __str__(self) -> str:
        return f"random {self.kind} threshold"

    @classmethod
    def parse(cls, given: object) -> Self:
        """Also accept a frozen SciPy distribution."""
        if hasattr(given, "dist") and hasattr(given, "ppf"):
            given = ScipyThreshold.of(given)
        return super().parse(given)

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        priors: dict[str, Prior] = {
            "threshold_median": LogNormal(median=scales.reach, log_sd=1.5),
            "threshold_spread": LogNormal(median=0.25, log_sd=1.0),
        }
        return {name: prior for name, prior in priors.items() if name in self.quantities}

    def log_odds(self, xp: Namespace, level: Array, values: Values) -> Array:
        """Return ``log(P(C < level) / P(C > level))``; very low for a level of 0 or less."""
        ratio = xp.clip(level / values["threshold_median"], 1e-100, 1e100)
        return self._to_odds(xp, xp.log(ratio) / values.get("threshold_spread", 1.0))

    def level_at(self, xp: Namespace, log_odds: Array, values: Values) -> Array:
        """Invert :meth:`log_odds`."""
        standard = self._from_odds(xp, log_odds) * values.get("threshold_spread", 1.0)
        return values["threshold_median"] * xp.exp(standard)

    def _to_odds(self, xp: Namespace, standard: Array) -> Array:
        return _interpolate(xp, standard, *self._table())

    def _from_odds(self, xp: Namespace, log_odds: Array) -> Array:
        return _interpolate(xp, log_odds, *self._table()[::-1])

    def _table(self) -> tuple[Floats, Floats]:
        """Increasing values of ``X``, and their log odds."""
        raise NotImplementedError


class ExponentialThreshold(RandomThreshold):
    """An exponential failure level, of rate ``threshold_rate = log(2) / threshold_median``."""

    kind: ClassVar[str] = "exponential"
    quantities: ClassVar[dict[str, Quantity]] = _MEDIAN | {
        "threshold_rate": Quantity("rate of the exponential failure level", "1/{level}")
    }
    _power: ClassVar[float] = 1.0

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        return {"threshold_rate": math.log(2) / values["threshold_median"]}

    def _to_odds(self, xp: Namespace, standard: Array) -> Array:
        return log_expm1(xp, math.log(2) * xp.exp(xp.clip(self._power * standard, -600, 600)))

    def _from_odds(self, xp: Namespace, log_odds: Array) -> Array:
        return xp.log(softplus(xp, log_odds) / math.log(2)) / self._power


class WeibullThreshold(ExponentialThreshold):
    """A Weibull failure level, of shape ``threshold_shape = pi / (sqrt(6) threshold_spread)``."""

    kind: ClassVar[str] = "weibull"
    quantities: ClassVar[dict[str, Quantity]] = (
        _MEDIAN | _SPREAD | {"threshold_shape": Quantity("Weibull shape of the failure level")}
    )
    _power: ClassVar[float] = math.pi / math.sqrt(6)

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        return {"threshold_shape": self._power / values["threshold_spread"]}


class LognormalThreshold(RandomThreshold):
    """A failure level whose log is normal, with standard deviation ``threshold_spread``."""

    kind: ClassVar[str] = "lognormal"
    quantities: ClassVar[dict[str, Quantity]] = _MEDIAN | _SPREAD

    def _table(self) -> tuple[Floats, Floats]:
        return _PROBITS, _ODDS


class ErlangThreshold(RandomThreshold):
    """A mixture of Erlang laws with one rate, ``threshold_rate``.

    Parameters
    ----------
    orders : sequence of int
        The components' whole shapes.
    weights : sequence of float, optional
        Their probabilities; equal by default.
    rate : float, optional
        The rate, per unit of level, if it is known.
    """

    kind: ClassVar[str] = "erlang"
    quantities: ClassVar[dict[str, Quantity]] = _MEDIAN | {
        "threshold_rate": Quantity("rate of the Erlang components", "1/{level}")
    }

    orders: tuple[PositiveInt, ...] = Field(min_length=1, max_length=_MAX_ORDER)
    weights: tuple[NonNegativeFloat, ...] | None = None
    rate: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        weights = self.weights
        if weights is not None and (
            len(weights) != len(self.orders) or abs(sum(weights) - 1) > 1e-6
        ):
            raise ModelError("weights must give a probability for each order, and sum to 1.")
        return self

    @classmethod
    def approximating(cls, law: Any, rate: float) -> Self:
        """Paroissin and Salami's mixture for a frozen SciPy law ``G``.

        Order ``k`` has weight ``G(k / rate) - G((k - 1) / rate)``. The mean is too high by
        ``1 / (2 rate)`` and the variance by about ``mean / rate``, so prefer the law itself.
        """
        count = rate * law.isf(1e-12)
        if not 0 < count < _MAX_ORDER:
            raise ModelError(f"That rate needs over {_MAX_ORDER} components, or is not above 0.")
        weights = np.diff(law.cdf(np.arange(math.ceil(count) + 1) / rate))
        orders = np.flatnonzero(weights > 0) + 1
        weights = weights[orders - 1] / weights.sum()
        return cls(orders=orders.tolist(), weights=weights.tolist(), rate=rate)

    def examples(self) -> dict[str, Any]:
        return {"threshold_median": self._median / self.rate} if self.rate else super().examples()

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        known = {"threshold_median": Fixed(value=self._median / (self.rate or 1))}
        return dict(known) if self.rate else super().default_priors(scales)

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        return {"threshold_rate": self._median / values["threshold_median"]}

    @property
    def _median(self) -> float:
        return _erlang_table(self.orders, self.weights)[0]

    def _table(self) -> tuple[Floats, Floats]:
        return _erlang_table(self.orders, self.weights)[1:]


class ScipyThreshold(RandomThreshold):
    """Any continuous law of ``scipy.stats``, cut off at 0. Make one with :meth:`of`.

    The law is taken as known. To learn its scale from failures, give ``threshold_median`` a prior.

    Parameters
    ----------
    name : str
        The law's name in ``scipy.stats``.
    arguments : sequence of float
        Its shapes, and then its ``loc`` and ``scale``.
    """

    kind: ClassVar[str] = "scipy"

    name: str
    arguments: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._table()
        return self

    def __str__(self) -> str:
        return f"random threshold {self.name}({', '.join(f'{x:g}' for x in self.arguments)})"

    @classmethod
    def of(cls, law: Any) -> Self:
        """Describe a frozen distribution, such as ``scipy.stats.weibull_min(4, scale=10)``."""
        names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
        return cls(name=law.dist.name, arguments=[given[name] for name in names])

    def examples(self) -> dict[str, Any]:
        return {"threshold_median": _scipy_table(self.name, self.arguments)[0]}

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return {name: Fixed(value=value) for name, value in self.examples().items()}

    def _table(self) -> tuple[Floats, Floats]:
        return _scipy_table(self.name, self.arguments)[1:]


def softplus(xp: Namespace, x: Array) -> Array:
    """Return ``log(1 + exp(x))``."""
    return np.logaddexp(0.0, x) if xp is np else xp.softplus(x)


def log_expm1(xp: Namespace, x: Array) -> Array:
    """Invert :func:`softplus`."""
    return x + xp.log(-xp.expm1(-x))


_ODDS = special.log_ndtr(_PROBITS) - special.log_ndtr(-_PROBITS)


def _interpolate(xp: Namespace, x: Array, knots: Floats, heights: Floats) -> Array:
    """A broken line that runs on at both ends; swapping knots and heights inverts it exactly."""
    slopes, knots, heights = map(
        xp.array if xp is np else xp.as_tensor, (np.diff(heights) / np.diff(knots), knots, heights)
    )
    piece = xp.searchsorted(knots[1:-1], x.ravel()).reshape(x.shape)
    return heights[piece] + slopes[piece] * (x - knots[piece])


def _tabulate(levels: Floats, odds: Floats) -> tuple[float, Floats, Floats]:
    """The median and the table, from the entries that rounding has left increasing."""
    logs = np.log(levels)
    usable = np.isfinite(logs) & np.isfinite(odds)
    logs, odds = logs[usable], odds[usable]
    rising = np.diff(np.maximum.accumulate(logs), prepend=-np.inf) > 1e-13
    rising &= np.diff(np.maximum.accumulate(odds), prepend=-np.inf) > 0
    logs, odds = logs[rising], odds[rising]
    if len(logs) < 100:
        raise ModelError("a threshold's law must be continuous, and lie above 0.")
    middle = np.interp(0.0, odds, logs)
    return float(np.exp(middle)), logs - middle, odds


@lru_cache(maxsize=16)
def _scipy_table(name: str, arguments: tuple[float, ...]) -> tuple[float, Floats, Floats]:
    from scipy import stats

    family = vars(stats).get(name)
    if not isinstance(family, stats.rv_continuous):
        raise ModelError(f"scipy.stats has no continuous law called {name!r}.")
    try:
        law = family(*arguments)
    except TypeError:
        raise ModelError(f"{name} takes the arguments {family.shapes or ''} loc, scale.") from None
    with np.errstate(all="ignore"):
        if not law.cdf(0) < 0.5:
            raise ModelError(f"{name}{arguments} is not a valid law, or lies mostly below 0.")
        low = law.ppf(law.cdf(0) + law.sf(0) * special.ndtr(_PROBITS[_PROBITS < 0]))
        high = law.isf(law.sf(0) * special.ndtr(-_PROBITS[_PROBITS >= 0]))
        return _tabulate(np.concatenate([low, high]), _ODDS)


@lru_cache(maxsize=16)
def _erlang_table(
    orders: tuple[int, ...], weights: tuple[float, ...] | None
) -> tuple[float, Floats, Floats]:
    shares = np.array(weights or [1 / len(orders)] * len(orders))
    ends = special.gammaincinv(min(orders), 1e-16), special.gammainccinv(max(orders), 1e-16)
    # Erlang laws of every order have about the same width in the square root of the level.
    roots = np.linspace(ends[0] ** 0.5, ends[1] ** 0.5, 6000)
    levels = np.unique([*np.geomspace(*ends, 4000), *roots**2])
    below, above = (
        f(orders, levels[:, None]) @ shares for f in (special.gammainc, special.gammaincc)
    )
    with np.errstate(all="ignore"):
        return _tabulate(levels, np.log(below / above))
