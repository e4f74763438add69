"""Gaussian processes with an exact recursion, which is far quicker than their covariance."""

import cmath
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import stats

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.rare.steps import autoregress, spiral
from degbayes.rare import checks, curves
from degbayes.rare.gaussian import Gaussian
from degbayes.rare.markov import NORMAL, Markov, Transition
from degbayes.rare.process import Stepped


class _FirstOrder(Markov, Gaussian):
    """``X' = slope X + shift + scale E``, from a normal start whose sd may be 0."""

    def __init__(
        self,
        step: tuple[float, float, float],
        start: tuple[float, float],
        horizon: float,
        steps: int,
    ) -> None:
        self._step, self._start = step, start
        centre = np.polynomial.Polynomial([step[1], step[0]])
        first = stats.norm(*start) if start[1] else start[0]
        super().__init__(Transition(centre, step[2], NORMAL, first), horizon, steps)

    def begin(self, noise: Floats) -> Floats:
        return self._start[0] + self._start[1] * noise.sum(axis=0)

    def advance(self, state: Floats, block: Floats, first: int) -> None:
        autoregress(state, block, *self._step)

    @cached_property
    def _powers(self) -> Floats:
        return self._step[0] ** np.arange(self.steps + 1, dtype=float)

    @cached_property
    def _variances(self) -> Floats:
        squares = self._powers**2
        return self._start[1] ** 2 * squares + self._step[2] ** 2 * _sums_before(squares)

    @cached_property
    def mean(self) -> Floats:
        return self._start[0] * self._powers + self._step[1] * _sums_before(self._powers)

    def covariance(self, i: Integers, j: Integers) -> Floats:
        return self._variances[np.minimum(i, j)] * self._powers[np.abs(i - j)]


def _sums_before(terms: Floats) -> Floats:
    return np.append(0.0, terms[:-1].cumsum())


class Autoregression(_FirstOrder):
    r"""The signal :math:`X_{k+1} = m + \rho (X_k - m) + s \sqrt{1 - \rho^2}\, E_k`.

    Parameters
    ----------
    rho : float
        The correlation over one step, between -1 and 1.
    steps : int
        The maximum is over the start and this many later values.
    mean, sd : float
        The mean :math:`m` and the standard deviation :math:`s` of the stationary law.
    start : float, optional
        The first value; by default it has the stationary law.
    """

    def __init__(
        self, rho: float, steps: int, mean: float = 0.0, sd: float = 1.0, start: float | None = None
    ) -> None:
        if abs(rho := checks.finite(rho, "rho")) >= 1:
            raise ModelError(f"rho must lie between -1 and 1, not {rho:g}. For 1, use RandomWalk.")
        mean, sd = checks.finite(mean, "mean"), checks.positive(sd, "sd")
        first = (mean, sd) if start is None else (checks.finite(start, "start"), 0.0)
        step = rho, (1 - rho) * mean, sd * math.sqrt(1 - rho**2)
        super().__init__(step, first, checks.count(steps, "steps"), steps)


class RandomWalk(_FirstOrder):
    """A :class:`Brownian` signal that is seen only at time 0 and after each of ``steps`` steps."""

    def __init__(
        self, horizon: float, steps: int, drift: float = 0.0, sigma: float = 1.0, start: float = 0.0
    ) -> None:
        h = checks.positive(horizon, "horizon") / checks.count(steps, "steps")
        step = 1.0, checks.finite(drift, "drift") * h, checks.positive(sigma, "sigma") * h**0.5
        super().__init__(step, (checks.finite(start, "start"), 0.0), horizon, steps)


class DampedCosine(Stepped, Gaussian):
    r"""The signal :math:`s f(t) G_t`, where :math:`G` is stationary with the covariance below.

    .. math:: e^{-a |\tau|} (\cos \omega \tau + b \sin \omega |\tau|), \qquad |b \omega| \le a

    With :math:`b \omega = a` it is a linear oscillator under white noise, and smooth. The
    Kanai-Tajimi model of ground motion is another case.

    Parameters
    ----------
    decay, frequency : float
        The rate :math:`a` and the angular frequency :math:`\omega`, per unit time.
    horizon : float
        The last time. The first is 0.
    steps : int
        The number of steps between them. The values have their exact law at any step.
    sine_weight, sd : float
        The weight :math:`b`, and the standard deviation :math:`s` in the signal's units.
    envelope : callable, optional
        The function :math:`f`; 1 by default.
    """

    def __init__(
        self,
        decay: float,
        frequency: float,
        horizon: float,
        steps: int,
        sine_weight: float = 0.0,
        sd: float = 1.0,
        envelope: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(horizon, steps, starts=2)
        rate = complex(checks.positive(decay, "decay"), checks.finite(frequency, "frequency"))
        weight, self._sd = checks.finite(sine_weight, "sine_weight"), checks.positive(sd, "sd")
        if abs(weight * frequency) > decay * (1 + 1e-6):
            raise ModelError(
                f"|sine_weight * frequency| is {abs(weight * frequency):g}, and must be at most "
                f"the decay, {decay:g}. No process has that covariance."
            )
        self._envelope = 1.0 if envelope is None else envelope
        self._stationary = partial(_damped_cosine, rate, weight, self._sd**2)
        self.autocovariance = self._stationary if envelope is None else None
        self._turn = cmath.exp(-rate * self.step)
        self._kick, hidden = _innovation(self._turn, weight)
        self._spread = weight, math.sqrt(max(1 + weight**2 - hidden, 0.0))

    def begin(self, noise: Floats) -> Floats:
        return np.array([noise[0], self._spread[0] * noise[0] + self._spread[1] * noise[1]])

    def advance(self, state: Floats, block: Floats, first: int) -> None:
        spiral(state, block, self._turn, self._kick, self._sd * self._shape(first, len(block)))

    @cached_property
    def mean(self) -> Floats:
        return np.zeros(self.steps + 1)

    def covariance(self, i: Integers, j: Integers) -> Floats:
        shape, lags = self._tables
        return shape[i] * shape[j] * lags[np.abs(i - j)]

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        return self._shape(0, self.steps + 1), self._stationary(self.times(0, self.steps + 1))

    def _shape(self, first: int, count: int) -> Floats:
        return curves.evaluate(self._envelope, "envelope", self.times(first, count))


def _damped_cosine(rate: complex, weight: float, variance: float, lags: Floats) -> Floats:
    return variance * (complex(1, weight) * np.exp(-rate * lags)).real


def _innovation(turn: complex, weight: float) -> tuple[complex, float]:
    """Drive a process of two states by one number a step, where it would take two.

    Only the first state is seen, so the second can give way to its steady Kalman estimate. This
    returns what one innovation adds to both, and the variance that the estimate leaves out.
    """
    a = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
    stationary = np.array([[1, weight], [weight, 1 + 2 * weight**2]])
    q = stationary - a @ stationary @ a.T
    seen, unseen = a[:, 1]
    across = np.array([unseen, -seen])
    linear, constant = q[0, 0] - across @ q @ across, max(np.linalg.det(q), 0.0)
    root = math.sqrt(linear**2 + 4 * seen**2 * constant)
    hidden = 2 * constant / (linear + root) if linear > 0 else (root - linear) / (2 * seen**2)
    error = q + hidden * np.outer(a[:, 1], a[:, 1])
    if not error[0, 0] > 1e-13:
        raise ModelError("The step is too short for the process to move in it. Take fewer steps.")
    return complex(*error[0]) / math.sqrt(error[0, 0]), hidden
