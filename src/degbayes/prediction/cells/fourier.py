"""The law of a weighted sum of a process's increments over cells, by inverting its transform.

One Fourier series serves every question about the bulk, to an absolute error near 1e-14.
Chernoff's bound sets its period. Further out, a tail is inverted through its own saddle point.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from degbayes.kernels.cells.transform import log_transforms
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.exposure import Complexes
from degbayes.kernels.process import ABOVE
from degbayes.posterior.population import Population
from degbayes.prediction.exposure.inversion import invert
from degbayes.prediction.exposure.outcomes import Outcomes
from degbayes.prediction.exposure.uniformisation import Horizons

_TILTS = np.array([-16.0, -8, -4, -1.5, 1.5, 4, 8, 16])
_LOG_OUTSIDE = 35.0
_FIRST_TERMS, MAX_TERMS = 28, 448
_TRANSFORMS_AT_ONCE = 256
_TOLERANCE, _EVEN = 1e-14, 1.05
#: Below this, a tail from the series has fewer than three correct digits.
FAINT = 1e-11


class Series(NamedTuple):
    """For each sum: its range, its series, and its log transform at a few real tilts."""

    low: Floats
    high: Floats
    terms: Complexes
    tilts: Floats
    log_moments: Floats

    @property
    def error(self) -> Floats:
        """The size of each series' last terms."""
        return np.abs(self.terms[:, -4:]).max(axis=1)

    def log_tails(self, x: Floats) -> Floats:
        """Log chances that each sum is above, and below, its ``x``; faint ones only roughly."""
        turns = np.exp(-2j * np.pi * (x - self.low) / (self.high - self.low))
        total = np.zeros(len(x), dtype=complex)
        for term in self.terms.T[::-1]:
            total = total * turns + term
        swing = (total * np.exp(-1j * np.pi * (x - self.low) / (self.high - self.low))).imag
        tails = np.clip(0.5 + np.array([swing, -swing]), 0, 1)
        tails[:, x <= self.low], tails[:, x >= self.high] = [[1.0], [0.0]], [[0.0], [1.0]]
        bounds = self.log_moments - self.tilts * x[:, None]
        bounds = np.array([np.fmin.reduce(b, axis=1) for b in np.hsplit(bounds, 2)[::-1]])
        # A normal tail lies this far below its bound.
        rough = np.fmin(bounds - 0.5 * np.log1p(4 * np.pi * np.abs(bounds)), np.log(FAINT))
        return np.where(tails > FAINT, np.log(np.maximum(tails, FAINT)), rough)


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums of ``weights[i, c]`` times the increment over cell ``c``, from the law ``beliefs[i]``.

    Sum ``i`` belongs to draw ``draws[i]``, and ``scale[i]`` is roughly its standard deviation.
    """

    population: Population
    widths: Floats
    draws: Integers
    weights: Floats
    beliefs: Floats
    scale: Floats

    def log_transform(self, rows: Integers, tilts: Complexes) -> Complexes:
        """Return ``log E[exp(tilt * sum)]`` for some sums, at a row of tilts for each."""
        population, out = self.population, np.empty(tilts.size, dtype=complex)
        (generator, speeds, _), flat = population.chain, tilts.T.ravel()
        for first in range(0, len(flat), _TRANSFORMS_AT_ONCE):
            some = np.arange(first, min(first + _TRANSFORMS_AT_ONCE, len(flat)))
            own = rows[some % len(rows)]
            draws, each = self.draws[own], flat[some, None] * self.weights[own]
            with np.errstate(all="ignore"):
                each = population.model.process.cumulant(
                    each, 1.0, population.values["sigma"][draws, None]
                )
            out[some] = log_transforms(
                each.astype(complex, copy=False),
                self.widths,
                generator,
                speeds,
                draws,
                self.beliefs[own],
            )
        return out.reshape(-1, len(rows)).T

    def _highest_tilt(self, rows: Integers) -> Floats:
        sigma = self.population.values["sigma"][self.draws[rows]]
        heaviest = self.weights[rows].max(axis=1)
        return self.population.model.process.highest_tilt(1.0, sigma) / heaviest

    def series(self, rows: Integers) -> Series:
        """The series of some sums, each as long as it needs."""
        shares = np.minimum(_TILTS / _TILTS[-2], 1.0) * np.where(_TILTS[-2] < _TILTS, 0.95, 0.8)
        tilts = np.minimum(
            _TILTS / self.scale[rows, None], np.abs(shares) * self._highest_tilt(rows)[:, None]
        )
        logs = self.log_transform(rows, tilts).real
        below, above = np.hsplit((logs + _LOG_OUTSIDE) / tilts, 2)
        low, high = np.fmax.reduce(below, axis=1), np.fmin.reduce(above, axis=1)
        low = np.maximum(low, 0.0) if self.population.model.process.monotone else low

        series = Series(low, high, np.empty((len(rows), 0), dtype=complex), tilts, logs)
        pending, count = np.arange(len(rows)), _FIRST_TERMS
        while len(pending) and (done := series.terms.shape[1]) < MAX_TERMS:
            order = np.arange(done, min(done + count, MAX_TERMS)) + 0.5
            frequency = 2j * np.pi * order / (high - low)[pending, None]
            terms = np.zeros((len(rows), len(order)), dtype=complex)
            shifted = self.log_transform(rows[pending], frequency) - frequency * low[pending, None]
            terms[pending] = np.exp(shifted) / (np.pi * order)
            series = series._replace(terms=np.hstack([series.terms, terms]))
            pending, count = np.flatnonzero(series.error > _TOLERANCE), series.terms.shape[1] // 4
        return series

    @property
    def even(self) -> bool:
        """Whether each sum weighs its cells nearly alike, and so is one increment."""
        return bool((self.weights.max(axis=1) < _EVEN * self.weights.min(axis=1)).all())

    def log_tails_as_one(self, x: Floats) -> Floats:
        """Like :meth:`Series.log_tails`, for :attr:`even` sums, however sharp they are."""
        width, population = np.full(len(x), self.widths.sum()), self.population
        plain = population.having(rate=np.ones(len(population)))
        rise = x * width / (self.weights @ self.widths)
        outcomes = Outcomes(plain, Horizons(self.draws, self.beliefs, width), rise, np.ones(len(x)))
        return outcomes.log_tails(ABOVE)[::-1]

    def far_tail(self, rows: Integers, x: Floats, upper: bool) -> Floats:
        """The log chance that each of some sums is above, or below, ``x``; NaN if that fails."""
        limit = self._highest_tilt(rows) if upper else np.full(len(rows), -np.inf)
        return invert(
            lambda at, tilt: self.log_transform(rows[at], tilt) - tilt * x[at, None],
            lambda _, tilt: 1 / tilt,
            limit,
            3 * self.scale[rows],
        )
