"""A model with values for its parameters: all that a forecast needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from degbayes.errors import DegbayesWarning
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Reference
from degbayes.parts.grid import Grid
from degbayes.parts.origin import Entries
from degbayes.parts.specification import Specification


@dataclass(frozen=True, eq=False)
class Population:
    """Equally likely draws of a model's parameters; known parameters are a single draw.

    Attributes
    ----------
    values : dict of ndarray
        Each parameter and constant, with the draws on the first axis. Where a draw stands for one
        particular unit, it may also have that unit's ``log_factor``, ``own_level`` and
        ``own_threshold``; ``unit_spread`` is then what doubt remains about the factor.
    origin : float or None
        The level at age 0 of units with no reading then; None takes first readings as given.
    entries : Entries
        Where a new unit begins.
    fineness : float
        Scale factor on the switching likelihood's number of quadrature nodes.
    cautions : tuple of DegbayesWarning
        What is wrong with the draws, to be repeated with every result.
    grid : Grid or None
        The cells of a model that works in cells.
    """

    model: Specification
    reference: Reference
    values: dict[str, Floats]
    origin: float | None
    entries: Entries
    fineness: float = 1.0
    cautions: tuple[DegbayesWarning, ...] = ()
    grid: Grid | None = None

    def __len__(self) -> int:
        return len(next(iter(self.values.values()), [None]))

    def take(self, draws: ArrayLike) -> Self:
        """Keep the draws at the given indices."""
        index = np.asarray(draws)
        return replace(self, values={name: value[index] for name, value in self.values.items()})

    def thin(self, count: int) -> Self:
        """Keep at most ``count`` evenly spaced draws."""
        return self if count >= len(self) else self.take(np.arange(count) * len(self) // count)

    def median(self) -> Self:
        """A single draw, of each value's median."""
        return self.having(**{k: np.median(v, axis=0)[None] for k, v in self.values.items()})

    def split(self, size: int) -> list[Self]:
        """Cut the draws into consecutive blocks of at most ``size``."""
        draws = np.arange(len(self))
        return [self.take(draws[i : i + size]) for i in range(0, len(self), size)]

    def given(self, axes: int) -> tuple[dict[str, Floats], Reference]:
        """The last two arguments of a part's formulas, with ``axes`` new axes after the draws."""
        added = (slice(None), *[None] * axes)
        return {name: value[added] for name, value in self.values.items()}, self.reference

    def having(self, **values: Floats) -> Self:
        """The same draws, with some values added or replaced."""
        return replace(self, values=self.values | values)

    def turned(self) -> Self:
        """The same signal, taken to fail by going the other way."""
        model = self.model.changed(
            direction="rising" if self.model.sign < 0 else "falling", priors={}
        )
        same = self if model.process.whole else self.having(rate=-self.values["rate"])
        return replace(same, model=model)

    def without(self, *names: str) -> Self:
        """The same draws, without some values."""
        return replace(self, values={k: v for k, v in self.values.items() if k not in names})

    @cached_property
    def chain(self) -> tuple[Floats, Floats, Floats]:
        """The environment's generator, speeds and initial law in each draw."""
        generator, speeds, law = self.model.environment.chain(np, self.values)
        shape = (len(self), speeds.shape[-1])
        return (
            np.array(np.broadcast_to(generator, (*shape, shape[1])), order="C"),
            np.array(np.broadcast_to(speeds, shape), order="C"),
            np.array(np.broadcast_to(law, shape), order="C"),
        )
