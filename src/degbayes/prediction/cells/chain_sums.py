"""The chance of reaching a level in time, when the randomness runs along the level.

Given a unit's effects, the time is a weighted sum with a known transform. Nearly all that the
effects do to it lies along one direction. For a new unit that gets a trapezoid rule, and the others
are sampled; for one with a record, weighted guesses are thinned along it. Each draw has its own
points, so their errors average out.
"""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from degbayes.errors import ApproximationWarning, ComputationError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.parts.layout import Layout
from degbayes.posterior.population import Population
from degbayes.prediction.cells.chain_records import Chained, guesses_for
from degbayes.prediction.cells.fourier import FAINT, MAX_TERMS, Series, Sums
from degbayes.prediction.cells.lognormal_records import effect_covariance
from degbayes.prediction.cells.spans import Span
from degbayes.prediction.numerics import choose, in_threads, log_sum, normalised
from degbayes.prediction.points import (
    lattice_points,
    thin_points,
)

_REACH, _SPACING = 8.5, 1.5
_MAX_POINTS, _SPARE_POINTS = 96, 2048
_KEPT_GUESSES = 16
_SUMS_AT_ONCE = 256
_EXACT_ROWS = 48


class _Table(NamedTuple):
    sums: Sums
    series: Series | None
    log_weight: Floats


