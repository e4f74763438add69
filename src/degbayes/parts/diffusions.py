"""Processes whose drift and noise depend on the level: ``dX = b(X) dt + s(X) dW``."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from degbayes.parts import equations
from degbayes.parts.base import Array, Namespace, Quantity, Reference, Scales, Values
from degbayes.parts.custom import Custom
from degbayes.parts.equations import Calculus, Equation
from degbayes.parts.priors import LogNormal, Normal, Prior, Uniform
from degbayes.parts.processes import Process


class DiffusionProcess(Process):
    """A diffusion that is the whole model: it takes no law, clock or other part."""

    diffuses: ClassVar[bool] = True
    whole: ClassVar[bool] = True
    #: Whether a record may begin at the lower end of the domain.
    leaves_its_floor: ClassVar[bool] = False
    quantities: ClassVar[dict[str, Quantity]] = {}

    @property
    def equation(self) -> Equation:
        """Its drift and noise."""
        raise NotImplementedError

    @property
    def domain(self) -> tuple[float, float]:
        """The range of the level."""
        return self.equation.domain

    @property
    def monotone(self) -> bool:
        return False

    @property
    def usual_start(self) -> float:
        low, high = self.domain
        return float(np.clip(0.0, min(low + 1, low + (high - low) / 5), high - min(1, high - low)))

    def refuse(self, level: float, starting: bool = False) -> str | None:
        low, high = self.domain
        if low < level < high or (starting and level == low and self.leaves_its_floor):
            return None
        return f"not between {low:g} and {high:g}, where the {self} lives. Check its units"

    def coefficients(self, values: Values, reference: Reference) -> dict[str, Array]:
        """The values that the equation's formulas take."""
        return {name: values[name] for name in self.examples()}

    def unit_noise(self, level: Array) -> Array:
        """Roughly how the noise depends on the level, for the scale of ``sigma``'s prior."""
        return 1.0


class _Repairable(DiffusionProcess):
    """A drift of ``wear - repair * level``, which returns the level to ``centre``."""

    formulas: ClassVar[Equation]
    quantities: ClassVar[dict[str, Quantity]] = {
        "centre": Quantity("level to which the drift returns", "{level}"),
        "repair": Quantity("rate of that return", "1/{time}", example=0.5),
        "wear": Quantity("drift at level 0", "{level}/{time}", example=0.15),
        "sigma": Quantity("size of the noise", "sqrt({level}/{time})", example=0.1),
    }

    @property
    def equation(self) -> Equation:
        return self.formulas

    @property
    def usual_start(self) -> float:
        return 0.2

    def unit_noise(self, level: Array) -> Array:
        return self.formulas.noise(np, level, 1.0)

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return {
            "centre": self._centre_prior(scales),
            "repair": LogNormal(median=1 / math.sqrt(scales.gap * scales.span), log_sd=1.5),
            "sigma": LogNormal(median=scales.sigma, log_sd=1.5),
        }

    def _centre_prior(self, scales: Scales) -> Prior:
        raise NotImplementedError

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        return {"wear": values["centre"] * values["repair"]}


class OrnsteinUhlenbeckProcess(_Repairable):
    """The process ``"ornstein-uhlenbeck"``: see :class:`degbayes.OrnsteinUhlenbeck`."""

    kind: ClassVar[str] = "ornstein-uhlenbeck"
    formulas: ClassVar[Equation] = equations.ORNSTEIN_UHLENBECK
    quantities: ClassVar[dict[str, Quantity]] = {
        **{k: q._replace(positive=k == "repair") for k, q in _Repairable.quantities.items()},
        "sigma": Quantity("size of the noise", "{level}/sqrt({time})", example=0.05),
    }

    def _centre_prior(self, scales: Scales) -> Prior:
        return Normal(mean=scales.level, sd=2 * scales.start_spread)


class SquareRootProcess(_Repairable):
    """The process ``"square-root"``: see :class:`degbayes.SquareRoot`."""

    kind: ClassVar[str] = "square-root"
    formulas: ClassVar[Equation] = equations.SQUARE_ROOT
    leaves_its_floor: ClassVar[bool] = True

    def _centre_prior(self, scales: Scales) -> Prior:
        return LogNormal(median=scales.level, log_sd=1.5)


