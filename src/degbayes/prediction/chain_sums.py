"""The chance of reaching a level in time, when the randomness runs along the level.

Given a unit's effects, the time is a weighted sum with a known transform. Nearly all that the
effects do to it lies along one direction, which gets a trapezoid rule; the others are sampled.
Each draw shifts the rule anew, so its errors average out.
"""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from degbayes.errors import ApproximationWarning
from degbayes.kernels.compiling import Floats, Integers
from degbayes.parts.layout import Layout
from degbayes.posterior.population import Population
from degbayes.prediction import importance
from degbayes.prediction.cell_records import Chained, effect_covariance, guesses_for
from degbayes.prediction.cell_spans import Span
from degbayes.prediction.fourier import FAINT, Series, Sums
from degbayes.prediction.numerics import choose, in_threads, log_sum, normalised

_REACH, _SPACING = 8.5, 1.5
_MAX_POINTS, _SPARE_POINTS = 96, 2048
_SUMS_AT_ONCE = 256
_EXACT_ROWS = 48
_COARSE = 1e-6


class _Table(NamedTuple):
    sums: Sums
    series: Series
    log_weight: Floats


@dataclass(frozen=True, eq=False)
class ChainSums:
    """One unit's future in each draw, given its record if it has one."""

    population: Population
    record: Layout | None
    _kept: dict[Any, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def _records(self) -> list[Chained]:
        if self.record is None or len(self.record) == 0:
            return []
        return list(Chained.each(self.population, self.record))

    @cached_property
    def _normal(self) -> tuple[Floats, Floats]:
        """The mean and the root of a normal law that is, or is near, that of the effects."""
        if self._records:
            modes, roots = zip(*((r.mode[0], r.root[0]) for r in self._records), strict=True)
            return np.array(modes), np.array(roots)
        root = np.linalg.cholesky(effect_covariance(self.population))
        return np.zeros(root.shape[:2]), root

    def draw(self, draws: Integers, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the unit's effects and the law of its state, under each of the given draws."""
        if not self._records:
            root = self._normal[1][draws]
            effects = np.matvec(root, rng.standard_normal(root.shape[:2]))
            return effects, self.population.chain[2][draws]
        guesses = guesses_for(self.population, self._records[0].layout)
        found = [records.sample(guesses, rng)[:3] for records in self._records]
        effects, log_weight, beliefs = (np.array(x)[:, :, 0] for x in zip(*found, strict=True))
        point = choose(normalised(log_weight), draws, rng)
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
            tails = table.series.log_tails(time)
            for side, logs in enumerate(tails):
                _refine(table, logs, time, upper=side == 0)
            found[:, q] = log_sum(tails.reshape(2, -1, points) + table.log_weight)
        return found

    def _table(self, start: float, level: float) -> _Table:
        population, (mode, root) = self.population, self._normal
        assert population.grid is not None
        span = Span.between(population, population.grid.cut(start, level))
        shares = softmax(span.log_times - np.vecmat(mode, span.slopes), axis=1)
        # The width over which equal cells would scatter as much as these do.
        length = 1 / (shares**2 / span.widths).sum(axis=1)
        spells = population.model.environment.exposure_variance(np, length, population.values)
        scatter = np.sqrt(spells + population.values["sigma"] ** 2 * length) / length

        z, log_weight = self._points(np.vecmat(np.matvec(span.slopes, shares), root), scatter)
        beliefs = np.broadcast_to(
            population.chain[2][:, None], (*z.shape[:2], population.chain[2].shape[1])
        )
        if self._records:
            weighed = [r.weigh(own[:, None]) for r, own in zip(self._records, z, strict=True)]
            log_weight = log_weight + np.array([each.log_weight[:, 0] for each in weighed])
            beliefs = np.array([each.beliefs[:, 0] for each in weighed])
            beliefs = np.where(np.isfinite(log_weight)[..., None], beliefs, 1 / beliefs.shape[-1])
        effects = mode[:, None] + np.matvec(root[:, None], z)
        logs = np.clip(span.log_times[:, None] - effects @ span.slopes, -300, 300)
        times, draws = (
            np.exp(logs).reshape(-1, len(span.widths)),
            np.arange(len(z)).repeat(z.shape[1]),
        )
        columns = draws, times / span.widths, beliefs.reshape(len(draws), -1)
        sums = Sums(population, span.widths, *columns, times.sum(axis=1) * scatter[draws])

        blocks = np.array_split(np.arange(len(draws)), -(-len(draws) // _SUMS_AT_ONCE))
        parts = in_threads(sums.series, blocks)
        if max(part.error.max() for part in parts) > _COARSE:
            warnings.warn(
                f"Under {population.model.label} the time to this level has sharp peaks, which the "
                "forecast smooths over a few thousandths of its range.",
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
        others = ndtri(importance.lattice_points(rng, draws, count, size - 1))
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
