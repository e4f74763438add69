"""The law of one step's outcome, averaged over the hidden environment."""

from dataclasses import dataclass

import numpy as np

from degbayes.kernels import exposure
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.exposure import Complexes
from degbayes.kernels.process import (
    ABOVE,
    BELOW,
    NOT_PASSED,
    PASSAGE,
    PASSED,
    RISE,
    ProcessKernels,
    log_tail_pairs,
    log_terms,
)
from degbayes.posterior.population import Population
from degbayes.prediction.exposure.inversion import Transform, invert, invert_bent
from degbayes.prediction.exposure.race import Needed, log_race
from degbayes.prediction.exposure.uniformisation import Horizons, log_expectation, table_entries
from degbayes.prediction.numerics import log_difference, reconcile, slices

_INVERT_FROM_TICKS = 50
_ROWS_AT_ONCE = 1024
_SMALL_TABLE = 5e6
# Below this squared ratio of the rise to its own scatter, a transform dies away slowly.
_NOISY = 10
_COMPLEMENT = {PASSED: NOT_PASSED, ABOVE: BELOW}


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Rows that each ask about a ``rise`` within a horizon, for a unit with a known factor."""

    population: Population
    horizons: Horizons
    rise: Floats
    multiplier: Floats

    def log_tails(self, kind: int) -> Floats:
        """Log probabilities that ``kind`` (PASSED or ABOVE) has not happened, and that it has."""
        tails = log_tail_pairs(self._kernels, kind, *self._at_speed(slice(None), 1.0))
        rows = self._uncertain(kind)
        if len(rows):
            early, questions = self._is_early(rows), (_COMPLEMENT[kind], kind)
            tails[:, rows] = 0.0
            for side, some in enumerate((rows[~early], rows[early])):
                tails[side, some] = self._average(questions[side], some)
                # In a skewed law the far side of the mean can be the likely one.
                likely = some[tails[side, some] > np.log(0.9)]
                tails[1 - side, likely] = self._average(questions[1 - side], likely)
            tails[:, rows] = reconcile(tails[:, rows])
        return tails

    def log_density(self, kind: int) -> Floats:
        """Log density of the rise (RISE), or of the clock time of passage (PASSAGE)."""
        density = log_terms(self._kernels, kind, *self._at_speed(slice(None), 1.0))
        rows = self._uncertain(kind)
        density[rows] = self._average(kind, rows)
        return density + np.log(self.multiplier) if kind == PASSAGE else density

    def stopped(self, kind: int, barrier: Floats) -> Floats:
        """The tails (ABOVE) or density (RISE) of a continuous path that stops at ``barrier``.

        By reflection, paths that touch the barrier and come back are a weighted image of the
        free ones, whatever the exposure.
        """
        free = self.log_tails(kind) if kind == ABOVE else self.log_density(kind)[None]
        rate, sigma = self._process_values(slice(None))
        for side in (1, -1):
            rows = np.flatnonzero(np.isfinite(barrier) & (side * barrier > 0))
            rise = self.rise[rows] - 2 * barrier[rows]
            image = Outcomes(self.population, self.horizons.take(rows), rise, self.multiplier[rows])
            weight = 2 * rate[rows] * barrier[rows] / sigma[rows] ** 2
            if kind == RISE:
                free[0, rows] = log_difference(free[0, rows], weight + image.log_density(RISE))
                continue
            inner = int(side < 0)
            returned = weight + image.log_tails(ABOVE)[inner]
            free[inner, rows] = log_difference(free[inner, rows], returned)
            free[1 - inner, rows] = np.logaddexp(free[1 - inner, rows], returned)
        return free

    @property
    def _kernels(self) -> ProcessKernels:
        return self.population.model.process.kernels

    def _process_values(self, rows: Integers | slice) -> tuple[Floats, Floats]:
        draw = self.horizons.draw[rows]
        return self.population.values["rate"][draw], self.population.values["sigma"][draw]

    def _at_speed(
        self, rows: Integers | slice, speed: Floats | float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The kernels' arguments, were the environment's mean speed known."""
        amount = self.horizons.length[rows] * self.multiplier[rows] * speed
        return self.rise[rows], amount, *self._process_values(rows)

    def _step_speed(self, rows: Integers) -> Floats:
        """The mean speed at which the expected rise is the one asked about."""
        rise, amount, rate, _ = self._at_speed(rows, 1.0)
        return rise / (rate * amount)

    def _is_long(self, rows: Integers) -> np.ndarray:
        return self.horizons.take(rows).mean_ticks(self.population.chain[0]) > _INVERT_FROM_TICKS

    def _is_early(self, rows: Integers) -> np.ndarray:
        """Whether the rise asked about is beyond the mean one; only roughly, over few jumps."""
        (generator, speeds, _), own = self.population.chain, self.horizons.take(rows)
        mean_speed = (speeds[own.draw] * own.belief).sum(axis=1)
        if len(long := np.flatnonzero(self._is_long(rows))):
            own = own.take(long)
            nudge = 1e-6 / (speeds[own.draw, -1] * own.length)
            tilts = 1j * nudge[:, None]
            logs = exposure.log_transform(generator, speeds, np.ones_like(speeds), *own, tilts)
            mean_speed[long] = logs[:, 0].imag / (nudge * own.length)
        return self._step_speed(rows) > mean_speed

    def _uncertain(self, kind: int) -> Integers:
        """The rows whose answer depends on the environment."""
        model, length = self.population.model, self.horizons.length
        if model.environment.steady:
            return np.arange(0)
        signed = kind in (ABOVE, RISE) and not model.process.monotone
        possible = np.isfinite(self.rise) & (signed | (self.rise > 0))
        return np.flatnonzero(possible & (length > 0) & np.isfinite(length))

    def _average(self, kind: int, rows: Integers) -> Floats:
        result = np.full(len(rows), np.nan)
        (generator, speeds, _), long = self.population.chain, self._is_long(rows)
        rise, _, rate, sigma = self._at_speed(rows, 1.0)
        noisy = np.abs(rise * rate) < _NOISY * sigma**2
        ticks = self.horizons.take(rows).mean_ticks(generator)
        large = table_entries(ticks, speeds.shape[1]) > _SMALL_TABLE
        races = kind in (PASSED, NOT_PASSED) or (
            kind in (ABOVE, BELOW) and self.population.model.process.monotone
        )
        methods = (
            (self.by_bent_inversion, long & noisy),
            (self.by_inversion, long),
            (self.by_bent_inversion, long & ~noisy),
            (self.by_race, large & races),
            (self.by_uniformisation, True),
        )
        for method, suits in methods:
            pending = np.flatnonzero(np.isnan(result) & suits)
            for block in slices(len(pending), _ROWS_AT_ONCE):
                some = pending[block]
                result[some] = method(kind, rows[some])
        return result

    def _ends(self, kind: int) -> Floats:
        """A passage's density in time carries the speed of the state in which it happens."""
        speeds = self.population.chain[1]
        return speeds if kind == PASSAGE else np.ones_like(speeds)

    def by_uniformisation(self, kind: int, rows: Integers) -> Floats:
        """Average a term over the exact density of the exposure."""
        generator, speeds, _ = self.population.chain
        return log_expectation(
            lambda at, speed: log_terms(self._kernels, kind, *self._at_speed(rows[at], speed)),
            generator,
            speeds,
            self._ends(kind),
            self.horizons.take(rows),
            self._step_speed(rows),
        )

    def by_inversion(self, kind: int, rows: Integers) -> Floats:
        """Average a term by inverting its transform; NaN where that does not converge."""
        return invert(*self._transform(kind, rows))

    def by_bent_inversion(self, kind: int, rows: Integers) -> Floats:
        """The same along a bent contour, which suits a noisy process."""
        return invert_bent(*self._transform(kind, rows), self.rise[rows])

    def by_race(self, kind: int, rows: Integers) -> Floats:
        """Average a tail of passage over the noise-free law: slow, but untroubled by atoms."""
        return np.array([self._race(kind in (PASSED, ABOVE), row) for row in rows])

    def _race(self, passed: bool, row: int) -> float:
        (generator, speeds, _), rows = self.population.chain, np.array([row])
        draw, belief, length = (column[0] for column in self.horizons.take(rows))
        rise, amount, rate, sigma = (column[0] for column in self._at_speed(rows, 1.0))

        def own(speed: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            return self._at_speed(rows.repeat(len(speed)), speed)

        centre = rise / (abs(rate) * amount) if rate else speeds[draw, 0]
        needed = Needed(
            lambda speed: log_tail_pairs(self._kernels, PASSED, *own(speed)),
            lambda speed: log_terms(self._kernels, PASSAGE, *own(speed)) + np.log(amount),
            centre,
            centre * sigma / np.sqrt(rise * abs(rate) + sigma**2),
        )
        return log_race(generator[draw] * length, speeds[draw], belief, needed, passed)

    def _transform(self, kind: int, rows: Integers) -> tuple[Transform, Transform, Floats, Floats]:
        """The arguments of :func:`invert`."""
        process, (generator, speeds, _) = self.population.model.process, self.population.chain
        horizons, ends = self.horizons.take(rows), self._ends(kind)
        rise, amount, rate, sigma = (column[:, None] for column in self._at_speed(rows, 1.0))

        def log_transform(at: Integers, tilt: Complexes) -> Complexes:
            on_exposure = (
                process.cumulant(tilt, rate[at], sigma[at]) * self.multiplier[rows[at], None]
            )
            logs = exposure.log_transform(generator, speeds, ends, *horizons.take(at), on_exposure)
            return logs - tilt * rise[at]

        def weight(at: Integers, tilt: Complexes) -> Complexes:
            if kind in (RISE, ABOVE, BELOW):
                return np.ones_like(tilt) if kind == RISE else 1 / tilt
            passed = process.passage_weight(tilt, rate[at], sigma[at])
            return (
                passed * process.cumulant(tilt, rate[at], sigma[at]) if kind == PASSAGE else passed
            )

        upper = np.full(len(rows), kind in (PASSED, ABOVE))
        if kind in (RISE, PASSAGE):
            upper = self._is_early(rows)
        passage = kind in (PASSAGE, PASSED, NOT_PASSED)
        lowest = process.lowest_passage_tilt(rate, sigma)[:, 0] if passage else -np.inf
        limit = np.where(upper, process.highest_tilt(rate, sigma)[:, 0], lowest)
        most = amount[:, 0] * speeds[horizons.draw, -1]
        scale = np.abs(rise[:, 0]) + rate[:, 0] * most + sigma[:, 0] * np.sqrt(most)
        return log_transform, weight, limit, scale
