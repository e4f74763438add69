"""Records under a model whose scatter multiplies each step as a whole, in either namespace.

Such a model cuts its axis into cells, and holds the law at its mean over each. Along the level,
a cell of width ``dz`` takes the clock time ``dPhi / rate`` times a multiplier of mean 1. Along
time, a cell makes the rise ``rate * dt`` times such a multiplier. A unit's effects act at the
middle of each step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from degbayes.parts.base import Array, Namespace, Reference, Values, exprel
from degbayes.parts.course import Course
from degbayes.parts.environments import Scatter
from degbayes.parts.specification import Specification


def cell_table(xp: Namespace, scatter: Scatter, width: Array) -> tuple[list[Array], Array]:
    """The first rows of :mod:`degbayes.kernels.cells.kalman`'s table, and the misses' variance.

    The white noise has the log variance that gives it a relative variance ``noise / width``.
    """
    r = width / scatter.memory
    decay, loading = xp.exp(-r), exprel(xp, -r)
    small = r < 1e-3
    averaged = xp.where(small, 1 - r / 3 + r**2 / 12, 2 * (1 - loading) / xp.where(small, 1.0, r))
    whole = scatter.variance * averaged + xp.log1p(scatter.noise / width)
    renewal, cross = -scatter.variance * xp.expm1(-2 * r), scatter.variance * loading**2 * r
    return [decay, renewal, loading, whole - scatter.variance * loading**2, cross], whole


def effect_slopes(
    xp: Namespace,
    model: Specification,
    names: Sequence[str],
    level: Array,
    values: Values,
    reference: Reference,
) -> list[Array]:
    """What each named effect, per unit, adds to the log rate at a level."""
    return [
        xp.ones_like(level)
        if name == "rate"
        else model.law.slope(xp, name, level, values, reference)
        for name in names
    ]


class Gaussian(NamedTuple):
    """The inputs of the Kalman filter, and each step's log Jacobian."""

    misses: Array
    index: Array
    rows: list[Array]
    variance: Array
    tilts: list[Array]
    log_jacobian: Array


@dataclass(frozen=True, eq=False)
class Cells:
    """A course with shared values only. The last axis of every array runs over steps or cells."""

    course: Course
    names: Sequence[str]

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        layout = self.course.layout
        if self.course.model.axis == "level":
            return layout.cell_start, layout.cell_end
        return layout.start_level, layout.end_level

    def _slopes_at(self, level: Array) -> list[Array]:
        course = self.course
        return effect_slopes(course.xp, course.model, self.names, level, *course.given)

    @cached_property
    def slopes(self) -> list[Array]:
        """The effects' slopes in each cell."""
        return self._slopes_at(self.course.model.law.middle(self.course.xp, *self._ends))

    @cached_property
    def _log_time(self) -> Array:
        """The log of the clock time that the median unit's mean path takes over each cell."""
        course = self.course
        rise = course.model.scale.rise(course.xp, *self._ends, *course.given)
        return course.xp.log(rise / course.values["rate"])

    @cached_property
    def _width(self) -> Array:
        return self.course.xp.abs(self._ends[1] - self._ends[0])

    def increments(self) -> tuple[Array, Array]:
        """Along the level, for the median unit: the process's increments, and their Jacobians.

        Effects multiply an increment by ``exp(slopes @ effects)``, and add that log to the second.
        """
        course = self.course
        log_scale = course.xp.log(self._width) - self._log_time
        scale, cell = course.xp.exp(log_scale), course.layout.cell
        return course.gap * scale[..., cell], log_scale[..., cell] + course.log_pace

    def gaussian(self, scatter: Scatter) -> Gaussian:
        """The log of each step's multiplier, as a linear Gaussian model."""
        course = self.course
        xp, layout, log_gap = course.xp, course.layout, course.xp.log(course.gap)
        if course.model.axis == "level":
            rows, whole = cell_table(xp, scatter, self._width)
            misses = log_gap + (whole / 2 - self._log_time)[..., layout.cell]
            rows += [-slope for slope in self.slopes]
            jacobian = course.log_pace - log_gap
            return Gaussian(misses, layout.cell, rows, scatter.variance, [], jacobian)

        rows, whole = cell_table(xp, scatter, course.gap)
        # The Jacobian of a step's log mean rate depends on the unit's law too.
        pairs = zip(self.slopes, self._slopes_at(layout.end_level), strict=True)
        tilts = [layout.by_unit(xp, middle - end) for middle, end in pairs]
        growth = course.model.law.log_growth(xp, layout.end_level, *course.given)
        jacobian = -growth - self._log_time - xp.log(course.values["rate"])
        misses, index = self._log_time - log_gap + whole / 2, xp.arange(layout.owner.shape[0])
        return Gaussian(misses, index, rows + self.slopes, scatter.variance, tilts, jacobian)
