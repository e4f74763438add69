"""Stresses: known multipliers on the passing of time."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from degbayes.data import Histories
from degbayes.errors import DataError, ModelError
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Array, Part, Quantity, Scales, Values
from degbayes.parts.priors import Normal, Prior

BOLTZMANN_EV_PER_KELVIN = 8.617333262e-5
_SCALE_WORDS = {
    "celsius": r"c|degc|celsius|centigrade|℃",
    "kelvin": r"k|kelvins?",
    "fahrenheit": r"f|degf|fahrenheit|℉",
}
# No degradation test runs below 200 K without saying so, but many run above 200 C.
_COLDEST_KELVIN = 200


class Stress(Part):
    r"""A column of the data that makes time pass :math:`e^{\beta (x(s) - x(s_r))}` times as fast.

    Each kind has its own covariate :math:`x` of the stress :math:`s`, and its own name for the
    coefficient :math:`\beta`. The factors of several stresses multiply.

    Parameters
    ----------
    column : str
        The stress's name in the data.
    reference : float, optional
        The stress :math:`s_r` at which the factor is 1, and so at which ``rate`` is stated. A fit
        puts it in the middle of its data.
    """

    family: ClassVar[dict[str, type[Any]]] = {}
    #: The name and the meaning of the coefficient.
    coefficient: ClassVar[tuple[str, Quantity]]
    #: What the covariate needs of the stress, as the end of a sentence.
    domain: ClassVar[str] = "finite"

    column: str
    reference: float | None = None

    def __init__(self, column: str | None = None, /, **fields: Any) -> None:
        super().__init__(**fields | ({} if column is None else {"column": column}))

    @classmethod
    def parse(cls, given: object) -> Self:
        """Also accept ``COLUMN:KIND``, or ``COLUMN:arrhenius:SCALE``."""
        if isinstance(given, str):
            scales = "|".join(_SCALE_WORDS)
            found = re.fullmatch(rf"(.+?):([^:]+)(?::({scales}))?", given.strip(), re.IGNORECASE)
            if not found:
                raise ModelError(
                    f"write a stress as COLUMN:KIND, such as temp_c:arrhenius, not {given!r}. "
                    f"The kinds are {', '.join(cls.family)}."
                )
            kind = re.sub(r"^(log|load)[ _]?(?=[lr])", r"\1-", found[2].strip().lower())
            given = {"column": found[1].strip(), "kind": kind}
            given |= {"scale": found[3].lower()} if found[3] else {}
        return super().parse(given)

    def __str__(self) -> str:
        return f"{self.kind} stress {self.column}"

    @property
    def notes(self) -> list[str]:
        """What is assumed of the column."""
        return []

    def covariate(self, stress: Floats) -> Floats:
        """Return :math:`x(s)`; not finite outside the stress's domain."""
        raise NotImplementedError

    def excess(self, stress: ArrayLike, where: str) -> Floats:
        """Return :math:`x(s) - x(s_r)`, or refuse a stress that came from ``where``."""
        if self.reference is None:
            raise ModelError(f"The {self} needs reference=, the value at which rate is stated.")
        return self._checked(stress, where) - self._checked(self.reference, "The reference")

    def among(self, histories: Histories | None, where: str) -> Floats:
        """The values of this stress in each spell of some histories."""
        if histories is None or self.column not in histories.columns:
            raise DataError(
                f"{where} was read without the stress {self.column!r}. Read it with "
                f"stresses=[{self.column!r}]."
            )
        return histories.values[:, histories.columns.index(self.column)]

    def settled(self, stress: Floats, where: str) -> Self:
        """Fill in from the data what was left open."""
        if self.reference is not None:
            return self
        values = np.unique(stress)
        covariate = self._checked(values, where)
        order, middle = np.argsort(covariate), self._checked(stress, where).mean()
        centre = float(np.interp(middle, covariate[order], values[order]))
        digits = 1 - int(np.floor(np.log10(np.ptp(values)))) if len(values) > 1 else 300
        reference = float(np.clip(round(centre, digits), values[0], values[-1]))
        return self.model_copy(update={"reference": reference})

    def far_outside(self, used: Floats, tested: Floats, coefficient: float) -> str | None:
        """Say so if a stress lies beyond the tests by a third of their range, or tenfold."""
        x, known = self._checked(used, "--where"), self._checked(tested, "The data")
        beyond = np.maximum(known.min() - x, x - known.max())
        if beyond.max() <= np.ptp(known) / 3 and beyond.max() * abs(coefficient) <= np.log(10):
            return None
        return (
            f"{self.column} = {used[beyond.argmax()]:g} lies far outside the tested "
            f"{tested.min():g} to {tested.max():g}. The forecast assumes that the same mechanism "
            f"and the {self.kind} relation hold there; its intervals do not allow for a change."
        )

    def _checked(self, stress: ArrayLike, where: str) -> Floats:
        values = np.asarray(stress, dtype=float)
        with np.errstate(all="ignore"):
            covariate = self.covariate(values)
        if (bad := ~np.isfinite(covariate)).any():
            raise DataError(
                f"{where}: {self.column} is {values[bad][0]:g}, and a stress of the kind "
                f"{self.kind} must be {self.domain}. Correct it, or choose another kind."
            )
        return covariate


