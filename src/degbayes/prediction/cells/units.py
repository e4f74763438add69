"""Simulated units of a model that works in cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.simulate import simulate_batch
from degbayes.parts.cells import cell_table
from degbayes.parts.grid import Grid
from degbayes.posterior.population import Population
from degbayes.prediction.cells.spans import Span
from degbayes.prediction.conditions import Timeline
from degbayes.prediction.increments.running import stack_rows

_UNITS_AT_ONCE = 1000


class CellUnits(NamedTuple):
    """Units with their own ``effects``, and the hidden ``state`` in which each begins, or its law.

    A question cuts the cell in which it ends. The one exception is the level at an age along the
    level, which is read off a path that is straight within each cell.
    """

    timeline: Timeline
    time: Floats
    level: Floats
    effects: Floats
    state: Floats

    @property
    def population(self) -> Population:
        """Each unit's shared values."""
        return self.timeline.population

    @property
    def _grid(self) -> Grid:
        assert self.population.grid is not None
        return self.population.grid

    def lives(self, threshold: float, rng: np.random.Generator) -> Floats:
        """Simulate each unit's age at a threshold; minus infinity if it begins past it."""
        short = self.population.model.sign * (threshold - self.level) > 0
        return np.where(short, self.ages_at(np.array([threshold]), rng), -np.inf)[:, 0]

    def ages_at(self, levels: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the age at which each unit (rows) first reaches levels (columns), in order."""
        sign = self.population.model.sign
        levels = sign * np.maximum(sign * levels, sign * self.level)
        time = self.timeline.time_at(self.time) + self._in_blocks(type(self)._waits, levels, rng)
        with np.errstate(over="ignore"):
            ages = self.timeline.age_at(np.where(np.isinf(time), 0.0, np.maximum(time, 0)))
        return np.where(np.isinf(time), np.inf, ages)

    def levels_at(self, ages: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the level of each unit (rows) at increasing ages (columns)."""
        time_at = self.timeline.time_at
        gaps = time_at(np.maximum(ages, self.time)) - time_at(self.time)
        levels = self._in_blocks(type(self)._levels, np.where(np.isinf(gaps), 0.0, gaps), rng)
        return np.where(np.isinf(gaps), self.population.model.sign * np.inf, levels)

    def _in_blocks(
        self, run: Callable[..., Floats], asked: Floats, rng: np.random.Generator
    ) -> Floats:
        found = []
        for first in range(0, len(self.time), _UNITS_AT_ONCE):
            rows = np.arange(first, min(first + _UNITS_AT_ONCE, len(self.time)))
            timeline = Timeline(self.population.take(rows), self.timeline.history)
            with np.errstate(all="ignore"):
                some = type(self)(timeline, *(part[rows] for part in self[1:]))
                found.append(run(some, asked[rows], rng))
        return np.concatenate(found)

    def _own(self) -> tuple[dict[str, Floats], object]:
        model, (values, reference) = self.population.model, self.population.given(1)
        effects = dict(zip(model.varying, self.effects.T[..., None], strict=True))
        return values | model.own_values(np, values, effects), reference

    def _waits(self, levels: Floats, rng: np.random.Generator) -> Floats:
        model = self.population.model
        if model.axis == "level":
            ends = self.level.min(), levels.max()
            cells = self._grid.cut(*(ends if model.sign > 0 else (self.level.max(), levels.min())))
            edges, places = _merge(cells, self.level, levels, model.sign)
            return np.take_along_axis(self._totals(edges, rng), places, axis=1)
        edges = self._grid.covering(self._grid.farthest(1))
        rises = model.scale.rise(np, self.level, levels, *self._own())
        values, rows = self._own()[0], np.arange(len(rises))[:, None]
        needed, widths = (
            rises / (values["rate"] * values.get("unit_multiplier", 1.0)),
            np.diff(edges),
        )
        multipliers, noise = self._wander(widths[None], rng)
        totals = np.pad(widths * multipliers, [(0, 0), (1, 0)]).cumsum(axis=1)
        cell = (totals[:, None, 1:-1] < needed[..., None]).sum(axis=-1)
        # The last cell ends at the passage, and its noise is that of its own width.
        left, own = needed - totals[rows, cell], noise[:, rows, cell]
        high = np.log(np.where(cell == len(widths) - 1, 1e100, widths[cell]))
        low = high - 400
        for _ in range(60):
            middle = (low + high) / 2
            short = np.exp(middle) * self._lognormal(np.exp(middle), *own)[0] < left
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(left > 0, edges[cell] + np.exp(high), 0.0)

    def _levels(self, gaps: Floats, rng: np.random.Generator) -> Floats:
        model = self.population.model
        if model.axis == "time":
            edges, places = _merge(self._grid.cut(0.0, gaps.max()), 0 * self.level, gaps, 1)
            rises = np.take_along_axis(self._totals(edges, rng), places, axis=1)
            return model.scale.level_after(np, self.level, rises, *self._own())
        far = np.full(self.level.shape, self._grid.farthest(model.sign))
        if model.law.positive and model.sign > 0:
            far = np.minimum(far, model.law.ceiling(np, self.level, *self.population.given(1)))
        cells = self._grid.cut(self.level[(model.sign * self.level).argmin(), 0], far.max())
        edges, _ = _merge(cells, self.level, far, model.sign)
        times = np.maximum.accumulate(self._totals(edges, rng), axis=1)
        ended = 0.0 if model.law.positive and model.sign < 0 else model.sign * np.inf
        return np.where(gaps > times[:, -1:], ended, _read_off(gaps, times, edges))

    def _totals(self, edges: Floats, rng: np.random.Generator) -> Floats:
        """The running clock time along the level, or the running rise along time, at each edge."""
        model, widths = self.population.model, np.abs(np.diff(edges))
        if model.axis == "level":
            span = Span.between(self.population, edges)
            sizes = np.exp(span.log_times - np.vecmat(self.effects, span.slopes))
        else:
            values = self._own()[0]
            sizes = widths * values["rate"] * values.get("unit_multiplier", 1.0)
        each = np.where(widths > 0, sizes * self._multipliers(widths, rng), 0.0)
        return np.pad(each, [(0, 0), (1, 0)]).cumsum(axis=1)

    def _multipliers(self, widths: Floats, rng: np.random.Generator) -> Floats:
        model, values = self.population.model, self.population.given(1)[0]
        if model.environment.markov:
            table = stack_rows([0.0, widths, 0.0, 1.0, 1.0, values["sigma"]])
            generator, speeds, _ = self.population.chain
            run = np.full(len(table), np.inf), generator, speeds, self.state
            totals = simulate_batch(model.process.kernels, rng, False, table, *run)
            return np.diff(totals, prepend=0.0) / widths

        return self._wander(widths, rng)[0]

    def _wander(self, widths: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A lognormal rate's multipliers, and each cell's first state and two normal draws."""
        noise = rng.standard_normal((3, len(self.state), widths.shape[1]))
        multipliers, state = np.empty(noise.shape[1:]), self.state[:, None]
        for c in range(widths.shape[1]):
            noise[0, :, c : c + 1] = state
            multipliers[:, c : c + 1], state = self._lognormal(
                widths[:, c : c + 1], *noise[..., c : c + 1]
            )
        return multipliers, noise

    def _lognormal(
        self, width: Floats, state: Floats, step: Floats, own: Floats
    ) -> tuple[Floats, Floats]:
        """The multiplier over a width, and the state at its end."""
        scatter = self.population.model.environment.scatter(np, self.population.given(1)[0])
        (decay, renewal, loading, noise, cross), whole = cell_table(np, scatter, width)
        shared = np.nan_to_num(cross / np.sqrt(renewal))
        log = loading * state + shared * step + np.sqrt(np.fmax(noise - shared**2, 0)) * own
        return np.exp(log - whole / 2), decay * state + np.sqrt(renewal) * step


def _merge(cells: Floats, start: Floats, stops: Floats, sign: int) -> tuple[Floats, Integers]:
    """Each row's edges from its start to its last stop, cut at its stops; and where those are."""
    inner = np.clip(sign * cells, sign * start, sign * stops[:, -1:])
    points = np.hstack([inner, sign * stops])
    order = np.argsort(points, axis=1, kind="stable")
    return sign * np.take_along_axis(points, order, axis=1), order.argsort(axis=1)[:, len(cells) :]


def _read_off(x: Floats, knots: Floats, heights: Floats) -> Floats:
    return np.array([np.interp(*row) for row in zip(x, knots, heights, strict=True)])
