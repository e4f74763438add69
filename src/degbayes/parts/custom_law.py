"""A growth law of the user's own."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Array, Namespace, Reference, Values
from degbayes.parts.custom import Custom
from degbayes.parts.laws import Law


class CustomLaw(Custom, Law):
    """A law given as a Python function, for levels above 0.

    The rate is ``rate * g(z) / g(reference level)``, so ``g`` needs no constant factor. A saved
    fit holds the law's name and priors, and never its code: it loads and shows its draws anywhere,
    and forecasts once the law is passed to :func:`degbayes.load`.

    Parameters
    ----------
    name : str
        What saved fits call the law.
    function : callable
        ``function(xp, level, **parameters)`` returns ``log g(level)``. Write it with arithmetic and
        the functions of ``xp``, which is NumPy or ``pytensor.tensor``.
    parameters : dict, optional
        The prior of each parameter, or a number that fixes it.
    linear : sequence of str, optional
        The parameters in which ``log g`` is linear. Along the level, or under a lognormal rate,
        only these may differ between units.
    highest : float, optional
        The level at which the unit breaks, if the function holds only up to there.

    Examples
    --------
    >>> def with_threshold(xp, level, power, threshold_length):
    ...     return power * xp.log(level - threshold_length)
    >>> priors = {"power": db.priors.Normal(mean=1.5, sd=1), "threshold_length": 2.0}
    >>> law = db.CustomLaw(name="threshold", function=with_threshold, parameters=priors)
    """

    kind: ClassVar[str] = "custom"
    role: ClassVar[str] = "law"

    function: Callable[..., Any] | None = Field(default=None, exclude=True)
    linear: tuple[str, ...] = ()
    highest: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.linear:
            if name not in self.parameters or self.declared[name].positive:
                raise ModelError(f"linear: {name!r} must be a parameter with a Normal prior.")
        return self

    def __str__(self) -> str:
        return f"custom law {self.name!r}"

    @property
    def coefficients(self) -> tuple[str, ...]:
        return self.linear

    def ceiling(self, xp: Namespace, level: Array, values: Values, reference: Reference) -> Array:
        if self.highest:
            return xp.maximum(level, self.highest)
        return super().ceiling(xp, level, values, reference)

    def refuse(self, level: float) -> str | None:
        if self.highest and level > self.highest:
            return f"past {self.highest:g}, where the {self} ends. Check its units"
        return None

    def log_growth(
        self, xp: Namespace, level: Array, values: Values, reference: Reference
    ) -> Array:
        function, own = self.code("function"), {name: values[name] for name in self.parameters}
        try:
            at_reference = function(xp, xp.ones(()) * reference.level, **own)
            return function(xp, level, **own) - at_reference + xp.zeros_like(level)
        except (TypeError, AttributeError, ValueError) as error:
            raise ModelError(
                f"The function of the {self} failed ({error}). It must take xp, the level and "
                f"{', '.join(own) or 'nothing else'}, and use only arithmetic and xp's functions."
            ) from error

    def check(self, levels: Floats, reference: Reference) -> None:
        values = self.examples()
        with np.errstate(all="ignore"):
            logs = self.log_growth(np, levels, values, reference)
        if not np.isfinite(logs).all():
            raise ModelError(
                f"The {self} has no finite growth at the level {levels[~np.isfinite(logs)][0]:g}, "
                "with each parameter at the centre of its prior. Check the function and the priors."
            )
        moved = values | {name: values[name] + 0.37 for name in self.linear}
        line = 0.37 * sum(self.slope(np, name, levels, values, reference) for name in self.linear)
        if not np.allclose(self.log_growth(np, levels, moved, reference) - logs, line):
            raise ModelError(f"The log of the {self} is not linear in {', '.join(self.linear)}.")
