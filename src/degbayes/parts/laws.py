"""Growth laws: how the rate depends on the level."""

import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Array, Namespace, Part, Quantity, Reference, Values
from degbayes.parts.integration import integrate, invert

# Unless a law says otherwise, a level that grows or shrinks by this factor is infinite or 0.
_RANGE = 1e4


class Law(Part):
    r"""A law :math:`dz/dt = \mathrm{rate}\; g(z)`, with :math:`g = 1` at the reference level.

    On the scale :math:`\Phi(z) = \int dz / g(z)`, which has the level's units, growth no longer
    depends on the level. An increment of :math:`\Phi` is called a *rise*.

    A law needs only :meth:`log_growth`. The rest follows by quadrature, unless the law overrides
    it with closed forms.
    """

    family: ClassVar[dict[str, type[Any]]] = {}
    #: Whether levels must be above 0. If not, a record with no time 0 may start from 0.
    positive: ClassVar[bool] = True
    #: How many times as far as any unit has come a forecast may go without a warning.
    trusted_reach: ClassVar[float] = 3.0

    def __str__(self) -> str:
        return f"{self.kind} law"

    def log_growth(
        self, xp: Namespace, level: Array, values: Values, reference: Reference
    ) -> Array:
        """Return ``log g(level)``."""
        raise NotImplementedError

    def rise(
        self, xp: Namespace, start: Array, end: Array, values: Values, reference: Reference
    ) -> Array:
        """Return ``Phi(end) - Phi(start)``."""
        return integrate(xp, lambda z: self.log_growth(xp, z, values, reference), start, end)

    def level_after(
        self, xp: Namespace, start: Array, rise: Array, values: Values, reference: Reference
    ) -> Array:
        """Invert :meth:`rise`; a rise past the end of ``Phi`` gives infinity or 0."""
        ends = start / _RANGE, self.ceiling(xp, start, values, reference)
        return invert(xp, lambda z: self.log_growth(xp, z, values, reference), start, rise, *ends)

    def nearness(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        """One over the signed rise from ``level`` to where ``Phi`` ends; 0 if it has no end."""
        room = self.rise(xp, level, self.ceiling(xp, level, values, reference), values, reference)
        return 1 / xp.maximum(room, 1e-100)

    def ceiling(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        """The level at which a path from ``level`` breaks, and counts as infinite."""
        return level * _RANGE

    def refuse(self, level: float) -> str | None:
        """Why a level above 0 lies outside the law's range, and the remedy."""
        return None

    def check(self, levels: Floats, reference: Reference) -> None:
        """Refuse to be fitted to these readings, if the law's own formula is at fault."""

    def settled(self, column: str) -> Self:
        """The law, with what it left open taken from the name of the level's column."""
        return self

    def reference_level(self, levels: Floats) -> float:
        """A level amid the readings, at which to state the parameters."""
        return float(np.exp(np.log(levels).mean())) if self.positive else 1.0

    def measure(self, column: str) -> str:
        """What the reference level is, in words."""
        return column

    def headroom(self, levels: Floats, reference: Reference) -> float:
        """How many times the reference level the readings reach, as the law measures it."""
        return 1.0

    def middle(self, xp: Namespace, start: Array, end: Array) -> Array:
        """The level that stands for a step."""
        return xp.sqrt(start * end) if self.positive else (start + end) / 2

    def slope(
        self, xp: Namespace, name: str, level: Array, values: Values, reference: Reference
    ) -> Array:
        """What 1 more of a parameter adds to ``log g``."""
        more = {**values, name: values[name] + 1}
        return self.log_growth(xp, level, more, reference) - self.log_growth(
            xp, level, values, reference
        )

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The parameters in which ``log g`` is linear."""
        return ()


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

    def nearness(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        return xp.zeros_like(level)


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

    def nearness(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        return xp.zeros_like(level)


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
