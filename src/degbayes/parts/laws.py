"""Growth laws: how the rate depends on the level."""

import math
from typing import Any, ClassVar, NamedTuple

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
from degbayes.parts.priors import Normal, Prior


class Law(Part):
    r"""A law :math:`dz/dt = \mathrm{rate}\; g(z)`, with :math:`g = 1` at the reference level.

    On the scale :math:`\Phi(z) = \int dz / g(z)`, which has the level's units, growth no longer
    depends on the level. An increment of :math:`\Phi` is called a *rise*.
    """

    family: ClassVar[dict[str, type[Any]]] = {}
    #: Whether levels must be above 0. If not, a record with no time 0 may start from 0.
    positive: ClassVar[bool] = True

    def log_growth(
        self, xp: Namespace, level: Array, values: Values, reference: Reference
    ) -> Array:
        """Return ``log g(level)``."""
        raise NotImplementedError

    def rise(
        self, xp: Namespace, start: Array, end: Array, values: Values, reference: Reference
    ) -> Array:
        """Return ``Phi(end) - Phi(start)``."""
        raise NotImplementedError

    def level_after(
        self, xp: Namespace, start: Array, rise: Array, values: Values, reference: Reference
    ) -> Array:
        """Invert :meth:`rise`; a rise past the end of ``Phi`` gives infinity or 0."""
        raise NotImplementedError

    def nearness(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        """One over the signed rise from ``level`` to where ``Phi`` ends; 0 if it has no end."""
        return xp.zeros_like(level)


class Linear(Law):
    """Growth that does not depend on the level: ``g(z) = 1``, as for wear and drift."""

    kind: ClassVar[str] = "linear"
    positive: ClassVar[bool] = False

    def log_growth(
        self, xp: Namespace, level: Array, values: Values, reference: Reference
    ) -> Array:
        return xp.zeros_like(level)

    def rise(
        self, xp: Namespace, start: Array, end: Array, values: Values, reference: Reference
    ) -> Array:
        return end - start

    def level_after(
        self, xp: Namespace, start: Array, rise: Array, values: Values, reference: Reference
    ) -> Array:
        return start + rise


class Exponential(Law):
    """Growth in proportion to the level: ``dz/dt = growth_rate * z``, for levels above 0."""

    kind: ClassVar[str] = "exponential"
    quantities: ClassVar[dict[str, Quantity]] = {
        "growth_rate": Quantity("k in dz/dt = k z", "1/{time}", positive=False),
    }

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        return {"growth_rate": values["rate"] / reference.level}

    def log_growth(
        self, xp: Namespace, level: Array, values: Values, reference: Reference
    ) -> Array:
        return xp.log(level / reference.level)

    def rise(
        self, xp: Namespace, start: Array, end: Array, values: Values, reference: Reference
    ) -> Array:
        return reference.level * xp.log(end / start)

    def level_after(
        self, xp: Namespace, start: Array, rise: Array, values: Values, reference: Reference
    ) -> Array:
        return start * xp.exp(rise / reference.level)


class Paris(Law):
    r"""Paris' law of fatigue crack growth, :math:`dz/dt = C z^p`, for levels above 0.

    ``exponent`` is :math:`p`. Since :math:`\Delta K \propto \sqrt{z}`, the exponent of the stress
    intensity range is ``paris_m`` :math:`= 2p`. ``paris_c`` is :math:`C`, in the data's units,
    so it includes the stress range. For :math:`p > 1` a crack becomes infinite in finite time;
    for :math:`p < 1` a Wiener path can reach 0, and stays there.
    """

    kind: ClassVar[str] = "paris"
    quantities: ClassVar[dict[str, Quantity]] = {
        "exponent": Quantity("p in dz/dt = C z^p", example=1.5, positive=False),
        "paris_c": Quantity("C in dz/dt = C z^p", "{level}^(1-p)/{time}", positive=False),
        "paris_m": Quantity("exponent of the stress intensity range, 2p", positive=False),
    }

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return {"exponent": Normal(mean=1.5, sd=2.0)}

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        p = values["exponent"]
        return {"paris_c": values["rate"] / reference.level**p, "paris_m": 2 * p}

    def log_growth(
        self, xp: Namespace, level: Array, values: Values, reference: Reference
    ) -> Array:
        return values["exponent"] * xp.log(level / reference.level)

    def _stretch(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        """The derivative of ``Phi`` in ``log(level)``."""
        return level * xp.exp(-self.log_growth(xp, level, values, reference))

    def rise(
        self, xp: Namespace, start: Array, end: Array, values: Values, reference: Reference
    ) -> Array:
        growth = xp.log(end / start)
        bend = exprel(xp, (1 - values["exponent"]) * growth)
        return self._stretch(xp, start, values, reference) * growth * bend

    def level_after(
        self, xp: Namespace, start: Array, rise: Array, values: Values, reference: Reference
    ) -> Array:
        ended = xp.isinf(rise)
        growth = xp.where(ended, 0.0, rise) / self._stretch(xp, start, values, reference)
        bend = (1 - values["exponent"]) * growth
        ended = ended | (bend <= -1)
        level = start * xp.exp(growth * log1prel(xp, xp.where(ended, 0.0, bend)))
        return xp.where(ended, xp.where(rise > 0, math.inf, 0.0), level)

    def nearness(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        return (values["exponent"] - 1) / self._stretch(xp, level, values, reference)


class Scale(NamedTuple):
    """A law seen in the direction of degradation: for a signal that falls, a fall is a rise.

    The methods are those of :class:`Law`.
    """

    law: Law
    sign: int

    def _signed(self, value: Array) -> Array:
        return value if self.sign > 0 else -value

    def rise(self, xp: Namespace, start: Array, end: Array, *given: Any) -> Array:
        return self._signed(self.law.rise(xp, start, end, *given))

    def level_after(self, xp: Namespace, start: Array, rise: Array, *given: Any) -> Array:
        return self.law.level_after(xp, start, self._signed(rise), *given)

    def nearness(self, xp: Namespace, level: Array, *given: Any) -> Array:
        return self._signed(self.law.nearness(xp, level, *given))

    def barrier(self, xp: Namespace, level: Array, *given: Any) -> Array:
        """The rise to where ``Phi`` ends; infinite if it has no end."""
        nearness = self.nearness(xp, level, *given)
        endless = xp.equal(nearness, 0)
        return xp.where(endless, math.inf, 1 / xp.where(endless, 1.0, nearness))
