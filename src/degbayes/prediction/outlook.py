"""One model's view of one unit's future, draw by draw."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from degbayes.errors import ApproximationWarning, QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.process import ABOVE, PASSAGE, PASSED, RISE
from degbayes.parts.origin import Entries
from degbayes.parts.steps import Record
from degbayes.posterior.population import Population
from degbayes.prediction.evidence import SPACING, UnitGrid, is_resolved, unit_grid
from degbayes.prediction.numerics import in_threads, log_sum, reconcile
from degbayes.prediction.outcomes import Outcomes
from degbayes.prediction.uniformisation import Horizons

# How far into the law of the unit's factor to look, in standard deviations, and how finely.
# The last reach leaves out less than the smallest double.
_GRIDS = ((8.0, 1.0), (13.0, 1.0), (22.0, 1.0), (39.0, 1.5), (39.0, 6.0))
_LOG_SMALLEST = -700.0
_DRAWS_AT_ONCE = 250
_ROWS_AT_ONCE = 500_000
_SWITCHING_COST = 600
_MIN_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Outlook:
    """A unit that begins at ``entries``, and whose past, if it has one, is ``record``."""

    population: Population
    entries: Entries
    record: Record | None = None
    _grids: dict[tuple[object, ...], UnitGrid] = field(default_factory=dict, repr=False)

    @classmethod
    def within_budget(
        cls,
        population: Population,
        entries: Entries,
        record: Record | None,
        budget: int,
        draws: int | None,
    ) -> "Outlook":
        """Keep ``draws`` draws, or else as many as ``budget`` evaluations of a tail allow."""
        model = population.model
        if draws is None:
            cost = len(entries.weight) * (1 if model.environment.steady else _SWITCHING_COST)
            draws = max(_MIN_DRAWS, budget // (cost * _typical_grid_size(population, record)))
        population = population.thin(draws)

        running = np.isfinite(model.clock.warp(np, entries.time.max(), *population.given(0)))
        if not running.any():
            raise QuestionError(
                f"Under {model.label} no unit survives to age {entries.time.max():g}: the clock "
                "has blown up by then. Refit with this unit's readings included."
            )
        kept = np.flatnonzero(np.broadcast_to(running, len(population)))
        if model.unit_effects:
            # Draws in one block share a grid size, so put like with like.
            kept = kept[np.argsort(population.values["unit_spread"][kept])]
        return cls(population.take(kept), entries, record)

    def __len__(self) -> int:
        return len(self.population)

    def log_tails(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        """Log probabilities of not, and of, ``kind``; indexed by side, question and draw."""
        return reconcile(self._evaluate(kind, ages, levels))

    def log_density(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        """Log density of the age at passage or of the level; indexed by question and draw."""
        density = self._evaluate(kind, ages, levels)[0]
        model, given = self.population.model, self.population.given(1)
        with np.errstate(all="ignore"):
            if kind == PASSAGE:
                jacobian = model.clock.log_pace(np, ages[None], *given)
            else:
                jacobian = -model.law.log_growth(np, levels[None], *given)
            return np.where(density > -np.inf, density + jacobian.T, -np.inf)

    def grid(self, level: float) -> UnitGrid:
        """The law of the unit's factor and state, fine enough for questions about ``level``."""
        resolution = self._resolution(self.population, level)
        return unit_grid(self.population, self.record, _GRIDS[0][0], resolution)

    @cached_property
    def _blocks(self) -> list[Population]:
        model = self.population.model
        if model.environment.steady and not model.unit_effects:
            return [self.population]
        return self.population.split(
            _DRAWS_AT_ONCE if model.environment.steady else _DRAWS_AT_ONCE // 5
        )

    def _evaluate(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        blocks = range(len(self._blocks))
        parts = in_threads(lambda b: self._evaluate_block(b, kind, ages, levels), blocks)
        return np.concatenate(parts, axis=-1)

    def _evaluate_block(self, b: int, kind: int, ages: Floats, levels: Floats) -> Floats:
        """Sum over the unit's factor, on wider and finer grids for questions far in a tail."""
        block = self._blocks[b]
        result = np.empty((2 if kind in (PASSED, ABOVE) else 1, len(ages), len(block)))
        pending = np.arange(len(ages))
        rough = False
        for reach, refinement in _GRIDS:
            if len(pending) == 0:
                break
            grid = self._grid(b, levels.max(), reach, refinement)
            rough |= grid.capped
            unsettled = []
            rows = len(pending) * grid.multiplier.size * len(self.entries.weight)
            for some in np.array_split(pending, min(len(pending), 1 + rows // _ROWS_AT_ONCE)):
                terms = self._terms(block, grid, kind, ages[some], levels[some])
                total = log_sum(terms)
                result[:, some] = total.transpose(0, 2, 1)
                if block.model.unit_effects:
                    wide, fine = is_resolved(terms, edge=-18.0)
                    # A draw that adds nothing to the average needs no more work.
                    idle = total < total.max(axis=1, keepdims=True) - 25
                    idle |= (total < _LOG_SMALLEST) & (reach == _GRIDS[-1][0])
                    settled = (wide & (fine | grid.capped)) | idle
                    unsettled.extend(some[~settled.all(axis=(0, 1))])
            pending = np.array(unsettled, dtype=int)
        if rough or len(pending):
            warnings.warn(
                "Paths scatter so little beside the differences between units that some "
                "probabilities are good to only two or three digits, and densities to fewer.",
                ApproximationWarning,
                stacklevel=2,
            )
        return result

    def _grid(self, b: int, level: float, reach: float, refinement: float) -> UnitGrid:
        """A block's grid. Only one that took a record's likelihood to make is worth keeping."""
        key, block = (b, level, reach, refinement), self._blocks[b]
        if key in self._grids:
            return self._grids[key]
        grid = unit_grid(block, self.record, reach, self._resolution(block, level) / refinement)
        return self._grids.setdefault(key, grid) if self.record else grid

    def _resolution(self, block: Population, level: float) -> Floats:
        """The relative scatter of the exposure that reaches ``level``."""
        with np.errstate(all="ignore"):
            rise = block.model.law.rise(np, self.entries.level.min(), level, *block.given(0))
            width = block.values["sigma"] / np.sqrt(np.abs(block.values["rate"] * rise))
        return np.clip(np.nan_to_num(width, nan=1.0), 1e-9, 0.3 / SPACING)

    def _terms(
        self, block: Population, grid: UnitGrid, kind: int, ages: Floats, levels: Floats
    ) -> Floats:
        """Weighted terms, summed over entries; indexed by side, draw, question and grid point."""
        model, given = block.model, block.given(3)
        entry_time, entry_level, entry_weight = (column[:, None] for column in self.entries)
        age, level = ages[:, None, None], levels[:, None, None]
        shape = len(block), len(ages), len(entry_time), grid.multiplier.shape[1]

        def rows(array: Floats) -> Floats:
            return np.broadcast_to(array, shape).flatten()

        with np.errstate(over="ignore", divide="ignore"):
            end = model.clock.warp(np, np.where(np.isinf(age), 0.0, np.maximum(age, 0)), *given)
            gap = np.maximum(end - model.clock.warp(np, entry_time, *given), 0)
            gap = np.where(np.isposinf(age), np.inf, gap)
            rise = model.law.rise(np, entry_level, level, *given)
            barrier = model.law.barrier(np, entry_level, *given)

        states = grid.belief.shape[-1]
        belief = np.broadcast_to(grid.belief[:, None, None], (*shape, states)).reshape(-1, states)
        draw = np.arange(len(block)).repeat(np.prod(shape[1:]))
        horizons = Horizons(draw, belief, rows(gap))
        outcomes = Outcomes(block, horizons, rows(rise), rows(grid.multiplier[:, None, None]))
        if kind in (ABOVE, RISE) and not model.process.monotone:
            logs = outcomes.stopped(kind, rows(barrier))
        else:
            logs = (
                outcomes.log_tails(kind) if kind in (PASSED, ABOVE) else outcomes.log_density(kind)
            )

        logs = logs.reshape(-1, *shape)
        logs = logs[..., 0, :] if shape[2] == 1 else log_sum(logs + np.log(entry_weight), axis=3)
        return logs + grid.log_weight[:, None]


def _typical_grid_size(population: Population, record: Record | None) -> int:
    """Roughly how many points a unit's factor needs, for a life as long as the fitted records."""
    if not population.model.unit_effects:
        return 1
    values = population.values
    widths = (
        values["unit_spread"] * values["rate"] * population.reference.time**0.5 / values["sigma"]
    )
    return int(2 * _GRIDS[0][0] / SPACING * np.hypot(1, 1 if record else np.median(widths)))
