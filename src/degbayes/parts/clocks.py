"""Clocks: how exposure grows with age."""

import math
from typing import Any, ClassVar

from degbayes.parts.base import (
    Array,
    Namespace,
    Part,
    Quantity,
    Reference,
    Scales,
    Values,
    exprel,
    log1prel,
)
from degbayes.parts.priors import LogNormal, Normal, Prior


class Clock(Part):
    """An increasing map from age to clock time, in the same units.

    It fixes 0 and the reference age, so a model's ``rate`` is the average up to that age.
    """

    family: ClassVar[dict[str, type[Any]]] = {}

    def warp(self, xp: Namespace, age: Array, values: Values, reference: Reference) -> Array:
        """Return the clock time at a finite ``age >= 0``."""
        raise NotImplementedError

    def log_pace(self, xp: Namespace, age: Array, values: Values, reference: Reference) -> Array:
        """Return the log of the derivative of :meth:`warp`, for ``age > 0``."""
        raise NotImplementedError

    def unwarp(self, xp: Namespace, time: Array, values: Values, reference: Reference) -> Array:
        """Return the age at a finite clock time."""
        raise NotImplementedError


class LinearClock(Clock):
    """Exposure in proportion to age: increments are stationary."""

    kind: ClassVar[str] = "linear"

    def warp(self, xp: Namespace, age: Array, values: Values, reference: Reference) -> Array:
        return age

    def log_pace(self, xp: Namespace, age: Array, values: Values, reference: Reference) -> Array:
        return xp.zeros_like(age)

    def unwarp(self, xp: Namespace, time: Array, values: Values, reference: Reference) -> Array:
        return time


class PowerClock(Clock):
    r"""Clock time :math:`t_r (t / t_r)^b`, for ``power`` :math:`b` and reference age :math:`t_r`.

    Paths speed up if :math:`b > 1` and slow down if :math:`b < 1`; diffusion-limited
    corrosion has :math:`b = 1/2`.
    """

    kind: ClassVar[str] = "power"
    quantities: ClassVar[dict[str, Quantity]] = {
        "power": Quantity("b in mean rise = A t^b", example=0.7),
        "coefficient": Quantity("A in mean rise = A t^b", "{level}/{time}^b", positive=False),
    }

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return {"power": LogNormal(median=1.0, log_sd=1.0)}

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        return {"coefficient": values["rate"] * reference.time ** (1 - values["power"])}

    def warp(self, xp: Namespace, age: Array, values: Values, reference: Reference) -> Array:
        share = xp.where(age > 0, age / reference.time, 1.0)
        return xp.where(age > 0, reference.time * share ** values["power"], 0.0)

    def log_pace(self, xp: Namespace, age: Array, values: Values, reference: Reference) -> Array:
        return xp.log(values["power"]) + (values["power"] - 1) * xp.log(age / reference.time)

    def unwarp(self, xp: Namespace, time: Array, values: Values, reference: Reference) -> Array:
        return reference.time * (time / reference.time) ** (1 / values["power"])


class ParisLogClock(Clock):
    r"""The mean *log* length of a crack under Paris' law, as a clock.

    Clock time is proportional to :math:`-\log(1 - \nu \kappa t)`. Only the product
    :math:`\nu \kappa` shapes it, and the parameter is ``curvature``
    :math:`= -\log(1 - \nu \kappa t_r)`. If that is positive the clock blows up at age
    :math:`1 / (\nu \kappa)`, always after the reference age :math:`t_r`.
    """

    kind: ClassVar[str] = "paris-log"
    quantities: ClassVar[dict[str, Quantity]] = {
        "curvature": Quantity(
            "log of the factor by which the pace grows up to the reference age",
            example=0.02,
            positive=False,
        ),
        "nu_kappa": Quantity("one over the age at blow-up", "1/{time}", positive=False),
    }

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return {"curvature": Normal(mean=0.0, sd=2.0)}

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        return {"nu_kappa": -xp.expm1(-values["curvature"]) / reference.time}

    def warp(self, xp: Namespace, age: Array, values: Values, reference: Reference) -> Array:
        progress, blown = _progress(xp, age / reference.time, values["curvature"])
        return xp.where(blown, math.inf, reference.time * progress)

    def log_pace(self, xp: Namespace, age: Array, values: Values, reference: Reference) -> Array:
        progress, _ = _progress(xp, age / reference.time, values["curvature"])
        return _log_progress_slope(xp, progress, values["curvature"])

    def unwarp(self, xp: Namespace, time: Array, values: Values, reference: Reference) -> Array:
        return reference.time * _age_share(xp, time / reference.time, values["curvature"])


class ParisClock(Clock):
    r"""The mean length of a crack under Paris' law, as a clock.

    Clock time is proportional to :math:`e^{g(t)} - 1`, where
    :math:`g(t) = -\log(1 - \nu \kappa t) / \nu` and :math:`\nu = p - 1`. The parameters are ``nu``
    and ``log_growth`` :math:`= g(t_r)`, which keeps the blow-up after the reference age.
    """

    kind: ClassVar[str] = "paris"
    quantities: ClassVar[dict[str, Quantity]] = {
        "log_growth": Quantity("log of the growth factor up to the reference age", example=0.04),
        "nu": Quantity("Paris' exponent of the level, less 1", example=0.5, positive=False),
        "kappa": Quantity("relative growth rate at age 0", "1/{time}"),
    }

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return {"log_growth": LogNormal(median=1.0, log_sd=0.75), "nu": Normal(mean=0.5, sd=1.0)}

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        growth = values["log_growth"]
        return {"kappa": growth * exprel(xp, -values["nu"] * growth) / reference.time}

    def warp(self, xp: Namespace, age: Array, values: Values, reference: Reference) -> Array:
        growth = values["log_growth"]
        progress, blown = _progress(xp, age / reference.time, values["nu"] * growth)
        time = reference.time * xp.expm1(growth * progress) / xp.expm1(growth)
        return xp.where(blown, math.inf, time)

    def log_pace(self, xp: Namespace, age: Array, values: Values, reference: Reference) -> Array:
        growth = values["log_growth"]
        progress, _ = _progress(xp, age / reference.time, values["nu"] * growth)
        slope = _log_progress_slope(xp, progress, values["nu"] * growth)
        return growth * progress + slope - xp.log(exprel(xp, growth))

    def unwarp(self, xp: Namespace, time: Array, values: Values, reference: Reference) -> Array:
        growth = values["log_growth"]
        progress = xp.log1p(time / reference.time * xp.expm1(growth)) / growth
        return reference.time * _age_share(xp, progress, values["nu"] * growth)


def _progress(xp: Namespace, age_share: Array, curvature: Array) -> tuple[Array, Array]:
    """Return ``g(t) / g(t_r)`` at ``age_share = t / t_r``, and whether the clock has blown up."""
    straight = age_share * exprel(xp, -curvature)
    blown = curvature * straight >= 1
    return straight * log1prel(xp, xp.where(blown, 0.0, -curvature * straight)), blown


def _log_progress_slope(xp: Namespace, progress: Array, curvature: Array) -> Array:
    return xp.log(exprel(xp, -curvature)) + curvature * progress


def _age_share(xp: Namespace, progress: Array, curvature: Array) -> Array:
    return progress * exprel(xp, -curvature * progress) / exprel(xp, -curvature)
