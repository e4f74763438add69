"""What the exact law and the solver have in common."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy
from numpy.typing import ArrayLike

from degbayes.deterministic.atoms import Atoms
from degbayes.deterministic.chain import Chain
from degbayes.errors import ApproximationWarning
from degbayes.prediction.arguments import as_count, as_numbers, as_probabilities
from degbayes.prediction.numerics import log_difference, probit, solve_increasing

if TYPE_CHECKING:
    from degbayes.kernels.compiling import Floats

_LOG_TINIEST = -745.0


class FlowLife:
    """The law of the time ``T`` at which a noise-free level reaches its threshold.

    Methods take a number or an array, and answer in the same shape. A result that may miss its
    tolerance comes with an :class:`~degbayes.ApproximationWarning` that gives its likely error.
    """

    _chain: Chain
    #: ``[i, k]`` is the time that state ``i`` alone takes to the k-th of a row of levels.
    _clocks: Floats
    _tolerance: float
    _density_tolerance: float
    _remedy: str

    def _inner_tails(self, times: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """Log sf and log cdf within the support, and the relative error of the smaller."""
        raise NotImplementedError

    def _inner_density(self, times: Floats) -> tuple[Floats, Floats]:
        """Log density within the support, and its relative error."""
        raise NotImplementedError

    @cached_property
    def _atoms(self) -> Atoms:
        raise NotImplementedError

    @cached_property
    def _moments(self) -> tuple[float, float]:
        raise NotImplementedError

    @cached_property
    def _support(self) -> tuple[float, float]:
        raise NotImplementedError

    @cached_property
    def _rough_moments(self) -> tuple[float, float]:
        return self._moments

    def support(self) -> tuple[float, float]:
        """The shortest and the longest life that is possible."""
        return self._support

    def mean(self) -> float:
        """The mean life."""
        return self._moments[0]

    def sd(self) -> float:
        """The standard deviation of the life."""
        return self._moments[1]

    def atoms(self) -> tuple[Floats, Floats]:
        """The lives of paths whose jumps never change their rate, in order, and their chances.

        :meth:`cdf` jumps at these times, and includes the jump.
        """
        times, logs = self._atoms
        return times.copy(), np.exp(logs)

    def logcdf(self, time: ArrayLike) -> Floats:
        """Log of :meth:`cdf`, computed directly."""
        return self._side(time, 1, -np.inf)

    def logsf(self, time: ArrayLike) -> Floats:
        """Log of :meth:`sf`, computed directly."""
        return self._side(time, 0, -np.inf)

    def logpdf(self, time: ArrayLike) -> Floats:
        """Log of :meth:`pdf`, computed directly."""
        return self._density(time, -np.inf)

    def cdf(self, time: ArrayLike) -> Floats:
        """``P(T <= time)``, with relative accuracy."""
        return np.exp(self._side(time, 1, _LOG_TINIEST))

    def sf(self, time: ArrayLike) -> Floats:
        """``P(T > time)``, with relative accuracy."""
        return np.exp(self._side(time, 0, _LOG_TINIEST))

    def pdf(self, time: ArrayLike) -> Floats:
        """The density per unit time of the lives that are not :meth:`atoms`."""
        return np.exp(self._density(time, _LOG_TINIEST))

    def quantile(self, probability: ArrayLike) -> Floats:
        """The first time at which :meth:`cdf` reaches ``probability``."""
        wanted = as_probabilities(probability, "A quantile's probability")
        targets, found = scipy.special.ndtri(wanted.ravel()), np.full(wanted.size, np.nan)
        rarest = np.log(np.minimum(wanted, 1 - wanted).min(initial=1.0) * 1e-3 * self._tolerance)
        for time, log_mass in zip(*self._atoms, strict=True):
            # A rough look first, since the solver is at its slowest beside an atom.
            if log_mass > rarest and self._in_jump(targets, time, log_mass, slack=0.01).any():
                found[np.isnan(found) & self._in_jump(targets, time, log_mass)] = time
        if (open_ := np.isnan(found)).any():
            mean, sd = self._rough_moments
            logs = solve_increasing(
                lambda y: probit(self._tails(mean * np.exp(y))[0]),
                targets[open_],
                np.array([-0.5, 0.5]) * np.clip(sd / mean, 1e-12, 1),
                600.0,
                0.01 * self._tolerance,
            )
            found[open_] = np.clip(mean * np.exp(logs), *self._support)
        self._check(found, self._tails(found)[1], self._tolerance)
        return found.reshape(wanted.shape)[()]

    def sample(self, size: int = 1000, seed: int | np.random.Generator | None = None) -> Floats:
        """Draw ``size`` lives, by following the chain from jump to jump."""
        return self._simulate(size, np.empty(0), seed)[0]

    def _simulate(
        self, size: int, times: Floats, seed: int | np.random.Generator | None
    ) -> tuple[Floats, Floats, np.ndarray]:
        from degbayes.kernels.flows.paths import simulate

        chain, rng = self._chain, np.random.default_rng(seed)
        lives, places, states = simulate(
            rng, chain.generator, chain.law, self._clocks, times, as_count(size, "size")
        )
        # Jumps between states of equal rate leave a life within rounding of its atom.
        for atom in self._atoms.lives:
            lives[np.abs(lives - atom) < 1e-13 * atom] = atom
        return lives, places, chain.labels[states]

    def _in_jump(
        self, targets: Floats, time: float, log_mass: float, slack: float = 0.0
    ) -> np.ndarray:
        """Which probits the distribution function passes at an atom, give or take ``slack``."""
        after = self._tails(np.array([time]), slack)[0][:, 0]
        before = np.array([np.logaddexp(after[0], log_mass), log_difference(after[1], log_mass)])
        return (targets >= probit(before) - 5 * slack) & (targets <= probit(after) + 5 * slack)

    def _inside(self, times: Floats) -> np.ndarray:
        return (times >= self._support[0]) & (times < self._support[1])

    def _tails(self, times: Floats, tolerance: float | None = None) -> tuple[Floats, Floats]:
        over, errors = times >= self._support[1], np.zeros(len(times))
        tails = np.where([over, ~over], -np.inf, 0.0)
        # At the very start only an atom can count.
        if (first := (times == self._support[0]) & ~over).any():
            lives, logs = self._atoms
            tails[1, first] = logs[lives == self._support[0]].max(initial=-np.inf)
            tails[0, first] = log_difference(np.zeros(first.sum()), tails[1, first])
        if (inside := self._inside(times) & ~first).any():
            tails[:, inside], errors[inside] = self._inner_tails(
                times[inside], tolerance or self._tolerance
            )
        return tails, errors

    def _side(self, time: ArrayLike, side: int, floor: float) -> Floats:
        times = as_numbers(time, "The times")
        tails, errors = self._tails(times.ravel())
        matters = ~(tails[side] <= floor)
        share = np.exp(np.minimum(tails[1 - side, matters] - tails[side, matters], 0))
        self._check(times.ravel()[matters], errors[matters] * share, self._tolerance, depth=4)
        return tails[side].reshape(times.shape)[()]

    def _density(self, time: ArrayLike, floor: float) -> Floats:
        times = as_numbers(time, "The times")
        logs, inside = np.full(times.shape, -np.inf), self._inside(times)
        if inside.any():
            logs[inside], errors = self._inner_density(times[inside])
            errors = np.where(logs[inside] < floor, 0.0, errors)
            self._check(times[inside], errors, self._density_tolerance, depth=4)
        return logs[()]

    def _check(self, times: Floats, errors: Floats, tolerance: float, depth: int = 3) -> None:
        if (missed := ~(errors <= tolerance)).any():
            worst = errors.argmax()
            size = (
                f"may have a relative error of {errors[worst]:.1g}"
                if errors[worst] < 0.5
                else "may have no correct digit"
            )
            warnings.warn(
                f"The law of the life missed its tolerance of {tolerance:g} at {missed.sum()} of "
                f"the times. At time {times[worst]:.10g} it {size}. {self._remedy}",
                ApproximationWarning,
                stacklevel=depth,
            )
