"""A diffusion's equation with values for its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from degbayes.errors import ModelError, QuestionError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.parts.equations import Equation
from degbayes.posterior.population import Population


@dataclass(frozen=True)
class Motion:
    """An equation with a column of values for each parameter: one row for each draw."""

    equation: Equation
    values: Mapping[str, Floats]

    @classmethod
    def of(cls, equation: Equation, parameters: Mapping[str, ArrayLike]) -> Self:
        """Check the parameters: numbers, or equally long rows of draws."""
        equation.check_names(parameters)
        try:
            columns = np.broadcast_arrays(
                *(np.array(v, float, ndmin=1) for v in parameters.values())
            )
        except (TypeError, ValueError):
            columns = (np.empty(0),)
        if any(column.ndim > 1 or not column.size for column in columns):
            raise ModelError(
                "Each parameter must be a number, or a row of draws; rows of one length."
            )
        values = {name: column[:, None] for name, column in zip(parameters, columns, strict=True)}
        for name, column in values.items():
            if not np.isfinite(column).all():
                raise ModelError(f"{name} must be finite, not {column[~np.isfinite(column)][0]}.")
        return cls(equation, values)

    @classmethod
    def of_draws(cls, population: Population) -> Self:
        """The process of a model that diffuses, in each of its draws."""
        process: Any = population.model.process
        return cls(process.equation, process.coefficients(*population.given(1)))

    def __len__(self) -> int:
        return max(map(len, self.values.values()), default=1)

    def take(self, draws: Integers | slice) -> Self:
        """Some of the draws."""
        return replace(self, values={name: column[draws] for name, column in self.values.items()})

    def typical(self, count: int = 24) -> Self:
        """A few draws, with each parameter's extremes among them."""
        ends = [pick(column) for column in self.values.values() for pick in (np.argmin, np.argmax)]
        return self.take(np.unique([*np.linspace(0, len(self) - 1, count), *ends]).astype(int))

    def tabulate(self, levels: Floats) -> tuple[Floats, Floats]:
        """The drift and the noise, by draw and level, unchecked."""
        shape, row = (len(self), levels.size), levels.reshape(1, -1)
        with np.errstate(all="ignore"):
            drift, noise = (
                np.broadcast_to(self.equation.evaluate(role, np, row, self.values), shape)
                for role in ("drift", "noise")
            )
        return drift.reshape(-1, *levels.shape), noise.reshape(-1, *levels.shape)

    def coefficients(self, levels: Floats) -> tuple[Floats, Floats]:
        """:meth:`tabulate`, at levels where the equation must make sense."""
        drift, noise = self.tabulate(levels)
        for bad, fault in (
            (noise <= 0, "noise vanishes or is negative"),
            (~np.isfinite(noise), "noise is not a finite number"),
            (~np.isfinite(drift), "drift is not a finite number"),
        ):
            if bad.any():
                raise self.refusal(fault, levels[bad.any(axis=0)].flat[0])
        return drift, noise

    def refusal(self, fault: str, level: Any) -> ModelError:
        """The error for a fault at a level inside the domain."""
        low, high = self.equation.domain
        return ModelError(
            f"The {fault} near the level {level:.3g}, inside the domain from {low:g} to {high:g}. "
            "If the level cannot pass that point, end the domain there, with domain=(low, high). "
            "Otherwise make the drift finite and the noise positive throughout."
        )

    def check_inside(self, level: float, what: str, ends: bool = False) -> None:
        """Refuse a level outside the domain, or on its ends unless they are allowed."""
        low, high = self.equation.domain
        if not (low <= level <= high if ends else low < level < high):
            raise QuestionError(
                f"{what}, {level:g}, is not inside the domain from {low:g} to {high:g}. Check its "
                "units, or move it inside."
            )