class JacobiProcess(_Repairable):
    """The process ``"jacobi"``: see :class:`degbayes.Jacobi`."""

    kind: ClassVar[str] = "jacobi"
    formulas: ClassVar[Equation] = equations.JACOBI
    quantities: ClassVar[dict[str, Quantity]] = _Repairable.quantities | {
        "sigma": Quantity("size of the noise", "1/sqrt({time})", example=0.1),
    }

    def _centre_prior(self, scales: Scales) -> Prior:
        return Uniform(lower=0.0, upper=1.0)

    def check_known(self, values: dict[str, Any]) -> dict[str, Any]:
        equations.check_fraction(values["wear"], values["repair"])
        return values


class CumulativeDamageProcess(DiffusionProcess):
    """The process ``"cumulative-damage"``: see :class:`degbayes.CumulativeDamage`.

    ``rate`` and ``sigma`` are stated at the reference level.
    """

    kind: ClassVar[str] = "cumulative-damage"
    calculus: Calculus = "ito"
    quantities: ClassVar[dict[str, Quantity]] = {
        "rate": Quantity("drift at the reference level", "{level}/{time}", example=0.05),
        "sigma": Quantity("noise at the reference level", "{level}/sqrt({time})", example=0.02),
        "exponent": Quantity("power of the level in both", example=1.2, positive=False),
        "reference_level": Quantity("that level", "{level}"),
    }

    @cached_property
    def equation(self) -> Equation:
        return equations.cumulative_damage(self.calculus, proportional=False)

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return super().default_priors(scales) | {"exponent": Normal(mean=1.0, sd=1.0)}

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        return {"reference_level": reference.level + xp.zeros_like(values["rate"])}

    def coefficients(self, values: Values, reference: Reference) -> dict[str, Array]:
        power, size = values["exponent"], reference.level ** values["exponent"]
        return {"rate": values["rate"] / size, "sigma": values["sigma"] / size, "exponent": power}


class CustomDiffusion(Custom, DiffusionProcess):
    """A process with a drift and a noise of your own, whose parameters are to be fitted.

    A saved fit holds its name and priors, and never its code. It forecasts once the process is
    passed to :func:`degbayes.load`.

    Parameters
    ----------
    name : str
        What saved fits call it.
    drift, noise : callable
        As for :class:`Diffusion`.
    parameters : dict
        The prior of each parameter, or a number that fixes it.
    lowest, highest : float, optional
        The ends of the level's range.
    calculus : "ito" or "stratonovich"
        How the equation is read.

    Examples
    --------
    >>> wells = db.CustomDiffusion(
    ...     name="wells",
    ...     drift=lambda xp, x, depth: depth * (x - x**3),
    ...     noise=lambda xp, x, sigma: sigma,
    ...     parameters={"depth": "HalfNormal(scale=3)", "sigma": "HalfNormal(scale=1)"},
    ... )
    >>> db.Model(process=wells).fit("readings.csv").failure_time(0.5, start=-1)
    """

    kind: ClassVar[str] = "custom-diffusion"
    role: ClassVar[str] = "process"

    drift: Callable[..., Any] | None = Field(default=None, exclude=True)
    noise: Callable[..., Any] | None = Field(default=None, exclude=True)
    lowest: float | None = None
    highest: float | None = None
    calculus: Calculus = "ito"

    @model_validator(mode="after")
    def _check_formulas(self) -> Self:
        if self.drift or self.noise:
            self.equation.check_names(self.parameters)
        return self

    def __str__(self) -> str:
        return f"custom diffusion {self.name!r}"

    @property
    def domain(self) -> tuple[float, float]:
        low, high = self.lowest, self.highest
        return -np.inf if low is None else low, np.inf if high is None else high

    @property
    def equation(self) -> Equation:
        return Equation(
            self.name, self.code("drift"), self.code("noise"), self.domain, self.calculus
        )
