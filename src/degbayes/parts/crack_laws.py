"""Laws of fatigue crack growth, in the range of the stress intensity."""

import math
import re
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import (
    Array,
    Namespace,
    Quantity,
    Reference,
    Scales,
    Values,
    exprel,
    log1prel,
)
from degbayes.parts.geometry import Geometry
from degbayes.parts.laws import Law
from degbayes.parts.priors import Normal, Prior, Uniform

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254}
_SPELLINGS = {"µm": "um", "μm": "um", "inch": "in", "inches": "in"}
_EXPONENT = {"exponent": Quantity("p in dz/dt = C z^p", example=1.5, positive=False)}
_POWER = {"paris_m": Quantity("exponent of the stress intensity range, 2p", positive=False)}
_IN_SI = "dK in MPa sqrt(m)"


class CrackLaw(Law):
    r"""A law in the stress intensity range :math:`\Delta K = \Delta S\, Y(z) \sqrt{\pi z}`.

    The level :math:`z` is the crack's length, and the law sees the *effective length*
    :math:`Y^2 z`. The reference level is such a length.

    Parameters
    ----------
    width : float, optional
        The specimen's width, in the level's units. With neither this nor a table, :math:`Y = 1`.
    geometry : {"centre", "edge", "compact-tension"}, default "centre"
        A centre crack of half-length :math:`z` (Feddersen), a single edge crack in tension
        (Tada), or a compact specimen (ASTM E647) with :math:`z` and the width from the load line.
    table : sequence of (length, Y), optional
        Your own factors, joined by monotone cubics in the logs.
    stress_range : float, optional
        :math:`\Delta S` in MPa; for a compact specimen, the load range over thickness times width.
        With it, a fit also reports the constants in metres and MPa.
    length_unit : {"m", "cm", "mm", "um", "in"}, optional
        The level's unit, which those constants need. By default, the one in its column's name.
    """

    width: PositiveFloat | None = None
    geometry: Literal["centre", "edge", "compact-tension"] = "centre"
    table: tuple[tuple[PositiveFloat, PositiveFloat], ...] = Field(default=(), max_length=10_000)
    stress_range: PositiveFloat | None = None
    length_unit: Literal["m", "cm", "mm", "um", "in"] | None = None

    #: What a fit also reports when the stress range is known.
    in_fracture_units: ClassVar[dict[str, Quantity]] = {}

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        if self.table and (self.width or self.geometry != "centre"):
            raise ModelError(
                "give a table of geometry factors, or a geometry and a width; not both."
            )
        if self.geometry != "centre" and not self.width:
            raise ModelError(f"the {self.geometry} geometry needs a width. Set law.width.")
        if len(self.table) == 1 or any(a[0] >= b[0] for a, b in pairwise(self.table)):
            raise ModelError(
                "table needs two or more [length, factor] pairs, by increasing length."
            )
        return self

    def __str__(self) -> str:
        shape = f" for a {self.geometry} crack in a width of {self.width:g}" if self.width else ""
        return f"{self.kind} law{shape}{' with tabled geometry factors' * bool(self.table)}"

    @property
    def specimen(self) -> Geometry | None:
        """The geometry, unless its factor is 1."""
        if self.table:
            return Geometry("table", table=self.table)
        return Geometry(self.geometry, self.width) if self.width else None

    @property
    def declared(self) -> dict[str, Quantity]:
        return self.quantities | (self.in_fracture_units if self.stress_range else {})

    @property
    def coefficients(self) -> tuple[str, ...]:
        return ("exponent",)

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return {"exponent": Normal(mean=1.5, sd=2.0)}

    def settled(self, column: str) -> Self:
        if self.length_unit or not self.stress_range:
            return self
        last = re.findall(r"[^\W\d_]+", column.lower())[-1:]
        units = [unit for word in last if (unit := _SPELLINGS.get(word, word)) in _METRES]
        return type(self)(**dict(self) | {"length_unit": next(iter(units), None)})._with_unit()

    def _with_unit(self) -> Self:
        if self.length_unit is None:
            raise ModelError(
                "With a stress range, the law needs the unit of the crack's length. Give "
                f"--set law.length_unit=UNIT, from {', '.join(_METRES)}."
            )
        return self

    @property
    def _metres(self) -> float:
        return _METRES[str(self._with_unit().length_unit)]

    def _intensity(self, xp: Namespace, effective_length: Array) -> Array:
        """The stress intensity range in MPa sqrt(m)."""
        return self.stress_range * xp.sqrt(math.pi * self._metres * effective_length)

    def _log_length(self, xp: Namespace, level: Array, reference: Reference) -> Array:
        """The log of the effective length over the reference level: twice that of ``dK``."""
        plain = xp.log(level / reference.level)
        return plain + 2 * self.specimen.log_factor(xp, level) if self.specimen else plain

    def reference_level(self, levels: Floats) -> float:
        return float(np.exp(self._log_length(np, levels, Reference()).mean()))

    def measure(self, column: str) -> str:
        return f"Y^2 times {column} =" if self.specimen else column

    def headroom(self, levels: Floats, reference: Reference) -> float:
        return float(np.exp(self._log_length(np, levels, reference).max()))

    def ceiling(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        if self.specimen:
            return xp.maximum(level, self.specimen.longest)
        return super().ceiling(xp, level, values, reference)

    def refuse(self, level: float) -> str | None:
        return self.specimen.refuse(level) if self.specimen else None


class Paris(CrackLaw):
    r"""Paris' law of fatigue crack growth, :math:`dz/dt = C (Y^2 z)^p`, for levels above 0.

    ``exponent`` is :math:`p`, and that of the stress intensity range is ``paris_m`` :math:`= 2p`.
    ``paris_c`` is :math:`C` in the data's units, so it includes the stress range, and
    ``fracture_c`` is that of :math:`da/dN = C \Delta K^m` in metres and MPa. With :math:`Y = 1`
    and :math:`p > 1` a crack becomes infinite in finite time; for :math:`p < 1` a Wiener path can
    reach 0, and stays there. See :class:`CrackLaw` for the geometry and the stress range.
    """

    kind: ClassVar[str] = "paris"
    quantities: ClassVar[dict[str, Quantity]] = {
        **_EXPONENT,
        "paris_c": Quantity("C in dz/dt = C z^p", "{level}^(1-p)/{time}", positive=False),
        **_POWER,
    }
    in_fracture_units: ClassVar[dict[str, Quantity]] = {
        "fracture_c": Quantity(f"C in da/dN = C dK^m, {_IN_SI}", "m/{time}", positive=False)
    }

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        p, rate = values["exponent"], values["rate"]
        found = {"paris_c": rate / reference.level**p, "paris_m": 2 * p}
        if self.stress_range:
            intensity = self._intensity(xp, reference.level)
            found["fracture_c"] = rate * self._metres / intensity ** (2 * p)
        return found

    def log_growth(
        self, xp: Namespace, level: Array, values: Values, reference: Reference
    ) -> Array:
        return values["exponent"] * self._log_length(xp, level, reference)

    def _stretch(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        """The derivative of ``Phi`` in ``log(level)``."""
        return level * xp.exp(-self.log_growth(xp, level, values, reference))

    def rise(
        self, xp: Namespace, start: Array, end: Array, values: Values, reference: Reference
    ) -> Array:
        if self.specimen:
            return super().rise(xp, start, end, values, reference)
        growth = xp.log(end / start)
        bend = exprel(xp, (1 - values["exponent"]) * growth)
        return self._stretch(xp, start, values, reference) * growth * bend

    def level_after(
        self, xp: Namespace, start: Array, rise: Array, values: Values, reference: Reference
    ) -> Array:
        if self.specimen:
            return super().level_after(xp, start, rise, values, reference)
        ended = xp.isinf(rise)
        growth = xp.where(ended, 0.0, rise) / self._stretch(xp, start, values, reference)
        bend = (1 - values["exponent"]) * growth
        ended = ended | (bend <= -1)
        level = start * xp.exp(growth * log1prel(xp, xp.where(ended, 0.0, bend)))
        return xp.where(ended, xp.where(rise > 0, math.inf, 0.0), level)

    def nearness(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        if self.specimen:
            return super().nearness(xp, level, values, reference)
        return (values["exponent"] - 1) / self._stretch(xp, level, values, reference)


class Cubic(CrackLaw):
    r"""Kung and Ortiz's law: :math:`\log g = p x + q x^2 + r x^3`, for levels above 0.

    Here :math:`x = 2 \log(\Delta K / \Delta K_r)`, with :math:`\Delta K_r` at the reference
    level. ``exponent``, ``quadratic`` and ``cubic`` are :math:`p`, :math:`q` and :math:`r`.
    ``fracture_cubic`` holds the :math:`c_k` of :math:`\log_{10} da/dN = \sum_k c_k
    (\log_{10} \Delta K)^k`, in metres and MPa. A cubic says little beyond the fitted lengths.
    See :class:`CrackLaw` for the geometry and the stress range.
    """

    kind: ClassVar[str] = "cubic"
    trusted_reach: ClassVar[float] = 1.25
    quantities: ClassVar[dict[str, Quantity]] = {
        "exponent": Quantity("p in log g = p x + q x^2 + r x^3", example=1.5, positive=False),
        "quadratic": Quantity("q; x is twice the log of dK/dK_ref", example=-0.1, positive=False),
        "cubic": Quantity("r", example=0.05, positive=False),
        "paris_m": Quantity("slope of log rate on log dK at the reference", positive=False),
    }
    in_fracture_units: ClassVar[dict[str, Quantity]] = {
        "fracture_cubic": Quantity(
            f"log10 da/dN in powers of log10 dK, {_IN_SI}",
            "m/{time}",
            positive=False,
            dims=("degree",),
        )
    }

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {"degree": [0, 1, 2, 3]} if self.stress_range else {}

    @property
    def coefficients(self) -> tuple[str, ...]:
        return "exponent", "quadratic", "cubic"

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        bends = {"quadratic": Normal(mean=0.0, sd=1.0), "cubic": Normal(mean=0.0, sd=1.0)}
        return super().default_priors(scales) | bends

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        found = {"paris_m": 2 * values["exponent"]}
        if self.stress_range:
            centred = [xp.log10(xp.abs(values["rate"]) * self._metres)] + [
                values[name] * 2**k * math.log(10) ** (k - 1)
                for k, name in enumerate(self.coefficients, start=1)
            ]
            shift = -xp.log10(self._intensity(xp, reference.level))
            powers = [
                sum(math.comb(k, j) * centred[k] * shift ** (k - j) for k in range(j, 4))
                for j in range(4)
            ]
            found["fracture_cubic"] = xp.stack(powers, axis=-1)
        return found

    def log_growth(
        self, xp: Namespace, level: Array, values: Values, reference: Reference
    ) -> Array:
        x = self._log_length(xp, level, reference)
        return x * (values["exponent"] + x * (values["quadratic"] + x * values["cubic"]))

    def slope(
        self, xp: Namespace, name: str, level: Array, values: Values, reference: Reference
    ) -> Array:
        return self._log_length(xp, level, reference) ** (1 + self.coefficients.index(name))


class Forman(CrackLaw):
    r"""Forman's law, :math:`da/dN = C \Delta K^m / ((1 - R) K_c - \Delta K)`.

    It is Paris' law divided by :math:`1 - \Delta K / \Delta K_c`, so that a crack runs away at
    the critical length, where :math:`\Delta K_c = (1 - R) K_c`. Unless one of the first two
    parameters below fixes that length, a fit estimates ``criticality``, which is
    :math:`\Delta K / \Delta K_c` at the reference level. See :class:`CrackLaw` for the geometry
    and the stress range.

    Parameters
    ----------
    critical_length : float, optional
        The length at fracture, in the level's units.
    toughness : float, optional
        :math:`K_c` in MPa sqrt(m). It needs ``stress_range``.
    load_ratio : float, default 0
        :math:`R`, the least load in a cycle over the greatest.
    """

    kind: ClassVar[str] = "forman"
    quantities: ClassVar[dict[str, Quantity]] = _EXPONENT | _POWER
    in_fracture_units: ClassVar[dict[str, Quantity]] = {
        "fracture_c": Quantity(f"C in Forman's law, {_IN_SI}", "m/{time}", positive=False),
        "fracture_toughness": Quantity("K_c", "MPa sqrt(m)"),
    }

    critical_length: PositiveFloat | None = None
    toughness: PositiveFloat | None = None
    load_ratio: float = Field(default=0.0, lt=1)

    @model_validator(mode="after")
    def _check_fracture(self) -> Self:
        if self.toughness and (self.critical_length or not self.stress_range):
            raise ModelError("toughness needs a stress_range, and then fixes the critical_length.")
        if self.critical_length and (fault := super().refuse(self.critical_length)):
            raise ModelError(f"critical_length is {fault}.")
        return self

    @property
    def _known(self) -> bool:
        return bool(self.critical_length or self.toughness)

    @property
    def declared(self) -> dict[str, Quantity]:
        open_ = Quantity("dK at the reference level, over that at fracture", example=0.3)
        return super().declared | ({} if self._known else {"criticality": open_})

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        open_ = {"criticality": Uniform(lower=0, upper=scales.headroom**-0.5)}
        return super().default_priors(scales) | ({} if self._known else open_)

    def _criticality(self, xp: Namespace, values: Values, reference: Reference) -> Array:
        if self.toughness:
            return self._intensity(xp, reference.level) / ((1 - self.load_ratio) * self.toughness)
        if self.critical_length:
            at_fracture = float(self._log_length(np, self.critical_length, Reference()))
            return xp.sqrt(reference.level) * math.exp(-at_fracture / 2)
        return values["criticality"]

    @cached_property
    def _fracture(self) -> float:
        """The known critical length, or else infinity."""
        from scipy.optimize import brentq

        if self.critical_length or not self.toughness:
            return self.critical_length or math.inf
        effective, specimen = self._criticality(np, {}, Reference()) ** -2, self.specimen
        if specimen is None:
            return float(effective)

        def excess(length: float) -> float:
            return float(self._log_length(np, length, Reference(effective)))

        lengths = np.geomspace(specimen.shortest or 1e-12 * specimen.longest, specimen.longest, 999)
        past = np.flatnonzero(self._log_length(np, lengths, Reference(effective)) > 0)
        if len(past) == 0 or past[0] == 0:
            return float(lengths[0]) if len(past) else math.inf
        return float(brentq(excess, *lengths[past[0] - 1 : past[0] + 1], xtol=1e-300))

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        m = 2 * values["exponent"]
        if not self.stress_range:
            return {"paris_m": m}
        intensity = self._intensity(xp, reference.level)
        critical = intensity / self._criticality(xp, values, reference) + 0 * m
        return {
            "paris_m": m,
            "fracture_c": values["rate"] * self._metres * critical / intensity**m,
            "fracture_toughness": critical / (1 - self.load_ratio),
        }

    def log_growth(
        self, xp: Namespace, level: Array, values: Values, reference: Reference
    ) -> Array:
        x = self._log_length(xp, level, reference)
        margin = 1 - self._criticality(xp, values, reference) * xp.exp(x / 2)
        return values["exponent"] * x - xp.log(xp.maximum(margin, 1e-12))

    def ceiling(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        edge = super().ceiling(xp, level, values, reference)
        if self._known:
            return xp.maximum(level, xp.minimum(edge, self._fracture))
        # Nothing adds to Phi past fracture, so a bound on that length serves.
        least = min((factor for _, factor in self.table), default=1.0)
        return xp.clip(reference.level / (least * values["criticality"]) ** 2, level, edge)

    def refuse(self, level: float) -> str | None:
        if level <= self._fracture:
            return super().refuse(level)
        return (
            f"past the critical length, {self._fracture:.6g}, at which the stress intensity "
            "reaches the fracture toughness. Check the law's constants and their units"
        )
