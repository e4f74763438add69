"""Probabilities about one unit's future at each point of a cloud, summed over its factor."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from degbayes.errors import ApproximationWarning, QuestionError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.process import ABOVE, PASSAGE, PASSED, RISE, log_terms
from degbayes.parts.layout import Layout
from degbayes.parts.origin import Entries
from degbayes.posterior.population import Population
from degbayes.prediction.conditions import Timeline
from degbayes.prediction.exposure.outcomes import Outcomes
from degbayes.prediction.exposure.uniformisation import Horizons
from degbayes.prediction.increments.factor_grid import SPACING, UnitGrid, is_resolved, unit_grid
from degbayes.prediction.increments.factor_law import FactorLaw
from degbayes.prediction.numerics import choose, log_sum
from degbayes.prediction.units import threshold_beyond

# How far into the law of the unit's factor to look, in standard deviations, and how finely.
# The last reach leaves out less than the smallest double.
GRIDS = ((8.0, 1.0), (13.0, 1.0), (22.0, 1.0), (39.0, 1.5), (39.0, 6.0))
_LOG_SMALLEST = -700.0
_ROWS_AT_ONCE = 500_000
# The exposure at passage is sharp if it scatters this little, in itself and beside the factor.
_SHARP, _SHARP_BESIDE = 0.15, 0.6
_PASSAGE_NODES = 0.7 * np.arange(-18, 19)


class _Stretch(NamedTuple):
    """From a beginning to a question; indexed by point, question and entry, with a spare axis."""

    gap: Floats
    rise: Floats
    barrier: Floats


class _Rule(NamedTuple):
    """A quadrature of ``size`` nodes. Its terms are by side, point, question, entry and node."""

    size: int
    terms: Callable[[Floats, Floats], Floats]
    farthest: bool = False
    capped: bool = False

    def settles(self, terms: Floats, total: Floats) -> np.ndarray:
        """For each question, whether the sum can be trusted at every point that matters."""
        if self.size == 1:
            return np.ones(total.shape[-1], dtype=bool)
        wide, fine = is_resolved(terms, edge=-18.0)
        idle = total < total.max(axis=1, keepdims=True) - 25
        idle |= self.farthest & (total < _LOG_SMALLEST)
        return ((wide & (fine | self.capped)) | idle).all(axis=(0, 1))


@dataclass(frozen=True, eq=False)
class Block:
    """Some points of a cloud. A level of NaN in a question stands for a point's own threshold."""

    timeline: Timeline
    entries: Entries
    record: Layout | None
    _kept: dict[tuple[object, ...], Any] = field(default_factory=dict, repr=False)

    @property
    def points(self) -> Population:
        """The points."""
        return self.timeline.population

    @cached_property
    def factor_law(self) -> FactorLaw:
        """The law of the unit's log factor."""
        return FactorLaw.of(self.points, self.record)

    def evaluate(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        """Log tails, or the log density, in clock time and rises; by side, question and point."""
        result = np.empty((2 if kind in (PASSED, ABOVE) else 1, len(ages), len(self.points)))
        if len(ages) == 0:
            return result
        if kind in (PASSED, PASSAGE) and (parts := self._parts(levels[0])):
            for which, part in parts:
                result[..., which] = part.evaluate(kind, ages, levels)
            return result
        pending, rough, entries = np.arange(len(ages)), False, len(self.entries.weight)
        for rule in self._rules(kind, levels):
            rows, unsettled = len(pending) * len(self.points) * entries * rule.size, []
            for some in np.array_split(pending, min(len(pending), 1 + rows // _ROWS_AT_ONCE)):
                terms = rule.terms(ages[some], levels[some])
                if entries > 1:
                    terms = terms + np.log(self.entries.weight)[:, None]
                terms = log_sum(terms, axis=3) if entries > 1 else terms[:, :, :, 0]
                total = log_sum(terms)
                result[:, some] = total.transpose(0, 2, 1)
                unsettled.extend(some[~rule.settles(terms, total)])
            pending, rough = np.array(unsettled, dtype=int), rough or rule.capped
            if len(pending) == 0:
                break
        if rough or len(pending):
            warnings.warn(
                "Paths scatter so little beside the differences between units that some "
                "probabilities are good to only two or three digits, and densities may have none.",
                ApproximationWarning,
                stacklevel=2,
            )
        return result

    def _rules(self, kind: int, levels: Floats) -> Iterator[_Rule]:
        """Ways to sum over the factor, cheapest first; each serves what the last left unsettled."""
        if not self.points.model.process.scatters:
            yield _Rule(1, partial(self._without_scatter, kind))
            return
        if kind in (PASSED, PASSAGE) and (nodes := self._passages(levels[0])):
            yield _Rule(len(_PASSAGE_NODES), partial(self._by_passage, kind, *nodes), farthest=True)
        for reach, refinement in GRIDS:
            grid = self.grid(levels, reach, refinement)
            terms = partial(self._on_grid, kind, grid)
            yield _Rule(grid.multiplier.shape[1], terms, reach == GRIDS[-1][0], grid.capped)

    def grid(self, levels: Floats, reach: float = GRIDS[0][0], refinement: float = 1.0) -> UnitGrid:
        """The law of the factor and the state, fine enough for questions about ``levels``."""
        sign = self.points.model.sign
        level = sign * (sign * levels).max()
        key = "grid", repr(level), reach, refinement
        if key in self._kept:
            return self._kept[key]
        scatter = np.nan_to_num(self._scatter(level)[1], nan=1.0).min(axis=(1, 2, 3))
        resolution = np.clip(scatter, 1e-9, 0.3 / SPACING) / refinement
        grid = unit_grid(self.points, self.record, reach, resolution)
        # Only a grid that took a record's likelihood to make is worth keeping.
        return grid if self.record is None else self._kept.setdefault(key, grid)

    def draw(self, level: float, rows: Integers, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw a factor, and the law of the state that goes with it, at some of the points."""
        values = self.points.values
        if not self.points.model.environment.steady:
            grid = self.grid(np.array([level]))
            column = choose(grid.log_weight, rows, rng)
            return grid.multiplier[rows, column], grid.belief[rows, column]
        if "unit_spread" in values:
            return np.exp(self.factor_law.draw(rows, rng)), np.ones(1)
        return np.exp(values.get("log_factor", np.zeros(len(self.points)))[rows]), np.ones(1)

    def _stretch(self, ages: Floats, levels: Floats) -> _Stretch:
        model, given = self.points.model, self.points.given(3)
        start = given[0].get("own_level", self.entries.level[None, None, :, None])
        age, level = ages[None, :, None, None], levels[None, :, None, None]
        if np.isnan(levels).any():
            level = threshold_beyond(self.points, start, 3)
        with np.errstate(all="ignore"):
            end = self.timeline.time_at(np.where(np.isinf(age), 0.0, np.maximum(age, 0)))
            gap = np.maximum(end - self.timeline.time_at(self.entries.time[None, None, :, None]), 0)
            rise = model.scale.rise(np, start, level, *given)
            barrier = model.scale.barrier(np, start, *given)
        shape = len(self.points), len(ages), len(self.entries.weight), 1
        parts = np.where(np.isposinf(age), np.inf, gap), rise, barrier
        return _Stretch(*(np.broadcast_to(part, shape) for part in parts))

    def _scatter(self, level: float) -> tuple[Floats, Floats]:
        """The rise to a level, and the relative scatter of the exposure that makes it."""
        rise, values = self._stretch(np.zeros(1), np.array([level])).rise, self.points.given(3)[0]
        with np.errstate(all="ignore"):
            return rise, values["sigma"] / np.sqrt(np.abs(values["rate"] * rise))

    def _on_grid(self, kind: int, grid: UnitGrid, ages: Floats, levels: Floats) -> Floats:
        stretch = self._stretch(ages, levels)
        shape, states = (*stretch.gap.shape[:3], grid.multiplier.shape[1]), grid.belief.shape[-1]

        def rows(array: Floats) -> Floats:
            return np.broadcast_to(array, shape).flatten()

        belief = np.broadcast_to(grid.belief[:, None, None], (*shape, states)).reshape(-1, states)
        horizons = Horizons(
            np.arange(shape[0]).repeat(np.prod(shape[1:])), belief, rows(stretch.gap)
        )
        outcomes = Outcomes(
            self.points, horizons, rows(stretch.rise), rows(grid.multiplier[:, None, None])
        )
        if kind in (ABOVE, RISE) and not self.points.model.process.monotone:
            logs = outcomes.stopped(kind, rows(stretch.barrier))
        else:
            logs = (
                outcomes.log_tails(kind) if kind in (PASSED, ABOVE) else outcomes.log_density(kind)
            )
        return logs.reshape(-1, *shape) + grid.log_weight[:, None, None]

    def _sharp(self, level: float) -> np.ndarray:
        """For each point, whether the exposure at passage is sharp."""
        model = self.points.model
        uncertain = "unit_spread" in self.points.values
        if not (uncertain and model.process.scatters and model.environment.steady):
            return np.zeros(len(self.points), dtype=bool)
        rise, scatter = self._scatter(level)
        scatter = np.where(rise > 0, scatter, np.inf).max(axis=(1, 2, 3))
        sharp = scatter <= _SHARP
        # The factor's law takes a record's likelihood to make.
        if sharp.all() or self.record is None:
            sharp &= scatter <= _SHARP_BESIDE * self.factor_law.width
        return sharp

    def _parts(self, level: float) -> list[tuple[Integers, "Block"]]:
        """The sharp points and the others, if a new unit has both.

        The sharpest point would otherwise set the size of every point's grid.
        """
        key = "parts", repr(level)
        if self.record is None and key not in self._kept:
            sharp = self._sharp(level)
            groups = map(np.flatnonzero, (sharp, ~sharp)) if 0 < sharp.mean() < 1 else ()
            self._kept[key] = [(which, self._take(which)) for which in groups]
        return list(self._kept.get(key, ()))

    def _take(self, which: Integers) -> "Block":
        timeline = replace(self.timeline, population=self.points.take(which))
        return Block(timeline, self.entries, self.record)

    def _passages(self, level: float) -> tuple[Floats, Floats] | None:
        """Nodes and log weights for the log exposure at passage, if that is sharp.

        A grid of factors would have to resolve a step as narrow as this law. Summing over the law
        itself, against the factor's smooth tails, takes few points however narrow it is.
        """
        key = "passages", repr(level)
        if key not in self._kept:
            self._kept[key] = None
            if self._sharp(level).all():
                (rise, scatter), values = self._scatter(level), self.points.given(3)[0]
                logs = np.log(rise / values["rate"]) + scatter * _PASSAGE_NODES
                columns = np.broadcast_arrays(rise, np.exp(logs), values["rate"], values["sigma"])
                weights = np.broadcast_to(-0.5 * _PASSAGE_NODES**2, logs.shape).copy()
                seen = np.broadcast_to(scatter > 1e-7, logs.shape)
                kernels = self.points.model.process.kernels
                weights[seen] = (
                    log_terms(kernels, PASSAGE, *(c[seen] for c in columns)) + logs[seen]
                )
                self._kept[key] = logs, weights - log_sum(weights)[..., None]
        return self._kept[key]

    def _by_passage(
        self, kind: int, nodes: Floats, log_weight: Floats, ages: Floats, levels: Floats
    ) -> Floats:
        return self._at_factor(kind, nodes, self._stretch(ages, levels)) + log_weight

    def _without_scatter(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        stretch, values = self._stretch(ages, levels), self.points.given(3)[0]
        with np.errstate(divide="ignore"):
            needed = np.log(np.maximum(stretch.rise, 0) / values["rate"])
        if "unit_spread" in values:
            return self._at_factor(kind, needed, stretch)
        if kind in (PASSAGE, RISE):
            raise QuestionError(
                f"Under {self.points.model.label} the parameters fix each path, so there is no "
                "density. Ask for probabilities or quantiles, or add a unit effect on the rate."
            )
        with np.errstate(divide="ignore"):
            passed = np.log(stretch.gap) >= needed
            return np.log([~passed, passed], dtype=float)

    def _at_factor(self, kind: int, log_exposure: Floats, stretch: _Stretch) -> Floats:
        """Terms for the factor that turns the stretch of clock time into a given exposure."""
        with np.errstate(all="ignore"):
            needed = np.nan_to_num(
                log_exposure - np.log(stretch.gap), nan=-np.inf, posinf=np.inf, neginf=-np.inf
            )
            if kind in (PASSED, ABOVE):
                return self.factor_law.log_tails(needed)
            density = self.factor_law.log_density(needed)
            density -= np.log(stretch.gap if kind == PASSAGE else stretch.rise)
        return np.where(np.isfinite(needed), density, -np.inf)[None]
