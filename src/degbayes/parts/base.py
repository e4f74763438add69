"""What all parts share.

A part writes each formula once, against the array namespace ``xp`` that it is handed:
``numpy`` for prediction, ``pytensor.tensor`` for inference. ``values`` maps parameter names to
arrays of that namespace, which broadcast against the other arguments.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from degbayes.parts.priors import Prior
from degbayes.parts.validation import Choice

type Namespace = Any
type Array = Any
type Values = Mapping[str, Array]


class Reference(NamedTuple):
    """The level and the age at which parameters are stated.

    A fit puts them inside its data, where the parameters are nearly uncorrelated. With the
    defaults, ``rate`` is the physical coefficient of the law.
    """

    level: Array = 1.0
    time: Array = 1.0


class Scales(NamedTuple):
    """Rough sizes of a data set, in its own units, which the default priors follow."""

    rate: float = 1.0
    sigma: float = 1.0
    gap: float = 1.0
    span: float = 1.0
    #: The size of a typical reading, of a typical last one, and of a likely error in one.
    level: float = 1.0
    reach: float = 1.0
    noise: float = 1.0
    #: A typical first reading, and a generous standard deviation for it or for its log.
    start: float = 1.0
    start_spread: float = 1.0
    #: How many times the reference level the readings reach, as the law measures it.
    headroom: float = 1.0
    #: The range of each stress's covariate.
    ranges: tuple[float, ...] = ()


class Quantity(NamedTuple):
    """A parameter, or a constant derived from parameters.

    ``unit`` may mention ``{level}``, ``{time}`` and ``{axis}``. Quantities with an ``example``
    define the model: they are those to give when they are known. Summaries leave out the ones
    that are not ``reported``, because others say the same more plainly.
    """

    meaning: str
    unit: str = ""
    example: Any = None
    positive: bool = True
    dims: tuple[str, ...] = ()
    reported: bool = True


class Part(Choice):
    """One ingredient of a model, with its own parameters."""

    quantities: ClassVar[dict[str, Quantity]] = {}

    @property
    def declared(self) -> dict[str, Quantity]:
        """The part's quantities, for a part whose fields decide them."""
        return self.quantities

    @property
    def coords(self) -> dict[str, list[Any]]:
        """Labels along the dimensions that the part's quantities use."""
        return {}

    def examples(self) -> dict[str, Any]:
        """A plausible value for each quantity that defines the part."""
        return {name: q.example for name, q in self.declared.items() if q.example is not None}

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        """Weak priors for the parameters that are sampled."""
        return {}

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        """Constants that follow from the parameters; any leading axes count draws."""
        return {}

    def check_known(self, values: dict[str, Any]) -> dict[str, Any]:
        """Check values given by hand, and return them in the form that the formulas expect."""
        return values


def exprel(xp: Namespace, x: Array) -> Array:
    """Return ``expm1(x) / x``, smooth through 0."""
    small = xp.abs(x) < 1e-4
    safe = xp.where(small, 1.0, x)
    return xp.where(small, 1 + x / 2 * (1 + x / 3 * (1 + x / 4)), xp.expm1(safe) / safe)


def log1prel(xp: Namespace, x: Array) -> Array:
    """Return ``log1p(x) / x`` for ``x > -1``, smooth through 0."""
    small = xp.abs(x) < 1e-4
    safe = xp.where(small, 1.0, x)
    return xp.where(small, 1 - x * (1 / 2 - x * (1 / 3 - x / 4)), xp.log1p(safe) / safe)
