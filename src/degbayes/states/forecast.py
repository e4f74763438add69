"""Reliability, availability, failure rate and mean time to failure of a system."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from degbayes.data.table import Mask
from degbayes.errors import ApproximationWarning, ComputationError, QuestionError
from degbayes.estimation.reporting import band_of
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_numbers, as_times
from degbayes.prediction.laws.predictive import Band
from degbayes.prediction.laws.times import LOG_LONGEST, TimeLaw
from degbayes.prediction.numerics import log_sum, reconcile
from degbayes.states.dynamics import Dynamics, Solution
from degbayes.states.simulation import first_passages

_ROUGH = 0.01
# The Monte Carlo error of a mean, relative to it, beyond which a few draws must be carrying it.
_UNSTEADY = 0.05


def check_accuracy(times: Floats, error: Floats) -> None:
    """Warn of the worst of some relative errors, if it matters."""
    if error.max(initial=0) > _ROUGH:
        warnings.warn(
            f"At time {times[error.argmax()]:g}, the finest lattice may leave a probability or a "
            f"failure rate wrong by a factor of {np.exp(min(error.max(), 50)):.3g}.",
            ApproximationWarning,
            stacklevel=4,
        )


def holding(dynamics: Dynamics, start: Floats, groups: Floats, times: Floats) -> Solution:
    """The log probability of each group of states, at times that may be infinite."""
    with np.errstate(divide="ignore"):
        limit = np.log(dynamics.long_run(start) @ groups.T).T
    return _with_limit(lambda finite: dynamics.holding(start, groups, finite), limit, times)


def _with_limit(solve: Callable[[Floats], Solution], limit: Floats, times: Floats) -> Solution:
    logs = np.repeat(limit[:, None], len(times), axis=1)
    error, finite = np.zeros(logs.shape[:2]), np.isfinite(times)
    logs[:, finite], error[:, finite] = solve(times[finite])
    return Solution(logs, error)


class Forecast(TimeLaw[Dynamics]):
    """What becomes of a system; as a law, the time ``T`` at which it is first down.

    Times are in the system's own units, and may be infinite. Each :class:`Band` has the posterior
    mean and a central credible interval, which are equal if the parameters are known.

    Attributes
    ----------
    up, down : tuple of str
        The states in which the system works, and the others.
    start : dict of str to float
        The probability of each state in which it may start.
    where : dict
        Its covariates, which stay as they are.
    cautions : tuple of str
        Reasons to doubt the forecast, which were also raised as warnings.
    """

    threshold = None

    def __init__(
        self,
        dynamics: Dynamics,
        states: Sequence[str],
        start: Floats,
        down: Mask,
        where: Mapping[str, float | str],
    ) -> None:
        self._whole, self._stopped = dynamics, dynamics.stopped(start, down)
        super().__init__([(1.0, self._stopped)], ())
        self._start, self._down, self.where = start, down, dict(where)
        self.up = tuple(state for state, fails in zip(states, down, strict=True) if not fails)
        self.down = tuple(state for state in states if state not in self.up)
        self.start = {state: float(p) for state, p in zip(states, start, strict=True) if p > 0}

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: from {', '.join(self.start)} to {', '.join(self.down)}>"

    def reliability(self, times: ArrayLike, interval: float = 0.9) -> Band:
        """``R(t) = P(T > t)``: the probability of having been up throughout."""
        return self.sf_band(as_times(times), interval)

    def failure_probability(self, times: ArrayLike, interval: float = 0.9) -> Band:
        """``P(T <= t)``, summed from the ways to fail, so that a small one keeps its digits."""
        return self.cdf_band(as_times(times), interval)

    def availability(self, times: ArrayLike, interval: float = 0.9) -> Band:
        """The probability of being up at each time, whatever repairs came before."""
        return self._being(0, as_times(times), interval)

    def unavailability(self, times: ArrayLike, interval: float = 0.9) -> Band:
        """The probability of being down at each time, computed directly."""
        return self._being(1, as_times(times), interval)

    def failure_rate(self, times: ArrayLike, interval: float = 0.9) -> Band:
        """``-R'(t) / R(t)``, per unit time, under each draw.

        It is NaN where reliability is 0, or for a semi-Markov system below 1e-300.
        :meth:`hazard` is the same ratio for the posterior mean reliability.
        """
        if np.isinf(points := as_times(times)).any():
            raise QuestionError("The failure rate takes finite times. Give a late one.")
        logs, error = self._passage(points.ravel())
        check_accuracy(points.ravel(), error[3])
        rates = np.exp(logs[3])
        return band_of(rates.reshape(*points.shape, len(self._stopped)), interval)

    def mean_time_to_failure(self, interval: float = 0.9) -> Band:
        """``E[T]`` under each draw; infinite if the system may never be down."""
        means = self.mean_times
        if np.isfinite(means).all() and means.std() > _UNSTEADY * means.mean() * len(means) ** 0.5:
            warnings.warn(
                "A few posterior draws carry the posterior mean of the mean time to failure, "
                "which may be infinite. Go by its median and its interval.",
                ApproximationWarning,
                stacklevel=2,
            )
        return band_of(means, interval)

    @cached_property
    def mean_times(self) -> Floats:
        """The mean time to failure under each draw."""
        reached = self._stopped.reach[self._start > 0].any(axis=0)
        if (reached & ~self._stopped.transient & ~self._down).any():
            return np.full(len(self._stopped), np.inf)
        return self._stopped.settling_time(self._start)

    def mean(self) -> float:
        return float(self.mean_time_to_failure().mean)

    def share_by(self, time: float) -> float:
        """The share of all first failures that has come by a time; 1 if none ever comes."""
        early, ever = self._mean_tails(np.array([time, np.inf]))[1]
        return float(np.exp(early - ever)) if ever > -np.inf else 1.0

    def _being(self, side: int, times: Floats, interval: float) -> Band:
        if not self._down[self._whole.edges[:, 0]].any():
            return self._band(*self._side(times, side), interval)
        groups = np.array([~self._down, self._down], dtype=float)
        logs, error = holding(self._whole, self._start, groups, times.ravel())
        check_accuracy(times.ravel(), _of_smaller(logs, error, side))
        draws = np.exp(reconcile(logs)[side])
        return band_of(draws.reshape(*times.shape, len(self._whole)), interval)

    @cached_property
    def _ends(self) -> Floats:
        limit = self._stopped.long_run(self._start)
        with np.errstate(divide="ignore"):
            return np.log([limit @ ~self._down, limit @ self._down, *np.zeros((2, len(limit)))])

    def _passage(self, times: Floats) -> Solution:
        def solve(finite: Floats) -> Solution:
            return self._stopped.passage(self._start, self._down, np.maximum(finite, 0))

        logs, error = _with_limit(solve, self._ends, np.maximum(times, -1))
        logs[:, times < 0] = np.array([0, -np.inf, -np.inf, -np.inf])[:, None, None]
        if np.isnan(logs[:3]).any():
            raise ComputationError("These times are beyond the range of the system's sojourns.")
        return Solution(logs, error)

    def _side(self, x: ArrayLike, side: int) -> tuple[Floats, Floats]:
        if not self._stopped.exact:
            times = as_numbers(x, "The times").ravel()
            check_accuracy(times, _of_smaller(*self._passage(times), side))
        return super()._side(x, side)

    def _tails(self, outlook: Dynamics, x: Floats) -> Floats:
        return reconcile(self._passage(x).logs[:2])

    def _density(self, outlook: Dynamics, x: Floats) -> Floats:
        logs, error = self._passage(x)
        check_accuracy(x, error[2])
        return logs[2]

    def _simulate(self, outlook: Dynamics, count: int, rng: np.random.Generator) -> Floats:
        return first_passages(outlook, self._start, self._down, count, rng)

    @cached_property
    def _first_guesses(self) -> Floats:
        typical = np.median(self._stopped.settling_time(self._start)) or 1.0
        return np.clip(np.log(typical), -LOG_LONGEST, LOG_LONGEST) + np.array([-0.5, 0.0])


def _of_smaller(logs: Floats, error: Floats, side: int) -> Floats:
    """The relative error of one of two complements, both of which come from the smaller."""
    totals = log_sum(logs[:2])
    smaller = totals.argmin(axis=0)
    with np.errstate(invalid="ignore"):
        ratio = np.nan_to_num(np.exp(totals.min(axis=0) - totals[side]))
    return np.choose(smaller, error[:2]) * ratio
