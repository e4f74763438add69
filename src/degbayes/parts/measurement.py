"""Measurement: what the gauge adds to the true level."""

import math
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PositiveFloat
from scipy import special

from degbayes.errors import DataError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.special import LOG_SQRT_2PI
from degbayes.parts.base import Array, Namespace, Part, Quantity, Scales, Values
from degbayes.parts.priors import Fixed, LogNormal, Prior


class Measurement(Part):
    """The law of a reading given the true level. Errors are independent between readings."""

    family: ClassVar[dict[str, type[Any]]] = {}
    #: Whether true levels must be above 0.
    positive: ClassVar[bool] = False
    #: Whether a reading only confines the truth, to within half of :attr:`resolution`.
    boxed: ClassVar[bool] = False

    @property
    def resolution(self) -> float | None:
        """The step to which readings are rounded. They then have probabilities, not densities."""
        return None

    def normal_under(self, law: str) -> bool:
        """Whether errors are exactly normal on the scale of rises of a law of this kind."""
        return False

    def settled(self, readings: Floats, source: str) -> Self:
        """Fill in from the data what was left open."""
        return self

    def log_density(self, xp: Namespace, reading: Array, level: Array, values: Values) -> Array:
        """Log density, or log probability, of a reading given the true level."""
        raise NotImplementedError

    def scatter(self, xp: Namespace, reading: Array, values: Values) -> Array:
        """Roughly the standard deviation of the error, near a reading."""
        raise NotImplementedError

    def blur(self, xp: Namespace, level: Array, offset: Array, values: Values) -> Array:
        """Add the error that a standard normal ``offset`` stands for.

        Applied to a reading, this gives the law of the truth when nothing else is known.
        """
        return level + self.scatter(xp, level, values) * offset

    def read(self, xp: Namespace, level: Array, offset: Array, values: Values) -> Array:
        """The reading of a true level, for a standard normal ``offset``."""
        return self.blur(xp, level, offset, values)


class NormalError(Measurement):
    """The reading is the true level plus a normal error, with standard deviation ``noise``.

    Parameters
    ----------
    sd : float, optional
        That standard deviation, in the level's units, if it is known.
    step : float, optional
        The gauge's step, if the sum is then rounded to one.
    """

    kind: ClassVar[str] = "normal"
    quantities: ClassVar[dict[str, Quantity]] = {
        "noise": Quantity("sd of the gauge's error", "{level}", example=0.02),
    }

    sd: PositiveFloat | None = None
    step: PositiveFloat | None = None

    def __str__(self) -> str:
        return "normal gauge error" + (f", rounded to {self.step:g}" if self.step else "")

    @property
    def resolution(self) -> float | None:
        return self.step

    def examples(self) -> dict[str, Any]:
        return {"noise": self.sd} if self.sd else super().examples()

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return {"noise": _precision(self.sd, scales.noise)}

    def normal_under(self, law: str) -> bool:
        return law == "linear" and not self.step

    def log_density(self, xp: Namespace, reading: Array, level: Array, values: Values) -> Array:
        miss = (reading - level) / values["noise"]
        if not self.step:
            return -0.5 * miss**2 - xp.log(values["noise"]) - LOG_SQRT_2PI
        half = 0.5 * self.step / values["noise"]
        near, far = _log_normal_sf(xp, xp.abs(miss) - half), _log_normal_sf(xp, xp.abs(miss) + half)
        return near + xp.log(-xp.expm1(far - near))

    def scatter(self, xp: Namespace, reading: Array, values: Values) -> Array:
        return xp.sqrt(values["noise"] ** 2 + self.step**2 / 12) if self.step else values["noise"]

    def read(self, xp: Namespace, level: Array, offset: Array, values: Values) -> Array:
        reading = level + values["noise"] * offset
        return _round(xp, reading, self.step) if self.step else reading


