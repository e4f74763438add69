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
from degbayes.prediction.numerics import log_difference, probit, reconcile, solve_increasing
from degbayes.prediction.predictive import Predictive

LOG_LONGEST = 600.0
_UNSTEADY = 0.02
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
            return np.array([log_sf, log_difference(np.zeros_like(log_sf), log_sf)])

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
        by_draw = self._draw_tails(origin + np.exp(logs.ravel()))
        log_sf = reconcile(self._average(by_draw))[0]
        late, early = np.exp(given_alive(log_sf)).reshape(2, *logs.shape)
        lengths = half * _WEIGHTS * np.exp(logs)
        signed = np.where(_KNOTS[1:, None] > 0, late, -early) * lengths
        # Each draw's part in the mean.
        parts = lengths.ravel() @ np.exp(by_draw[0] - alive) * self._draw_weights
        error = np.sqrt(((parts - parts.sum() * self._draw_weights) ** 2).sum())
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
