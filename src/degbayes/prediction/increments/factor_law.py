"""The law of a unit's log factor as a smooth function, for paths that barely scatter."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr

from degbayes.kernels.compiling import Floats
from degbayes.kernels.special import LOG_SQRT_2PI
from degbayes.parts.layout import Layout
from degbayes.posterior.population import Population
from degbayes.prediction.increments.factor_grid import unit_grid
from degbayes.prediction.numerics import log_sum, probit

_REACH, _REFINEMENT = 14.0, 2.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A cubic through the points -1, 0, 1 and 2, at the nodes of the cell from 0 to 1.
_CUBIC = np.vander((1 + _NODES) / 2, 4) @ np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], 4))


class FactorLaw(NamedTuple):
    """For each draw (rows), the law's probit and its slope, at evenly spaced log factors.

    The probit of a normal law is a straight line, and that of any law here is nearly one. So a
    cubic interpolates it closely, and beyond the table it runs straight on.
    """

    first: Floats
    spacing: Floats
    probits: Floats
    slopes: Floats

    @classmethod
    def of(cls, population: Population, record: Layout | None) -> Self:
        """Condition on a record, or on nothing."""
        if record is None or record.empty:
            spread = population.values["unit_spread"]
            line = np.ones((len(spread), 2))
            return cls(population.values.get("log_factor", 0 * spread), spread, line * [0, 1], line)

        grid = unit_grid(population, record, _REACH, refinement=_REFINEMENT)
        points, logs = np.log(grid.multiplier[:, :2]), np.maximum(grid.log_weight, -400.0)
        windows = np.lib.stride_tricks.sliding_window_view(logs, 4, axis=1)
        inside = np.minimum(windows @ _CUBIC.T, windows.max(axis=-1, keepdims=True) + 0.1)
        cells = log_sum(inside + np.log(_WEIGHTS / 2))
        beyond = logs[:, [1, -2]] - np.log(np.maximum(logs[:, [2, -3]] - logs[:, [0, -1]], 0.2) / 2)
        below = np.logaddexp.accumulate(np.hstack([beyond[:, :1], cells]), axis=1)
        above = np.logaddexp.accumulate(np.hstack([beyond[:, 1:], cells[:, ::-1]]), axis=1)[:, ::-1]
        total = np.logaddexp(below[:, :1], above[:, :1])
        probits = probit(np.array([above, below]) - total)
        slopes = np.exp(logs[:, 1:-1] - total + probits**2 / 2 + LOG_SQRT_2PI)
        # Slopes that outrun the table's own rise would make the cubic turn back.
        rises = np.pad(np.diff(probits), ((0, 0), (1, 1)), mode="edge")
        slopes = np.clip(slopes, 1e-6, 3 * np.minimum(rises[:, 1:], rises[:, :-1]) + 1e-6)
        return cls(points[:, 1], points[:, 1] - points[:, 0], probits, slopes)

    @property
    def width(self) -> Floats:
        """Roughly the law's standard deviation."""
        middle = np.abs(self.probits).argmin(axis=1)
        return self.spacing / self.slopes[np.arange(len(middle)), middle]

    def _probit(self, at: Floats) -> tuple[Floats, Floats]:
        """The probit and its derivative; the first axis of ``at`` counts the draws."""
        row = np.arange(len(self.first)).reshape(-1, *[1] * (at.ndim - 1))
        x = (at - self.first[row]) / self.spacing[row]
        if self.probits.shape[1] == 2:
            return x, 1 / self.spacing[row]
        inside = np.clip(x, 0, self.probits.shape[1] - 1)
        cell = np.minimum(inside.astype(int), self.probits.shape[1] - 2)
        t, low = inside - cell, self.probits[row, cell]
        left, right = self.slopes[row, cell], self.slopes[row, cell + 1]
        rise = self.probits[row, cell + 1] - low
        square, cube = 3 * rise - 2 * left - right, left + right - 2 * rise
        slope = np.maximum(left + t * (2 * square + 3 * t * cube), 1e-9)
        cubic = low + t * (left + t * (square + t * cube))
        return cubic + slope * (x - inside), slope / self.spacing[row]

    def log_tails(self, at: Floats) -> Floats:
        """Log probabilities of a log factor below, and above, ``at``."""
        z = self._probit(at)[0]
        return log_ndtr(np.array([z, -z]))

    def log_density(self, at: Floats) -> Floats:
        """Log density of the log factor."""
        z, slope = self._probit(at)
        return np.log(slope) - z**2 / 2 - LOG_SQRT_2PI

    def draw(self, rows: np.ndarray, rng: np.random.Generator) -> Floats:
        """Draw a log factor in each of the given rows."""
        own, z = type(self)(*(part[rows] for part in self)), rng.standard_normal(len(rows))
        at = own.first + own.spacing * np.abs(own.probits - z[:, None]).argmin(axis=1)
        for _ in range(4):
            found, slope = own._probit(at)
            at = at + (z - found) / slope
        return at
