"""Prior laws. Each prints as the text that recreates it, in Python or in a model file."""

import ast
import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, PositiveFloat, SerializeAsAny, model_validator

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.parts.validation import Choice

__all__ = ["Fixed", "Gamma", "HalfNormal", "LogNormal", "Normal", "Prior", "Uniform"]


class Prior(Choice):
    """The prior of one parameter, in the data's units; a vector's entries each have it.

    Samplers and optimisers work on a *free* scale, on which every real number is allowed.
    Unless a subclass says otherwise, that is the logarithm.
    """

    family: ClassVar[dict[str, type[Any]]] = {}

    @classmethod
    def parse(cls, given: object) -> Self:
        """Also accept a number, which fixes the parameter, or a prior as it prints."""
        if isinstance(given, int | float | list | tuple) and not isinstance(given, bool):
            given = {"kind": "Fixed", "value": given}
        elif isinstance(given, str):
            given = _read_call(given)
        return super().parse(given)

    def __str__(self) -> str:
        shown = (f"{key}={v:.4g}" if isinstance(v, float) else f"{key}={v}" for key, v in self)
        return f"{self.kind}({', '.join(shown)})"

    @property
    def lowest(self) -> float:
        """The lower end of the support."""
        return 0.0

    @property
    def highest(self) -> float:
        """The upper end of the support."""
        return math.inf

    @property
    def centre(self) -> float:
        """A typical value."""
        raise NotImplementedError

    def pymc_arguments(self) -> dict[str, float]:
        """The arguments of the PyMC distribution of the same name."""
        raise NotImplementedError

    def to_free(self, value: ArrayLike) -> Floats:
        """Map values to the free scale."""
        return np.log(value)

    def from_free(self, free: Floats) -> Floats:
        """Map back from the free scale."""
        return np.exp(free)

    def log_density(self, free: Floats) -> Floats:
        """Log density on the free scale, up to a constant."""
        raise NotImplementedError

    @property
    def free_moments(self) -> tuple[float, float]:
        """Roughly the mean and the standard deviation on the free scale."""
        free = self.to_free(self.centre) + np.sinh(np.linspace(-6, 6, 2001))
        with np.errstate(over="ignore"):
            logs = self.log_density(free)
        weights = np.exp(logs - logs.max()) * np.gradient(free)
        mean = float(np.average(free, weights=weights))
        return mean, float(np.sqrt(np.average((free - mean) ** 2, weights=weights)) or 1e-3)


#: A field of priors by parameter, each in any form that :meth:`Prior.parse` takes.
Priors = dict[str, Annotated[SerializeAsAny[Prior], BeforeValidator(Prior.parse)]]


def _read_call(text: str) -> dict[str, Any]:
    """Read ``Name(key=number, ...)`` without running it."""
    try:
        match ast.parse(text.strip(), mode="eval").body:
            case ast.Call(func=ast.Name(id=kind), args=[], keywords=keywords):
                return {"kind": kind} | {str(k.arg): ast.literal_eval(k.value) for k in keywords}
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise ModelError(
        f'cannot read the prior {text!r}. Write it like "LogNormal(median=2, log_sd=1)", '
        "or give a number to fix the parameter."
    )


class Normal(Prior):
    """Normal law with a ``mean`` and a standard deviation ``sd``."""

    kind: ClassVar[str] = "Normal"
    mean: float
    sd: PositiveFloat

    @property
    def lowest(self) -> float:
        return -math.inf

    @property
    def centre(self) -> float:
        return self.mean

    def pymc_arguments(self) -> dict[str, float]:
        return {"mu": self.mean, "sigma": self.sd}

    def to_free(self, value: ArrayLike) -> Floats:
        return (np.asarray(value, dtype=float) - self.mean) / self.sd

    def from_free(self, free: Floats) -> Floats:
        return self.mean + self.sd * free

    def log_density(self, free: Floats) -> Floats:
        return -0.5 * free**2


class LogNormal(Prior):
    """Law whose logarithm is normal with mean ``log(median)`` and standard deviation ``log_sd``."""

    kind: ClassVar[str] = "LogNormal"
    median: PositiveFloat
    log_sd: PositiveFloat

    @property
    def centre(self) -> float:
        return self.median

    def pymc_arguments(self) -> dict[str, float]:
        return {"mu": math.log(self.median), "sigma": self.log_sd}

    def log_density(self, free: Floats) -> Floats:
        return -0.5 * ((free - math.log(self.median)) / self.log_sd) ** 2


class HalfNormal(Prior):
    """The size of a normal variable with mean 0 and standard deviation ``scale``."""

    kind: ClassVar[str] = "HalfNormal"
    scale: PositiveFloat

    @property
    def centre(self) -> float:
        return 0.5 * self.scale

    def pymc_arguments(self) -> dict[str, float]:
        return {"sigma": self.scale}

    def log_density(self, free: Floats) -> Floats:
        return free - 0.5 * (np.exp(free) / self.scale) ** 2


class Gamma(Prior):
    """Gamma law with a ``shape`` and a ``rate``; its mean is ``shape / rate``."""

    kind: ClassVar[str] = "Gamma"
    shape: PositiveFloat
    rate: PositiveFloat

    @property
    def centre(self) -> float:
        return self.shape / self.rate

    def pymc_arguments(self) -> dict[str, float]:
        return {"alpha": self.shape, "beta": self.rate}

    def log_density(self, free: Floats) -> Floats:
        return self.shape * free - self.rate * np.exp(free)


class Uniform(Prior):
    """Uniform law between ``lower`` and ``upper``."""

    kind: ClassVar[str] = "Uniform"
    lower: float
    upper: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower >= self.upper:
            raise ModelError("lower must be below upper.")
        return self

    @property
    def lowest(self) -> float:
        return self.lower

    @property
    def highest(self) -> float:
        return self.upper

    @property
    def centre(self) -> float:
        return 0.5 * (self.lower + self.upper)

    def pymc_arguments(self) -> dict[str, float]:
        return {"lower": self.lower, "upper": self.upper}

    def to_free(self, value: ArrayLike) -> Floats:
        return np.log(np.subtract(value, self.lower)) - np.log(np.subtract(self.upper, value))

    def from_free(self, free: Floats) -> Floats:
        return self.centre + 0.5 * (self.upper - self.lower) * np.tanh(free / 2)

    def log_density(self, free: Floats) -> Floats:
        return -np.logaddexp(0, free) - np.logaddexp(0, -free)


class Fixed(Prior):
    """A parameter that is known, and so not sampled; ``value`` may list a vector's entries."""

    kind: ClassVar[str] = "Fixed"
    value: float | tuple[float, ...]

    @property
    def lowest(self) -> float:
        return float(np.min(self.value, initial=math.inf))

    @property
    def highest(self) -> float:
        return float(np.max(self.value, initial=-math.inf))

    @property
    def centre(self) -> float:
        return float(np.mean(self.value))
