r"""One family of tails, of which every shape that is fitted is a member.

A level is exceeded with probability :math:`1 - e^{-H}`, where :math:`H` is the mean number of
independent peaks above it. From a threshold upwards, :math:`\log H` falls by a *depth*.
"""

from typing import NamedTuple, Self

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Array, Namespace, exprel, log1prel

_NEGLIGIBLE = -30.0


def shrink(xp: Namespace, x: Array, rate: Array) -> Array:
    """Return ``log1p(rate x) / rate``; past the end of its domain, infinity with the sign of x."""
    ended = rate * x <= -1
    inside = x * log1prel(xp, xp.where(ended, 0.0, rate * x))
    return xp.where(ended, xp.where(x > 0, np.inf, -np.inf), inside)


def stretch(xp: Namespace, x: Array, rate: Array) -> Array:
    """Return ``expm1(rate x) / rate``, which undoes :func:`shrink`; x is finite."""
    return x * exprel(xp, rate * x)


def log_probability_of(xp: Namespace, log_peaks: Array) -> Array:
    """The log probability of at least one peak, from the log of their mean number."""
    seen = xp.log(-xp.expm1(-xp.exp(xp.clip(log_peaks, _NEGLIGIBLE, -_NEGLIGIBLE))))
    return xp.where(log_peaks < _NEGLIGIBLE, log_peaks, seen)


def log_peaks_of(xp: Namespace, probability: Array) -> Array:
    """The log of the mean number of peaks, from the probability of at least one."""
    return xp.log(-xp.log1p(-probability))


class Curves(NamedTuple):
    r"""Tails above a threshold. Fields are columns with a row for each draw, or numbers.

    The level at depth :math:`d` lies above the threshold by ``scale`` times :math:`z`, where

    .. math:: z = (e^{b w} - 1) / b, \quad w'(t) = (1 + r t)^{c / r}, \quad t = (e^{g d} - 1) / g.

    With :math:`b = g = 0`, the local Pareto index is :math:`c / (1 + r d)`. With :math:`b` the
    tail is that of the level's logarithm, and with :math:`g` it is mixed over its own scale.

    Attributes
    ----------
    threshold, log_peaks
        Where the depth is 0, and :math:`\log H` there.
    scale
        The rise in level for a unit of depth, at the threshold.
    curvature, fading, bend, mixing
        :math:`c`, :math:`r`, :math:`b` and :math:`g`. Only the first can be below 0.
    """

    threshold: Array
    log_peaks: Array
    scale: Array
    curvature: Array
    fading: Array = 0.0
    bend: Array = 0.0
    mixing: Array = 0.0

    @property
    def pareto_index(self) -> Array:
        """The local index at the threshold: 0 if exponential, above 0 if heavier."""
        return self.curvature + self.bend + self.mixing

    @property
    def ends(self) -> Array:
        """Whether there is a level that is never exceeded."""
        return self.curvature + self.fading < 0

    @property
    def end(self) -> Floats:
        """That level, or infinity."""
        with np.errstate(all="ignore"):
            rise = stretch(np, -1 / (self.curvature + self.fading), self.bend)
        return np.where(self.ends, self.threshold + self.scale * rise, np.inf)

    def depth(self, xp: Namespace, levels: Array) -> Array:
        """The depth of each level, which is infinite past the tail's end."""
        straightened = shrink(xp, (levels - self.threshold) / self.scale, self.bend)
        faded = shrink(xp, straightened, self.curvature + self.fading)
        endless = xp.isinf(faded)
        unmixed = stretch(xp, xp.where(endless, 0.0, faded), self.fading)
        return xp.where(endless, faded, shrink(xp, unmixed, self.mixing))

    def rise(self, depth: Array) -> Floats:
        """How far above the threshold each depth lies, in units of the scale."""
        faded = shrink(np, stretch(np, depth, self.mixing), self.fading)
        return stretch(np, stretch(np, faded, self.curvature + self.fading), self.bend)

    def log_probability(self, levels: Array) -> Floats:
        """The log probability of exceeding each level."""
        with np.errstate(over="ignore", invalid="ignore"):
            # Only a level so far out that the arithmetic overflows gives NaN.
            log_peaks = np.fmax(self.log_peaks - self.depth(np, levels), -np.inf)
        return log_probability_of(np, log_peaks)

    def level(self, probabilities: Array) -> Floats:
        """The level that is exceeded with each probability."""
        depth = self.log_peaks - log_peaks_of(np, probabilities)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.fmin(self.threshold + self.scale * self.rise(depth), np.inf)

    def moved(self, depth: Array) -> Self:
        """The same tails, described from a threshold that lies deeper."""
        rise, unmixed = self.rise(depth), stretch(np, depth, self.mixing)
        quickened = np.exp(self.mixing * depth)
        slope = quickened * np.exp(self.curvature * shrink(np, unmixed, self.fading))
        kept = quickened / (1 + self.fading * unmixed)
        return type(self)(
            self.threshold + self.scale * rise,
            self.log_peaks - depth,
            self.scale * slope * (1 + self.bend * rise),
            self.curvature * kept,
            self.fading * kept,
            self.bend * slope,
            self.mixing,
        )
