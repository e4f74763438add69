"""What any predictive law of a time offers: quantiles, hazard and moments."""

import warnings
from collections.abc import Sized
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from degbayes.errors import ApproximationWarning
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_numbers
from degbayes.prediction.laws.predictive import FEW_DRAWS, Predictive, fewest_carrying
from degbayes.prediction.numerics import (
    effective_size,
    log_complement,
    probit,
    reconcile,
    solve_increasing,
)

LOG_LONGEST = 600.0
_UNSTEADY = 0.02
# Samples within this many standard deviations come from a table of the law, with this spacing.
_TABLE_REACH, _TABLE_STEP, _TABLE_ROUNDS = 4.5, 0.05, 30
_KNOTS = np.array([-7.5, -5.5, -3.5, -2.0, -1.0, 0.0, 1.0, 2.0, 3.5, 5.5, 7.5, 9.0])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class TimeLaw[M: Sized](Predictive[M]):
    """A time ``T >= 0`` until failure, in the data's time units; it may be infinite."""

    _variable: ClassVar[str] = "time"

    @property
    def _first_guesses(self) -> Floats:
        """Two log times near the middle of the law."""
        raise NotImplementedError

    @property
    def never(self) -> float:
        """The probability that the threshold is never reached."""
        return float(np.exp(self._limits[0, 1]))

    def hazard(self, time: ArrayLike) -> Floats:
        """The failure rate ``pdf / sf`` of the predictive law, per unit time.

        It is infinite once failure is certain.
        """
        times = as_numbers(time, "The times")
        log_sf = self.logsf(times)
        with np.errstate(invalid="ignore", over="ignore"):
            hazard = np.where(log_sf > -np.inf, np.exp(self.logpdf(times) - log_sf), np.inf)
        # Far out, the two logs agree in all their digits, but the slope of one of them is exact.
        if (far := (log_sf < -1e5) & np.isfinite(log_sf)).any():
            early, late = (self._mean_tails(times[far] * (1 + side * 1e-5))[0] for side in (-1, 1))
            hazard[far] = (early - late) / (2e-5 * times[far])
        return hazard[()]

    def mean(self) -> float:
        """The mean of ``T``; infinite if failure may never come."""
        return self._moments(-np.inf)[0]

    def variance(self) -> float:
        """The variance of ``T``; infinite if failure may never come."""
        return self._moments(-np.inf)[1]

    def mean_residual_life(self, time: ArrayLike) -> Floats:
        """``E[T - t | T > t]``: the mean time left to a unit known only to survive ``t``."""
        times = as_numbers(time, "The times")
        means = [self._moments(t)[0] - min(t, 0.0) for t in times.ravel()]
        return np.reshape(means, times.shape)[()]

    @property
    def _finite_mass(self) -> float:
        return float(np.exp(self._limits[1, 1]))

    @cached_property
    def _limits(self) -> Floats:
        """The two log tails at once and at the end of time."""
        return self._mean_tails(np.array([0.0, np.inf]))

    def _check_carried(self, logs: Floats, moment: str) -> None:
        """Warn if a moment, whose log in each draw is given, is that of a few long-lived draws."""
        shares = logs + np.log(self.draw_weights)
        if 0 < effective_size(shares) < fewest_carrying(len(shares)):
            warnings.warn(
                f"Fewer than {FEW_DRAWS} posterior draws carry the {moment} of this life, so the "
                "data do not settle it. Use quantiles.",
                ApproximationWarning,
                stacklevel=4,
            )

    def _solve(self, targets: Floats, tolerance: float) -> Floats:
        at_once, ever = probit(self._limits)
        times = np.where(targets >= ever, np.inf, 0.0)
        open_ = (targets > at_once) & (targets < ever)
        if open_.any():
            logs = solve_increasing(
                lambda y: self._probit(np.exp(y)),
                targets[open_],
                self._first_guesses,
                LOG_LONGEST,
                tolerance,
            )
            times[open_] = np.exp(logs)
        return times

    def tabulate(
        self, lowest: float, highest: float, step: float, within: tuple[float, float] = (0, np.inf)
    ) -> tuple[Floats, Floats]:
        """Log times whose probits run between two values in short steps, and each draw's tails."""
        ever = self._probit(np.array([np.inf]))[0]
        ends = self._solve(np.array([min(lowest, ever - 1), min(highest, ever - 1e-4)]), 1e-3)
        first, last = np.log(np.clip(ends, *within).clip(*np.exp([-LOG_LONGEST, LOG_LONGEST])))
        logs = np.linspace(first - 1e-9, last, 20)
        tails = self.draw_tails(np.exp(logs))
        for _ in range(_TABLE_ROUNDS):
            rises = np.diff(probit(reconcile(self._average(tails))).clip(lowest - 1, highest + 1))
            wide = np.flatnonzero(((rises > step) | (np.diff(logs) > 0.5)) & (np.diff(logs) > 1e-7))
            if not wide.size:
                break
            middles = (logs[wide] + logs[wide + 1]) / 2
            logs = np.insert(logs, wide + 1, middles)
            tails = np.insert(tails, wide + 1, self.draw_tails(np.exp(middles)), axis=1)
        return logs, tails

    def _by_inversion(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw times by inverting the distribution function."""
        from scipy.interpolate import PchipInterpolator

        wanted, (at_once, ever) = rng.standard_normal(count), probit(self._limits)
        if at_once >= min(ever, _TABLE_REACH):
            # Failure is at once or never, so there is nothing to tabulate.
            return self._solve(wanted, 1e-4)
        logs, tails = self.tabulate(-_TABLE_REACH, _TABLE_REACH, _TABLE_STEP)
        probits = probit(reconcile(self._average(tails)))
        probits, kept = np.unique(np.maximum.accumulate(probits), return_index=True)
        lives = np.exp(PchipInterpolator(probits, logs[kept], extrapolate=False)(wanted))
        lives[np.isnan(lives)] = self._solve(wanted[np.isnan(lives)], 1e-4)
        return lives

    def _moments(self, survived: float) -> tuple[float, float]:
        """Mean and variance of ``T - max(survived, 0)``, given ``T > survived``.

        Both come from integrals of the two tails outwards from the median, by Gauss-Legendre
        rules in log time between the law's own quantiles.
        """
        if self._limits[0, 1] > -np.inf:
            return np.inf, np.inf
        alive, origin = self._mean_tails(np.array([survived]))[0, 0], max(survived, 0.0)
        if min(self._limits[0, 0], alive) == -np.inf:
            return 0.0, 0.0

        def given_alive(log_sf: Floats) -> Floats:
            log_sf = np.minimum(log_sf - alive, 0.0)
            return np.array([log_sf, log_complement(log_sf)])

        def tails(log_time: Floats) -> Floats:
            return given_alive(self._mean_tails(origin + np.exp(log_time))[0])

        knots = solve_increasing(
            lambda y: probit(tails(y)), _KNOTS, self._first_guesses, LOG_LONGEST, tolerance=0.05
        )
        if np.isposinf(knots).any():
            return np.inf, np.inf
        knots = np.maximum(knots, knots.max() - 60)
        half = np.diff(knots)[:, None] / 2
        logs = knots[:-1, None] + half * (1 + _NODES)
        by_draw = self.draw_tails(origin + np.exp(logs.ravel()))
        log_sf = reconcile(self._average(by_draw))[0]
        late, early = np.exp(given_alive(log_sf)).reshape(2, *logs.shape)
        lengths = half * _WEIGHTS * np.exp(logs)
        signed = np.where(_KNOTS[1:, None] > 0, late, -early) * lengths
        # Each draw's part in the mean.
        parts = lengths.ravel() @ np.exp(by_draw[0] - alive) * self.draw_weights
        error = np.sqrt(((parts - parts.sum() * self.draw_weights) ** 2).sum())
        if max(error, 10 * signed[-1].sum()) > _UNSTEADY * (parts.sum() + np.exp(knots[0])):
            warnings.warn(
                "A few posterior draws, or the far tail, carry much of the mean life, so it and "
                "the variance are poorly known and may be infinite. Use quantiles.",
                ApproximationWarning,
                stacklevel=3,
            )
        median = np.exp(knots[_KNOTS == 0][0])
        shift, square = signed.sum(), 2 * (signed * (np.exp(logs) - median)).sum()
        return float(median + shift), float(square - shift**2)
