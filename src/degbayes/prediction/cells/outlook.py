"""The outlook on one unit under a model that works in cells."""

from functools import cached_property
from typing import Self

import numpy as np

from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.process import PASSAGE, RISE
from degbayes.prediction.cells.chain_sums import ChainSums
from degbayes.prediction.cells.lognormal_sums import LognormalSums
from degbayes.prediction.cells.units import CellUnits
from degbayes.prediction.conditions import Timeline
from degbayes.prediction.numerics import log_between, log_sum, reconcile
from degbayes.prediction.outlook import Outlook

_DRAWS, _MAX_ENTRIES, _MAX_COSTLY_ENTRIES = 500, 64, 16
_NUDGE, _CELL_NUDGE = 1e-5, 0.1


class CellOutlook(Outlook):
    """Paths only advance, so being past a level and having reached it are one question."""

    def _reduced(self, budget: int, draws: int | None) -> Self:
        model = self.population.model
        if model.environment.markov and model.varying:
            return self._with_entries(_MAX_COSTLY_ENTRIES)._with_draws(draws)
        return self._with_entries(_MAX_ENTRIES)._with_draws(draws, _DRAWS)

    def units(
        self, draws: Integers, rng: np.random.Generator, threshold: float = np.nan
    ) -> CellUnits:
        timeline = Timeline(self.population.take(draws), self.history)
        return CellUnits(timeline, *self.beginnings(len(draws), rng), *self.sums.draw(draws, rng))

    @cached_property
    def sums(self) -> ChainSums | LognormalSums:
        """What answers the questions."""
        kind = ChainSums if self.population.model.environment.markov else LognormalSums
        return kind(self.population, self.record)

    def _evaluate(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        if kind not in (PASSAGE, RISE):
            return self._tails(ages, levels)
        if kind == PASSAGE:
            step = np.abs(np.nan_to_num(ages, posinf=1.0) - self.entries.time.min())
            step *= _NUDGE if self.population.model.axis == "level" else _CELL_NUDGE / 20
            early, late = (self._tails(ages + side * step, levels) for side in (-1, 1))
        else:
            sign, step = self.population.model.sign, self._level_step(levels)
            early, late = (self._tails(ages, levels + side * sign * step) for side in (1, -1))
        change = log_between(early, late)
        return (change - np.log(2 * np.where(step > 0, step, 1.0))[:, None])[None]

    def _level_step(self, levels: Floats) -> Floats:
        """A step for differences; along the level, it must span some of a cell's own noise."""
        start, grid = self.entries.hindmost(self.population.model.sign), self.population.grid
        assert grid is not None
        come = np.minimum(np.abs(levels - start), np.abs(levels) if grid.positive else np.inf)
        if self.population.model.axis == "time":
            return _NUDGE * come
        cells = np.array([len(grid.cut(start, level)) for level in levels])
        return _CELL_NUDGE * come / np.maximum(cells, 20)

    def _within(self, start: float, level: float) -> float:
        """A crack that reaches the end of its law's range is past every level."""
        law, given = self.population.model.law, self.population.given(0)
        if not law.positive or level < start:
            return float(level)
        return float(min(level, np.max(law.ceiling(np, start, *given))))

    def _tails(self, ages: Floats, levels: Floats) -> Floats:
        timeline, sign = Timeline(self.population, self.history), self.population.model.sign
        shape, found = (len(self), len(ages)), []
        with np.errstate(all="ignore"):
            end = timeline.time_at(np.where(np.isinf(ages), 0.0, np.maximum(ages, 0))[None])
            end = np.broadcast_to(np.where(np.isposinf(ages), np.inf, end), shape).T
        for time, start, weight in zip(*self.entries, strict=True):
            gaps, ahead = end - timeline.time_at(np.array([time])), sign * (levels - start) > 0
            with np.errstate(divide="ignore"):
                passed = np.isposinf(gaps) | ~ahead[:, None]
                tails = np.log([~passed, passed], dtype=float)
            open_ = ~passed & (gaps > 0)
            for level in np.unique(levels[open_.any(axis=1)]):
                asked = (levels == level) & open_.any(axis=1)
                times = np.where(open_[asked], gaps[asked], gaps[open_].min())
                logs = reconcile(
                    self.sums.log_tails(float(start), self._within(start, level), times)
                )
                tails[:, asked] = np.where(open_[asked], logs, tails[:, asked])
            found.append(tails + np.log(weight))
        return log_sum(np.array(found), axis=0)


class RoughCellOutlook(CellOutlook):
    """A new unit under the nearest lognormal rate: quick, and good enough to screen records."""

    @cached_property
    def sums(self) -> LognormalSums:
        return LognormalSums(self.population, None)
