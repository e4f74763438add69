"""The equations of diffusions, and those that come with the package."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from degbayes.errors import ModelError
from degbayes.kernels.diffusions import jacobi
from degbayes.parts.base import Array, Namespace, Values, exprel

# Above this order, four terms of Debye's series are exact to rounding.
_DEBYE_FROM = 200.0


type Formula = Callable[..., Array]
type Calculus = Literal["ito", "stratonovich"]
type Role = Literal["drift", "noise"]


@dataclass(frozen=True)
class Equation:
    """``dX = drift dt + noise dW`` between the ends of ``domain``.

    A formula takes an array namespace, the level, and by name the parameters that it needs.
    ``log_transition(xp, level, time, start, **parameters)`` is the exact density, if one is known;
    it may be NaN where it cannot be computed.
    """

    name: str
    drift: Formula
    noise: Formula
    domain: tuple[float, float] = (-np.inf, np.inf)
    calculus: Calculus = "ito"
    log_transition: Formula | None = None

    def __post_init__(self) -> None:
        if self.calculus not in ("ito", "stratonovich"):
            raise ModelError(f'calculus must be "ito" or "stratonovich", not {self.calculus!r}.')
        try:
            low, high = map(float, self.domain)
        except (TypeError, ValueError):
            low = high = np.nan
        if not low < high:
            raise ModelError(
                f"domain must be the lowest and the highest level, such as (0, np.inf), and not "
                f"{self.domain!r}."
            )
        object.__setattr__(self, "domain", (low, high))

    @property
    def ito(self) -> bool:
        return self.calculus == "ito"

    @cached_property
    def arguments(self) -> dict[Role, tuple[str, ...]]:
        """The names of the parameters that each formula takes."""
        return {
            "drift": _parameters(self.drift, "drift"),
            "noise": _parameters(self.noise, "noise"),
        }

    def check_names(self, parameters: Collection[str]) -> None:
        """Refuse parameters that are not just those of the two formulas."""
        needed = {name for names in self.arguments.values() for name in names}
        if missing := needed - set(parameters):
            raise ModelError(f"The drift or noise takes {min(missing)!r}. Give it in parameters.")
        if spare := set(parameters) - needed:
            raise ModelError(
                f"Neither the drift nor the noise takes {min(spare)!r}. Check its name."
            )

    def evaluate(self, role: Role, xp: Namespace, level: Array, values: Values) -> Array:
        """The drift or the noise."""
        own = {name: values[name] for name in self.arguments[role]}
        try:
            return getattr(self, role)(xp, level, **own) + xp.zeros_like(level)
        except (TypeError, AttributeError, ValueError) as error:
            raise ModelError(
                f"The {role} function failed on an array of levels ({error}). Use only arithmetic "
                "and xp's functions: xp.exp for math.exp, and xp.where for if."
            ) from error


def _parameters(formula: Formula, role: Role) -> tuple[str, ...]:
    try:
        listed = list(inspect.signature(formula).parameters.values())
    except (TypeError, ValueError):
        listed = []
    plain = all(p.kind is p.POSITIONAL_OR_KEYWORD and p.default is p.empty for p in listed)
    if len(listed) < 2 or not plain:
        raise ModelError(
            f"The {role} must be a function of xp, the level, and each parameter that it needs, "
            "without defaults or stars: for instance, lambda xp, level, a: a * xp.sqrt(level)."
        )
    return tuple(p.name for p in listed[2:])


def _restoring(xp: Namespace, level: Array, wear: Array, repair: Array) -> Array:
    return wear - repair * level


def _constant(xp: Namespace, level: Array, sigma: Array) -> Array:
    return sigma


def _root(xp: Namespace, level: Array, sigma: Array) -> Array:
    return sigma * xp.sqrt(level)


def _binomial(xp: Namespace, level: Array, sigma: Array) -> Array:
    return sigma * xp.sqrt(level * (1 - level))


def _power_drift(xp: Namespace, level: Array, rate: Array, exponent: Array) -> Array:
    return rate * level**exponent


def _power_noise(xp: Namespace, level: Array, sigma: Array, exponent: Array) -> Array:
    return sigma * level**exponent


def _gaussian(
    xp: Namespace, level: Array, time: Array, start: Array, wear: Array, repair: Array, sigma: Array
) -> Array:
    mean = start + (wear - repair * start) * time * exprel(xp, -repair * time)
    variance = sigma**2 * time * exprel(xp, -2 * repair * time)
    return -0.5 * ((level - mean) ** 2 / variance + xp.log(2 * np.pi * variance))


def _chi_square(
    xp: Namespace, level: Array, time: Array, start: Array, wear: Array, repair: Array, sigma: Array
) -> Array:
    """Needs SciPy's Bessel function, and so takes NumPy only."""
    scale = 2 / (sigma**2 * time * exprel(xp, -repair * time))
    before, after, order = (
        scale * start * np.exp(-repair * time),
        scale * level,
        2 * wear / sigma**2 - 1,
    )
    product = before * after
    bessel = _log_scaled_bessel(order, 2 * np.sqrt(product)) - 0.5 * order * np.log(product)
    series = np.log(special.hyp0f1(order + 1, np.minimum(product, 1e4))) - special.gammaln(
        order + 1
    )
    rest = np.where(
        (product < 1e4) & np.isfinite(series),
        series - before - after,
        bessel - (np.sqrt(after) - np.sqrt(before)) ** 2,
    )
    return np.log(scale) + order * np.log(after) + rest