class RelativeError(Measurement):
    """The log of the reading is that of the true level plus a normal error; both are above 0.

    The error's standard deviation is ``relative_noise``: 0.05 is about 5% of the level.

    Parameters
    ----------
    sd : float, optional
        That standard deviation, if it is known.
    """

    kind: ClassVar[str] = "relative"
    positive: ClassVar[bool] = True
    quantities: ClassVar[dict[str, Quantity]] = {
        "relative_noise": Quantity("sd of the gauge's error in the log level", example=0.02),
    }

    sd: PositiveFloat | None = None

    def __str__(self) -> str:
        return "relative gauge error"

    def examples(self) -> dict[str, Any]:
        return {"relative_noise": self.sd} if self.sd else super().examples()

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return {"relative_noise": _precision(self.sd, min(scales.noise / scales.level, 0.3))}

    def normal_under(self, law: str) -> bool:
        return law == "exponential"

    def log_density(self, xp: Namespace, reading: Array, level: Array, values: Values) -> Array:
        noise, possible = values["relative_noise"], level > 0
        miss = xp.log(xp.where(possible, level, reading) / reading) / noise
        return xp.where(
            possible, -0.5 * miss**2 - xp.log(noise * reading) - LOG_SQRT_2PI, -math.inf
        )

    def scatter(self, xp: Namespace, reading: Array, values: Values) -> Array:
        return values["relative_noise"] * reading

    def blur(self, xp: Namespace, level: Array, offset: Array, values: Values) -> Array:
        return level * xp.exp(values["relative_noise"] * offset)


class Rounding(Measurement):
    """The reading is the true level rounded to the gauge's step, with no other error.

    Parameters
    ----------
    step : float, optional
        In the level's units. By default, the largest step of which all readings are multiples.
    """

    kind: ClassVar[str] = "rounding"
    boxed: ClassVar[bool] = True

    step: PositiveFloat | None = None

    def __str__(self) -> str:
        return "readings rounded" + (f" to {self.step:g}" if self.step else "")

    @property
    def resolution(self) -> float:
        if self.step is None:
            raise DataError("Rounding needs step=, the gauge's step, when there is nothing to fit.")
        return self.step

    def settled(self, readings: Floats, source: str) -> Self:
        if self.step is None and not (step := common_step(readings)):
            raise DataError(
                f"{source}: the readings are not multiples of any one step. Give the gauge's step "
                "with --set measurement.step=STEP, or choose normal error."
            )
        return self.model_copy(update={"step": self.step or step})

    def log_density(self, xp: Namespace, reading: Array, level: Array, values: Values) -> Array:
        return xp.where(xp.abs(reading - level) <= 0.500001 * self.resolution, 0.0, -math.inf)

    def scatter(self, xp: Namespace, reading: Array, values: Values) -> Array:
        return self.resolution / math.sqrt(12)

    def blur(self, xp: Namespace, level: Array, offset: Array, values: Values) -> Array:
        return level + 0.5 * self.resolution * (1 - _erfc(xp, offset / math.sqrt(2)))

    def read(self, xp: Namespace, level: Array, offset: Array, values: Values) -> Array:
        return _round(xp, level, self.resolution)


def common_step(readings: Floats) -> float:
    """The largest step of which all readings are multiples, or 0 if it is too fine to matter."""
    largest = np.abs(readings).max(initial=0.0)
    if largest == 0:
        return 0.0
    digits = 7 - int(np.floor(np.log10(largest)))
    scaled = readings * 10.0**digits
    if np.abs(scaled - scaled.round()).max() > 1e-4:
        return 0.0
    return round(float(np.gcd.reduce(scaled.round().astype(np.int64)) / 10.0**digits), digits)


def _precision(known: float | None, guess: float) -> Prior:
    return Fixed(value=known) if known else LogNormal(median=guess, log_sd=1.5)


def _round(xp: Namespace, level: Array, step: float) -> Array:
    # Dividing by 100 gives the number that 0.07 is read as, which multiplying by 0.01 does not.
    return xp.round(level / step) / (1 / step)


def _erfc(xp: Namespace, x: Array) -> Array:
    return special.erfc(x) if xp is np else xp.erfc(x)


def _log_normal_sf(xp: Namespace, x: Array) -> Array:
    near, far = xp.minimum(x, 30.0), xp.maximum(x, 30.0)
    series = xp.log((1 - (1 - 3 / far**2) / far**2) / far) - 0.5 * far**2 - LOG_SQRT_2PI
    return xp.where(x < 30, xp.log(0.5 * _erfc(xp, near / math.sqrt(2))), series)