class Arrhenius(Stress):
    r"""A temperature :math:`T`, with the factor :math:`\exp(E_a (1/T_r - 1/T) / k_B)`.

    The coefficient ``activation_energy`` is :math:`E_a`, in eV.

    Parameters
    ----------
    column, reference
        As for any stress.
    scale : {"celsius", "kelvin", "fahrenheit"}, optional
        By default the column's name tells, as in ``temp_c`` or ``T (K)``. If it does not, and
        some value is below 200, the scale is Celsius.
    """

    kind: ClassVar[str] = "arrhenius"
    coefficient: ClassVar[tuple[str, Quantity]] = (
        "activation_energy",
        Quantity("activation energy", "eV", example=0.7, positive=False),
    )
    domain: ClassVar[str] = "above absolute zero"

    scale: Literal["celsius", "kelvin", "fahrenheit"] | None = None

    def __str__(self) -> str:
        return super().__str__() + (f" in {self._scale.title()}" if self._scale else "")

    @property
    def notes(self) -> list[str]:
        unnamed = self.scale and self.model_copy(update={"scale": None})._scale != self.scale
        return [f"{self.column} is taken to be in {str(self.scale).title()}."] if unnamed else []

    @property
    def _scale(self) -> str | None:
        words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+|[℃℉]", self.column)[1:]
        words += [self.column] * (len(self.column) > 1)
        named = {
            scale
            for scale, pattern in _SCALE_WORDS.items()
            if any(re.fullmatch(pattern, word.lower()) for word in words)
        }
        return self.scale or (named.pop() if len(named) == 1 else None)

    def covariate(self, stress: Floats) -> Floats:
        if self._scale is None:
            raise ModelError(f'The {self} needs scale="celsius", "kelvin" or "fahrenheit".')
        kelvin = {
            "kelvin": stress,
            "celsius": stress + 273.15,
            "fahrenheit": (stress + 459.67) / 1.8,
        }[self._scale]
        return np.where(kelvin > 0, -1 / (BOLTZMANN_EV_PER_KELVIN * kelvin), np.nan)

    def settled(self, stress: Floats, where: str) -> Self:
        if self._scale is None and stress.min() >= _COLDEST_KELVIN:
            raise DataError(
                f"{where}: {self.column} runs from {stress.min():g} to {stress.max():g}, which "
                f"could be Celsius or Kelvin. Pass --stress {self.column}:arrhenius:celsius or "
                f"--stress {self.column}:arrhenius:kelvin."
            )
        scaled = self.model_copy(update={"scale": self._scale or "celsius"})
        return Stress.settled(scaled, stress, where)


class PowerStress(Stress):
    """A load, voltage or speed ``s > 0``, with the factor ``(s / s_r)**stress_exponent``."""

    kind: ClassVar[str] = "power"
    coefficient: ClassVar[tuple[str, Quantity]] = (
        "stress_exponent",
        Quantity("n in the factor stress^n", example=2.0, positive=False),
    )
    domain: ClassVar[str] = "above 0"

    def covariate(self, stress: Floats) -> Floats:
        return np.log(stress)


class LogLinear(Stress):
    """Any stress ``s``, with the factor ``exp(stress_slope * (s - s_r))``."""

    kind: ClassVar[str] = "log-linear"
    coefficient: ClassVar[tuple[str, Quantity]] = (
        "stress_slope",
        Quantity("b in the factor exp(b stress)", "1/{stress}", example=0.05, positive=False),
    )

    def covariate(self, stress: Floats) -> Floats:
        return stress


class LoadRatio(Stress):
    """The ratio ``R < 1`` of least to greatest load, in Walker's form.

    The factor is ``((1 - R_r) / (1 - R))**ratio_exponent``. Under Paris' law at a given stress
    range, ``ratio_exponent`` is ``m (1 - gamma)``, for Walker's constant ``gamma``.
    """

    kind: ClassVar[str] = "load-ratio"
    coefficient: ClassVar[tuple[str, Quantity]] = (
        "ratio_exponent",
        Quantity("q in the factor (1 - R)^-q", example=1.5, positive=False),
    )
    domain: ClassVar[str] = "below 1"

    def covariate(self, stress: Floats) -> Floats:
        return -np.log1p(-stress)


def by_coefficient(stresses: Sequence[Stress]) -> Mapping[str, Stress]:
    """Name each stress's coefficient; two of one kind are told apart by their columns."""
    kinds = [stress.kind for stress in stresses]
    named = {}
    for stress in stresses:
        column = re.sub(r"\W+", "_", stress.column).strip("_")
        suffix = f"_{column}" if kinds.count(stress.kind) > 1 else ""
        named[stress.coefficient[0] + suffix] = stress
    if len(named) < len(stresses):
        raise ModelError("the same stress is given twice. Remove one.")
    return named


class Acceleration(Part):
    """A model's stresses together, as the one part that holds their coefficients."""

    stresses: tuple[Stress, ...]

    @property
    def declared(self) -> dict[str, Quantity]:
        found = {}
        for name, stress in by_coefficient(self.stresses).items():
            quantity, column = stress.coefficient[1], re.sub(r"[{}]", r"\g<0>\g<0>", stress.column)
            found[name] = quantity._replace(
                meaning=f"{quantity.meaning}, for {stress.column}",
                unit=quantity.unit.replace("{stress}", column),
            )
        return found

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        # One standard deviation is a factor of 20,000 from the mildest test to the harshest.
        ranges = scales.ranges or [1.0] * len(self.stresses)
        sds = [10 / (width or 1.0) for width in ranges]
        return {name: Normal(mean=0.0, sd=sd) for name, sd in zip(self.declared, sds, strict=True)}

    def excess(self, histories: Histories | None, where: str) -> Floats:
        """Each stress's covariate less its reference's (rows), in each spell (columns)."""
        return np.array([s.excess(s.among(histories, where), where) for s in self.stresses])

    def log_factor(self, excess: Array, values: Values) -> Array:
        """The log of the factor on time, for covariates as :meth:`excess` gives them."""
        return sum(values[name] * excess[k] for k, name in enumerate(self.declared))