@dataclass(frozen=True, eq=False)
class ChainSums:
    """One unit's future in each draw, given its record if it has one."""

    population: Population
    record: Layout | None
    _kept: dict[Any, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def _guesses(self) -> tuple[Floats, ...] | None:
        """Given a record: effects, their log weights and the state's law, by draw and guess."""
        if self.record is None or len(self.record) == 0:
            return None
        count, rng = guesses_for(self.population, self.record), np.random.default_rng(0)
        found = [each.sample(count, rng)[:3] for each in Chained.each(self.population, self.record)]
        effects, log_weight, beliefs = (np.array(x)[:, :, 0] for x in zip(*found, strict=True))
        return effects, normalised(log_weight), beliefs

    @cached_property
    def _root(self) -> Floats:
        return np.linalg.cholesky(effect_covariance(self.population))

    def draw(self, draws: Integers, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the unit's effects and the law of its state, under each of the given draws."""
        if self._guesses is None:
            root = self._root[draws]
            effects = np.matvec(root, rng.standard_normal(root.shape[:2]))
            return effects, self.population.chain[2][draws]
        effects, log_weight, beliefs = self._guesses
        point = choose(log_weight, draws, rng)
        return effects[draws, point], beliefs[draws, point]

    def log_tails(self, start: float, level: float, times: Floats) -> Floats:
        """Log chances of not, and of, having come from ``start`` to ``level``.

        ``times`` are finite clock times above 0, by question and draw.
        """
        if ("table", start) not in self._kept or self._kept["table", start][0] != level:
            self._kept["table", start] = level, self._table(start, level)
        table = self._kept["table", start][1]
        points = table.log_weight.shape[1]
        found = np.empty((2, *times.shape))
        for q, time in enumerate(times.repeat(points, axis=1)):
            tails = (
                table.series.log_tails(time) if table.series else table.sums.log_tails_as_one(time)
            )
            for side, logs in enumerate(tails if table.series else ()):
                _refine(table, logs, time, upper=side == 0)
            found[:, q] = log_sum(tails.reshape(2, -1, points) + table.log_weight)
        return found

    def _table(self, start: float, level: float) -> _Table:
        population = self.population
        assert population.grid is not None
        span = Span.between(population, population.grid.cut(start, level))
        shares = softmax(span.log_times, axis=1)
        # The width over which equal cells would scatter as much as these do.
        length = 1 / (shares**2 / span.widths).sum(axis=1)
        spells = population.model.environment.exposure_variance(np, length, population.values)
        scatter = np.sqrt(spells + population.values["sigma"] ** 2 * length) / length

        gradient = np.matvec(span.slopes, shares)
        if self._guesses is None:
            z, log_weight = self._points(np.vecmat(gradient, self._root), scatter)
            effects = np.matvec(self._root[:, None], z)
            beliefs = population.chain[2][:, None].repeat(z.shape[1], axis=1)
        else:
            effects, log_weight, beliefs = self._guesses
            size = min(log_weight.shape[1], max(_KEPT_GUESSES, _SPARE_POINTS // len(effects)))
            key, rng = np.matvec(effects, gradient), np.random.default_rng(0)
            kept, log_weight = thin_points(log_weight, key, size, rng)
            effects, beliefs = (
                np.take_along_axis(x, kept[..., None], 1) for x in (effects, beliefs)
            )
        logs = np.clip(span.log_times[:, None] - effects @ span.slopes, -300, 300)
        times, draws = (
            np.exp(logs).reshape(-1, len(span.widths)),
            np.arange(len(logs)).repeat(logs.shape[1]),
        )
        columns = draws, times / span.widths, beliefs.reshape(len(draws), -1)
        sums = Sums(population, span.widths, *columns, times.sum(axis=1) * scatter[draws])

        blocks = np.array_split(np.arange(len(draws)), -(-len(draws) // _SUMS_AT_ONCE))
        parts = in_threads(sums.series, blocks)
        # The terms that a series leaves out can add up to many times its last one.
        error = MAX_TERMS * np.max([part.error.max() for part in parts])
        if np.isnan(error):
            raise ComputationError(
                f"Under {population.model.label} the time to the level {level:g} has no law. Check "
                "that the growth law holds that far."
            )
        if error > FAINT and sums.even:
            return _Table(sums, None, normalised(log_weight))
        if error > FAINT:
            warnings.warn(
                f"Under {population.model.label} the time to this level has sharp features, so "
                f"probabilities below about {min(10 * error, 0.5):.0e} are not resolved.",
                ApproximationWarning,
                stacklevel=2,
            )
        longest = max(part.terms.shape[1] for part in parts)
        parts = [
            p._replace(terms=np.pad(p.terms, [(0, 0), (0, longest - p.terms.shape[1])]))
            for p in parts
        ]
        return _Table(
            sums, Series(*map(np.concatenate, zip(*parts, strict=True))), normalised(log_weight)
        )

    def _points(self, gradient: Floats, scatter: Floats) -> tuple[Floats, Floats]:
        """Weighted standard normal points by draw, close together along the log time's gradient."""
        draws, size = gradient.shape
        if size == 0:
            return np.zeros((draws, 1, 0)), np.zeros((draws, 1))
        spread = np.linalg.norm(gradient, axis=1)
        needed = 2 * _REACH / _SPACING * np.hypot(1, np.median(spread / scatter))
        # One count for all questions keeps the answers smooth in the level.
        count = self._kept.setdefault(
            "count", int(max(min(needed, _MAX_POINTS), _SPARE_POINTS / draws))
        )
        rng = np.random.default_rng(0)
        along = _REACH * (2 * (np.arange(count) + rng.random((draws, 1))) / count - 1)
        others = ndtri(lattice_points(rng, draws, count, size - 1))
        z = np.stack([along, *others], axis=-1)
        # A reflection takes the first axis to the gradient.
        normal = gradient / np.maximum(spread, 1e-300)[:, None]
        normal[:, 0] += np.where(normal[:, 0] < 0, -1, 1)
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        return z - 2 * np.matvec(z, normal)[..., None] * normal[:, None], -(along**2) / 2


def _refine(table: _Table, logs: Floats, time: Floats, upper: bool) -> None:
    """Where faint tails carry the mean, find the greatest exactly, and correct the rest by them."""
    weighted, faint = logs + table.log_weight.ravel(), logs <= np.log(FAINT)
    if not faint.any() or log_sum(weighted[faint]) < log_sum(weighted) - 7:
        return
    rows = np.flatnonzero(faint)[np.argsort(-weighted[faint])[:_EXACT_ROWS]]
    change = table.sums.far_tail(rows, time[rows], upper) - logs[rows]
    if len(found := rows[np.isfinite(change)]):
        exact = logs[found] + change[np.isfinite(change)]
        logs[faint] += log_sum(exact - logs[found] + weighted[found]) - log_sum(weighted[found])
        logs[found] = exact
