"""The chance of reaching a level in time, under a lognormal rate."""

import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import log_ndtr

from degbayes.errors import ApproximationWarning
from degbayes.kernels.cells.sums import balance_points
from degbayes.kernels.compiling import Floats, Integers
from degbayes.parts.cells import cell_table
from degbayes.parts.layout import Layout
from degbayes.parts.whitening import stacked
from degbayes.posterior.population import Population
from degbayes.prediction.cells.lognormal_records import normal_state
from degbayes.prediction.cells.spans import Span
from degbayes.prediction.numerics import in_threads, log_sum

_POOL, _FEWEST_PAIRS, _ALL_PAIRS = 2048, 4, 2048
_DRAWS_AT_ONCE = 100
_LAW_CELLS = 32
_LOG_NEGLIGIBLE, _ROUGH = -30.0, 0.12


@lru_cache(maxsize=2)
def _normals(length: int) -> Floats:
    """The same samples for every question, so that answers vary smoothly."""
    return np.ascontiguousarray(np.random.default_rng(0).standard_normal((length, _POOL)).T)


@dataclass(frozen=True, eq=False)
class LognormalSums:
    """One unit's future in each draw, given its record if it has one."""

    population: Population
    record: Layout | None

    @cached_property
    def _state(self) -> tuple[Floats, Floats]:
        return normal_state(self.population, self.record)

    def draw(self, draws: Integers, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the unit's effects and its state, under each of the given draws."""
        mean, root = (part[draws] for part in self._state)
        drawn = mean + np.matvec(root, rng.standard_normal(mean.shape))
        return drawn[:, :-1], drawn[:, -1]

    def log_tails(self, start: float, level: float, times: Floats) -> Floats:
        """Log chances of not, and of, having come from ``start`` to ``level``.

        ``times`` are finite clock times above 0, by question and draw.
        """
        population, model = self.population, self.population.model
        assert population.grid is not None
        if model.axis == "level":
            span = Span.between(population, population.grid.cut(start, level))
            path, whole = self._table(span.widths, -span.slopes)
            still = np.zeros((*span.slopes.shape[:2], 1))
            sizes = (np.column_stack([span.log_times - whole / 2, np.log(t)]) for t in times)
            return np.stack([self._tails(path, each, still) for each in sizes], axis=1)[::-1]

        on_rate = np.array([name == "rate" for name in model.varying], dtype=float)[:, None]
        spacing = np.geomspace if model.law.positive else np.linspace
        span = Span.between(population, spacing(start, level, 2 if on_rate.all() else _LAW_CELLS))
        found = []
        for time in times:
            widths = np.diff(np.minimum(population.grid.covering(time.max()), time[:, None]))
            # Cells past a draw's horizon have no size, and any width serves for their rows.
            path, whole = self._table(np.where(widths > 0, widths, 1.0), on_rate[None])
            with np.errstate(divide="ignore"):
                logs = np.hstack([np.log(widths) - whole / 2, span.log_times])
            found.append(self._tails(path, logs, span.slopes * (on_rate - 1)))
        return np.stack(found, axis=1)

    def _table(self, widths: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        population = self.population
        scatter = population.model.environment.scatter(np, population.given(1)[0])
        rows, whole = cell_table(np, scatter, widths)
        return stacked([*rows, *slopes.swapaxes(0, 1)], len(population), widths.shape[-1]), whole

    def _tails(self, cells: Floats, log_sizes: Floats, slopes: Floats) -> Floats:
        """Log chances that the path's sum is the smaller, and that it is the greater."""
        draws, arrays = len(cells), (cells, log_sizes, slopes, *self._state)
        pairs = max(_FEWEST_PAIRS, _ALL_PAIRS // draws)
        normals = _normals(512 * (1 + (2 * cells.shape[2] + cells.shape[1]) // 512))

        def solve(first: int) -> Floats:
            a, b, c, d, e = (np.array(x[first : first + _DRAWS_AT_ONCE], order="C") for x in arrays)
            return balance_points(a, b, c, d, e, normals, first * pairs, pairs)

        z = np.concatenate(in_threads(solve, range(0, draws, _DRAWS_AT_ONCE)))
        logs = log_ndtr(np.array([z, -z]))
        _check_spread(logs[int(np.median(z) > 0)], pairs)
        return log_sum(logs) - np.log(2 * pairs)


def _check_spread(logs: Floats, pairs: int) -> None:
    """Warn if a tail comes from single large cells, which few of any draw's samples hold."""
    total = log_sum(logs)
    if total.max() - np.log(2 * pairs) < _LOG_NEGLIGIBLE:
        return
    share = np.exp(total - log_sum(total))
    effective = np.exp(2 * total - log_sum(2 * logs))
    if np.nansum(share**2 * (1 / effective - 0.5 / pairs)) > _ROUGH**2:
        warnings.warn(
            "This far into the tail of a lognormal rate, a few noisy steps carry the probability, "
            "and few samples hold them. It may be wrong by a large factor.",
            ApproximationWarning,
            stacklevel=2,
        )