def _log_scaled_bessel(order: Array, z: Array) -> Array:
    """Return ``log I(order, z) - z``, also where SciPy's underflows or gives up."""
    size = np.hypot(order, z)
    p = (order / size) ** 2
    terms = (
        (3 - 5 * p) / 24,
        (81 - p * (462 - 385 * p)) / 1152,
        (30375 - p * (369603 - p * (765765 - 425425 * p))) / 414720,
    )
    debye = order**2 / (size + z) - order * np.arcsinh(order / z) - 0.5 * np.log(2 * np.pi * size)
    debye += np.log1p(sum(term / size ** (k + 1) for k, term in enumerate(terms)))
    direct = np.log(special.ive(order, z))
    return np.where((order < _DEBYE_FROM) & np.isfinite(direct), direct, debye)


def _polynomials(
    xp: Namespace, level: Array, time: Array, start: Array, wear: Array, repair: Array, sigma: Array
) -> Array:
    unit = sigma**2 / 2
    columns = np.broadcast_arrays(start, level, time * unit, wear / unit, (repair - wear) / unit)
    flat = (np.array(column, dtype=float).ravel() for column in columns)
    return jacobi.log_densities(*flat).reshape(columns[0].shape)


def check_fraction(wear: Array, repair: Array) -> None:
    """Refuse a Jacobi drift that would carry the level out of its range."""
    if not np.all((wear > 0) & (wear <= repair)):
        raise ModelError("In the Jacobi diffusion, wear must be above 0 and at most repair.")


ORNSTEIN_UHLENBECK = Equation("Ornstein-Uhlenbeck", _restoring, _constant, log_transition=_gaussian)
SQUARE_ROOT = Equation("square-root", _restoring, _root, (0, np.inf), log_transition=_chi_square)
JACOBI = Equation("Jacobi", _restoring, _binomial, (0, 1), log_transition=_polynomials)


def cumulative_damage(calculus: Calculus, proportional: bool) -> Equation:
    """Drift and noise that share a power of the level; ``proportional`` if that power is 1."""

    def lognormal(
        xp: Namespace,
        level: Array,
        time: Array,
        start: Array,
        rate: Array,
        sigma: Array,
        **_: Array,
    ) -> Array:
        growth = rate - 0.5 * sigma**2 if calculus == "ito" else rate
        return _gaussian(xp, xp.log(level / start), time, 0.0, growth, 0.0 * rate, sigma) - xp.log(
            level
        )

    exact = lognormal if proportional else None
    return Equation("cumulative damage", _power_drift, _power_noise, (0, np.inf), calculus, exact)
