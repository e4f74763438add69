"""Shao's three least-squares extrapolations (Shao 2016, chapter 3)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from scipy.optimize import minimize_scalar

from degbayes.data.maxima import Maxima
from degbayes.errors import (
    ApproximationWarning,
    AssumptionWarning,
    DataError,
    DegbayesWarning,
    QuestionError,
)
from degbayes.extremes.counting import SampledTail, check_enough, number_above
from degbayes.extremes.curves import log_peaks_of, log_probability_of, shrink, stretch
from degbayes.extremes.tails import bounded
from degbayes.kernels.compiling import Floats

_USUAL_RANGE = np.array([1e-2, 1e-3])
_FEWEST_ABOVE, _FEWEST_LEVELS = 10, 3
_RELIABLE_FROM = 100_000


class _Parabola(NamedTuple):
    """``a y^2 + b y + c``, where y runs from 0 to 1 over the levels fitted."""

    a: float
    b: float
    c: float

    @property
    def turn(self) -> float:
        return -self.b / (2 * self.a) if self.a < 0 else np.inf

    def height(self, y: Floats) -> Floats:
        return (self.a * y + self.b) * y + self.c

    def place(self, height: Floats) -> Floats:
        """The rising root; infinite for a height that the curve never reaches."""
        rise = height - self.c
        square = self.b**2 + 4 * self.a * rise
        return np.where(square < 0, np.inf, 2 * rise / (self.b + np.sqrt(np.abs(square))))


class _Pareto(NamedTuple):
    """``log1p(gamma y / sigma) / gamma``, with the same y."""

    gamma: float
    sigma: float
    turn: float = np.inf

    def height(self, y: Floats) -> Floats:
        return shrink(np, y / self.sigma, self.gamma)

    def place(self, height: Floats) -> Floats:
        return self.sigma * stretch(np, height, self.gamma)


def _fit_parabola(y: Floats, heights: Floats, weights: Floats, free: bool) -> _Parabola:
    degrees = [0, 1, 2] if free else [1, 2]
    c, b, a = np.polynomial.polynomial.polyfit(y, heights, degrees, w=np.sqrt(weights))
    return _Parabola(a, b, c)


def _fit_pareto(y: Floats, heights: Floats, weights: Floats) -> _Pareto:
    """Search over ``gamma / sigma``; given that, the curve is linear in ``1 / sigma``."""

    def solved(ratio: float) -> tuple[float, float]:
        shape = shrink(np, y, ratio)
        slope = (weights * shape) @ heights / ((weights * shape) @ shape)
        return weights @ (heights - slope * shape) ** 2, slope

    best = minimize_scalar(
        lambda ratio: solved(ratio)[0], bounds=(-1 + 1e-9, 0), options={"xatol": 1e-12}
    )
    ratio = best.x if best.fun < solved(0.0)[0] else 0.0
    return _Pareto(ratio / solved(ratio)[1], 1 / solved(ratio)[1])


class ShaoTail(SampledTail):
    """One of Shao's curves. Get it from :func:`fit_shao`. Its answers have no intervals.

    Attributes
    ----------
    version : int
        1, 2 or 3.
    coefficients : Series
        ``a``, ``b`` and ``c``; ``a`` and ``b``; or ``gamma`` and ``sigma``. In the maxima's units.
    """

    def __init__(
        self, maxima: Maxima, version: int, between: tuple[float, float] | None, intervals: int
    ) -> None:
        levels, shares = _points(maxima, between, intervals)
        self.version, self._span = version, levels[-1] - levels[0]
        y, weights = (levels - levels[0]) / self._span, 1 / (shares * (1 - shares))
        heights = -log_peaks_of(np, shares) if version == 1 else np.log(shares[0] / shares)
        self._curve: _Parabola | _Pareto
        if version == 3:
            self._curve = _fit_pareto(y, heights, weights)
            named = {"gamma": self._curve.gamma, "sigma": self._curve.sigma * self._span}
        else:
            self._curve = _fit_parabola(y, heights, weights, free=version == 1)
            if self._curve.b <= 0:
                raise DataError(
                    f"{maxima.source}: Shao's curve has the probability rising at {levels[0]:g}, "
                    "so it does not suit these maxima. Use the Bayesian tail."
                )
            y_of_level = Polynomial([-levels[0] * (version == 1), 1]) / self._span
            c, b, a = np.append(Polynomial(self._curve[::-1])(y_of_level).coef, [0, 0])[:3]
            named = {"a": a, "b": b} | ({"c": c} if version == 1 else {})
        self.coefficients = pd.Series(named)

        note = f"Fitted at {len(levels)} levels from {levels[0]:.5g} to {levels[-1]:.5g}."
        doubts = self._own_doubts(levels[0], maxima.total * shares[-1])
        super().__init__(f"Shao's version {version}", maxima, levels[0], shares[0], doubts, [note])

    def __repr__(self) -> str:
        stated = ", ".join(f"{name} = {value:.6g}" for name, value in self.coefficients.items())
        return "\n".join([f"{self.method}: {stated}", *self.notes, *self.cautions])

    def _own_doubts(self, start: float, highest_count: float) -> list[DegbayesWarning]:
        curve, doubts = self._curve, list[DegbayesWarning]()
        if highest_count < _RELIABLE_FROM:
            doubts.append(
                ApproximationWarning(
                    f"Shao's method gives no interval, and wants about {_RELIABLE_FROM:,} maxima "
                    f"above its highest level; here there are {highest_count:,.0f}. With 100, it "
                    "is typically out by a factor of 3 at 1e-6. The Bayesian tail does better."
                )
            )
        if isinstance(curve, _Pareto) and curve.gamma < 0:
            end = start - self._span * curve.sigma / curve.gamma
            doubts.append(bounded(end, "Version 3 errs that way on Gaussian tails too."))
        if curve.turn < np.inf:
            doubts.append(
                AssumptionWarning(
                    "The tail seems heavy: Shao's curve flattens, and turns back at "
                    f"{start + self._span * curve.turn:.5g}. Fit the logarithms of the maxima."
                )
            )
        return doubts

    def _fitted_log_probabilities(self, levels: Floats, interval: float) -> Floats:
        with np.errstate(over="ignore"):
            heights = self._curve.height(
                self._before_the_turn((levels - self.threshold) / self._span)
            )
        first = log_probability_of(np, -heights)
        return _without_interval(first if self.version == 1 else np.log(self._share) - heights)

    def _fitted_levels(self, probabilities: Floats, interval: float) -> Floats:
        first, others = -log_peaks_of(np, probabilities), np.log(self._share / probabilities)
        # Version 1 need not pass through the first point, and holds only from there up.
        y = self._curve.place(
            np.maximum(first, self._curve.height(np.zeros(1))) if self.version == 1 else others
        )
        return _without_interval(self.threshold + self._span * self._before_the_turn(y))

    def _before_the_turn(self, y: Floats) -> Floats:
        if (y > self._curve.turn).any():
            raise QuestionError(
                f"{self.method} turns back at {self.threshold + self._span * self._curve.turn:.5g}"
                ", and has no answer beyond: the tail is too heavy for it. Fit the logarithms of "
                "the maxima, or use the Bayesian tail."
            )
        return y


def _without_interval(estimates: Floats) -> Floats:
    return np.vstack([estimates, np.full((2, len(estimates)), np.nan)])


def _points(
    maxima: Maxima, between: tuple[float, float] | None, intervals: int
) -> tuple[Floats, Floats]:
    """The levels to fit, and the share of the maxima above each."""
    shares = maxima.above / maxima.total
    fewest = _FEWEST_ABOVE if between else round(_FEWEST_ABOVE / _USUAL_RANGE[1])
    check_enough(maxima, fewest, "Shao's method", "Use the Bayesian tail.")
    if maxima.complete:
        low, high = between or maxima.levels[np.searchsorted(-shares, -_USUAL_RANGE)]
        levels = np.linspace(low, high, intervals + 1)
    elif between:
        levels = maxima.levels[(maxima.levels >= between[0]) & (maxima.levels <= between[1])]
    else:
        ends = np.abs(np.log(shares.clip(1e-300) / _USUAL_RANGE[:, None])).argmin(axis=1)
        levels = maxima.levels[ends[0] : ends[1] + 1]
    counts = number_above(maxima, levels)[2]
    if len(set(counts)) < _FEWEST_LEVELS or counts[0] == maxima.total or not counts[-1]:
        where = "from {:g} to {:g}".format(*between) if between else "that 1% to 0.1% exceed"
        raise DataError(
            f"{maxima.source}: Shao's method needs {_FEWEST_LEVELS} or more different counts at "
            f"the levels {where}, with some maxima below them all and some above. Choose other "
            "levels with --between."
        )
    return levels, counts / maxima.total
