"""Gaussian processes that are described by their mean and covariance."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.rare import checks, curves
from degbayes.rare.process import Gridded

_MOST_TIMES = 5000
_ROUNDING = 1e-9


class Gaussian(Gridded):
    """A process whose values are jointly normal.

    Attributes
    ----------
    autocovariance : callable or None
        The covariance at any lag, if the process is stationary in continuous time.
    horizon : float
        The time from the first value to the last.
    """

    autocovariance: Callable[..., Any] | None = None
    horizon: float

    @property
    @abstractmethod
    def mean(self) -> Floats:
        """The mean of the plain signal at each time."""

    @abstractmethod
    def covariance(self, i: Integers, j: Integers) -> Floats:
        """Its covariance between the times of these indices, which broadcast."""

    @cached_property
    def sd(self) -> Floats:
        """Its standard deviation at each time."""
        every = np.arange(self.steps + 1)
        return np.sqrt(self.covariance(every, every))

    def margins(self, peak: float) -> Floats:
        """How many sd above the mean a peak lies, for each of the view's signs and each time."""
        gaps = peak - np.outer(self.view.signs, self.mean)
        return np.divide(gaps, self.sd, out=np.where(gaps < 0, -np.inf, np.inf), where=self.sd > 0)


class GaussianProcess(Gaussian):
    """A Gaussian signal with any mean and covariance, seen at up to 5,000 times.

    Parameters
    ----------
    times : array_like
        The rising times over which the maximum is taken.
    covariance : callable or array_like
        ``covariance(s, t)``, or its matrix, in the signal's units squared. It may be singular.
    mean : float, callable or array_like
        A constant, ``mean(t)``, or a value for each time.

    Examples
    --------
    >>> bridge = GaussianProcess(np.linspace(0, 1, 101), lambda s, t: np.minimum(s, t) - s * t)
    """

    def __init__(
        self,
        times: ArrayLike,
        covariance: Callable[..., Any] | ArrayLike,
        mean: Callable[..., Any] | ArrayLike = 0.0,
    ) -> None:
        grid = _array(times, "times")
        if grid.ndim != 1 or not len(grid) or (np.diff(grid) <= 0).any():
            raise ModelError("times must be a list of rising numbers.")
        if len(grid) > _MOST_TIMES:
            raise ModelError(
                f"{len(grid):,} times are too many for a full covariance matrix. Take at most "
                f"{_MOST_TIMES:,}, or use StationaryGaussian."
            )
        self.steps, self.horizon = len(grid) - 1, float(np.ptp(grid))
        self._mean = _values(mean, "mean", grid)
        self._matrix = _values(covariance, "covariance", grid[:, None], grid)
        self._factor = _factor(self._matrix)
        np.fill_diagonal(self._matrix, self._matrix.diagonal().clip(0))
        self.inputs = len(self._factor)

    @property
    def mean(self) -> Floats:
        return self._mean

    def covariance(self, i: Integers, j: Integers) -> Floats:
        return self._matrix[i, j]

    def trace(self, noise: Floats) -> Floats:
        return self._mean + noise @ self._factor


class StationaryGaussian(Gaussian):
    """A Gaussian signal whose covariance depends only on the lag, seen at equal steps.

    Paths are exact, by the Fourier transform of a circulant embedding where there is one.

    Parameters
    ----------
    covariance : callable
        ``covariance(lag)`` for lags from 0 up, in the signal's units squared.
    horizon : float
        The last time. The first is 0.
    steps : int
        The number of steps between them.
    mean : float, callable or array_like
        A constant, ``mean(t)``, or a value for each time.

    Examples
    --------
    >>> swell = StationaryGaussian(lambda lag: np.exp(-(lag**2) / 2), horizon=100, steps=1000)
    """

    def __init__(
        self,
        covariance: Callable[..., Any],
        horizon: float,
        steps: int,
        mean: Callable[..., Any] | ArrayLike = 0.0,
    ) -> None:
        if not callable(covariance):
            raise ModelError(f"covariance must be a function of the lag, not {covariance!r}.")
        self.horizon, self.steps = checks.positive(horizon, "horizon"), checks.count(steps, "steps")
        times = np.linspace(0, self.horizon, self.steps + 1)
        self._mean = _values(mean, "mean", times)
        self._lags = curves.evaluate(covariance, "covariance", times)
        checks.positive(self._lags[0].item(), "covariance(0)")
        self.autocovariance = covariance
        self._spectrum = _embed(covariance, times[1], self.steps)
        if self._spectrum is not None:
            self.inputs = len(self._spectrum)
        elif len(times) <= _MOST_TIMES:
            every = np.arange(len(times))
            self._factor = _factor(self.covariance(every[:, None], every))
            self.inputs = len(self._factor)
        else:
            raise ModelError(
                "The covariance is not positive definite, or dies away too slowly for so many "
                f"steps. Check it, or take fewer than {_MOST_TIMES:,}."
            )

    @property
    def mean(self) -> Floats:
        return self._mean

    def covariance(self, i: Integers, j: Integers) -> Floats:
        return self._lags[np.abs(i - j)]

    def trace(self, noise: Floats) -> Floats:
        if self._spectrum is None:
            return self._mean + noise @ self._factor
        waves = fft.rfft(noise * self._spectrum)[:, : self.steps + 1]
        return self._mean + waves.real + waves.imag


def _array(given: ArrayLike, name: str) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise ModelError(f"{name} must hold finite numbers only.")
    return values


def _values(given: Callable[..., Any] | ArrayLike, name: str, *times: Floats) -> Floats:
    if callable(given):
        return curves.evaluate(given, name, *times)
    values, shape = _array(given, name), np.broadcast(*times).shape
    if values.shape != shape and (values.ndim or len(shape) > 1):
        raise ModelError(f"{name} must have the shape {shape} of the times, not {values.shape}.")
    return np.broadcast_to(values, shape).copy()


def _factor(matrix: Floats) -> Floats:
    """Rows ``F`` with ``F' F = matrix``, as accurate for a small variance as for a large one."""
    variances = matrix.diagonal()
    if variances.max() <= 0:
        raise ModelError("The covariance leaves the signal no variance at any time.")
    sd = np.sqrt(np.maximum(variances, 1e-6 * variances.max()))
    scaled = matrix / np.outer(sd, sd)
    if np.abs(scaled - scaled.T).max() > _ROUNDING:
        raise ModelError("The covariance must be symmetric in its two times.")
    weights, modes = np.linalg.eigh(scaled)
    if weights[0] < -_ROUNDING * weights[-1]:
        raise ModelError(
            "The covariance is not positive semi-definite: some sum of the values would have a "
            "negative variance. Check its formula, or give its matrix to more digits."
        )
    kept = weights > 1e-15 * weights[-1]
    return (modes[:, kept] * np.sqrt(weights[kept])).T * sd * (variances > 0)


def _embed(covariance: Callable[..., Any], step: float, steps: int) -> Floats | None:
    """The amplitudes of a periodic process with the same covariance over the horizon."""
    for padding in (1, 2, 4, 8):
        half = fft.next_fast_len(padding * steps, real=True)
        lags = curves.apply(covariance, step * np.arange(half + 1))
        power = fft.fft(np.concatenate([lags, lags[-2:0:-1]])).real / (2 * half)
        if np.isfinite(power).all() and -power[power < 0].sum() < _ROUNDING * lags[0]:
            return np.sqrt(power.clip(0))
    return None
