"""The shapes of tail, and the posterior and evidence of each by importance sampling."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erfc, gammaln

from degbayes.errors import QuestionError
from degbayes.extremes.bins import Bins
from degbayes.extremes.curves import Curves, log_peaks_of, stretch
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Array, Namespace
from degbayes.parts.validation import suggest
from degbayes.prediction.numerics import effective_size, log_sum

INDEX_SD = 0.5
#: The prior spread of the log of a shape's third parameter, where it has one.
EXTRA_LOG_SD = 1.0
_PIVOT_DEPTH = 2.0
_FREEDOM = 5
_TRIAL_DRAWS, _MOST_ROUNDS = 400, 30
_ENOUGH_TO_FIT, _ENOUGH_TO_STOP = 0.1, 0.4


class Shape(NamedTuple):
    """A kind of tail, as a member of :class:`Curves`.

    Attributes
    ----------
    gaussian : bool
        Whether the depth is quadratic, as for a Gaussian process; the curvature is then at most 0.
    logarithmic : bool
        Whether it describes the logarithm of the level, which must then be above 0.
    fading : float
        The prior median of the fading, as a multiple of a Weibull law's.
    mixing : float
        The prior median of the mixing.
    """

    gaussian: bool = False
    logarithmic: bool = False
    fading: float = 0.0
    mixing: float = 0.0

    def curves(
        self, bins: Bins, log_peaks: Array, scale: Array, curvature: Array, extra: Array
    ) -> Curves:
        """The tail with these parameters; ``extra`` is a factor on the fading or the mixing."""
        weibull = self.fading * extra / np.log(max(bins.total / bins.above[0], 2))
        fading = -2 * curvature if self.gaussian else weibull
        bend = scale / bins.edges[0] if self.logarithmic else 0.0
        return Curves(bins.edges[0], log_peaks, scale, curvature, fading, bend, self.mixing * extra)


SHAPES = {
    "quadratic": Shape(gaussian=True),
    "pareto": Shape(),
    "weibull": Shape(fading=1.0),
    "lognormal": Shape(gaussian=True, logarithmic=True),
    "student": Shape(gaussian=True, mixing=0.3),
}


def shapes_for(bins: Bins, names: Sequence[str] | None) -> dict[str, Shape]:
    """Those of some shapes, or of all, that can describe a tail above this threshold."""
    for name in names or ():
        if name not in SHAPES:
            raise QuestionError(f"There is no shape {name!r}. {suggest(name, SHAPES)}")
    usable = [k for k in names or SHAPES if bins.edges[0] > 0 or not SHAPES[k].logarithmic]
    if not usable:
        raise QuestionError("The lognormal shape needs a threshold above 0. Choose another.")
    return {name: SHAPES[name] for name in usable}


def log_share_allowed(xp: Namespace, erfc: Callable[[Array], Array], s: Shape, c: Curves) -> Array:
    """How much of the Pareto index's normal prior a shape can take, as a logarithm."""
    highest = (c.bend + c.mixing) / INDEX_SD
    return xp.log(erfc(-highest / np.sqrt(2)) / 2) if s.gaussian else 0.0


class Weighted(NamedTuple):
    """Draws of one shape. The mean of their weights is its evidence."""

    curves: Curves
    log_weights: Floats


def sample_shape(shape: Shape, bins: Bins, draws: int, rng: np.random.Generator) -> Weighted:
    """Draw from a Student t that is moved, round by round, onto the posterior.

    Its coordinates are a Pareto index, the log depth of the top edge, and the log of the extra
    factor. The second stands in for the scale, so that no draw ends below the maxima.
    """
    centre = np.array([-0.1, np.log(bins.depths[-1]), 0.0])
    axes = np.diag([INDEX_SD, 0.5, EXTRA_LOG_SD])
    for _ in range(_MOST_ROUNDS):
        points, log_weights = _attempt(shape, bins, centre, axes, _TRIAL_DRAWS, rng)[1:]
        if (worth := effective_size(log_weights) / _TRIAL_DRAWS) == 0:
            break
        # While a few draws hold all the weight, the target is flattened to let more count.
        for _ in range(60):
            if effective_size(log_weights) >= _ENOUGH_TO_FIT * _TRIAL_DRAWS:
                break
            log_weights = log_weights * 0.6
        weights = np.exp(log_weights - log_sum(log_weights))
        centre = weights @ points
        axes = np.linalg.qr(np.sqrt(weights)[:, None] * (points - centre), mode="r")
        if worth > _ENOUGH_TO_STOP:
            break
    curves, _, log_weights = _attempt(shape, bins, centre, axes, draws, rng)
    return Weighted(curves, log_weights)


def _attempt(
    shape: Shape, bins: Bins, centre: Floats, axes: Floats, draws: int, rng: np.random.Generator
) -> tuple[Curves, Floats, Floats]:
    spread = np.sqrt(rng.chisquare(_FREEDOM, (draws, 1)) / _FREEDOM)
    white = rng.standard_normal((draws, 3)) / spread
    points = centre + white @ axes
    # The share above the threshold is drawn from its own posterior, and needs no weight.
    share = rng.beta(bins.above[0] + 0.5, bins.total - bins.above[0] + 0.5, (draws, 1))
    with np.errstate(all="ignore"):
        curves, log_density = _posterior(shape, bins, log_peaks_of(np, share), points)
        log_weights = log_density - _log_student(white) + np.linalg.slogdet(axes)[1]
    return curves, points, np.where(np.isfinite(log_weights), log_weights, -np.inf)


def _log_student(white: Floats) -> Floats:
    power = (_FREEDOM + 3) / 2
    constant = gammaln(power) - gammaln(_FREEDOM / 2) - 1.5 * np.log(_FREEDOM * np.pi)
    return constant - power * np.log1p((white**2).sum(axis=1) / _FREEDOM)


def _posterior(
    shape: Shape, bins: Bins, log_peaks: Floats, points: Floats
) -> tuple[Curves, Floats]:
    index, log_depth, log_extra = points.T[..., None]
    depth, extra = np.exp(log_depth), np.exp(log_extra)
    curvature, log_prior = _curvature(shape, bins, index, extra)
    threshold, top = bins.edges[0], bins.edges[bins.top]
    span = threshold * np.log(top / threshold) if shape.logarithmic else top - threshold
    plain = shape.curves(bins, log_peaks, 1.0, curvature, extra)._replace(threshold=0.0, bend=0.0)
    at_top = plain.moved(depth)
    curves = shape.curves(bins, log_peaks, span / at_top.threshold, curvature, extra)

    # The prior is flat in the log of the scale, whose slope in the log depth this is.
    log_prior += np.log(depth * at_top.scale / at_top.threshold)
    log_prior -= ((curves.pareto_index / INDEX_SD) ** 2 + (log_extra / EXTRA_LOG_SD) ** 2) / 2
    log_prior -= log_share_allowed(np, erfc, shape, curves)
    log_prior[shape.gaussian & (curvature > 0)] = -np.inf
    return curves, log_prior[:, 0] + bins.log_shares(np, curves) @ bins.counts


def _curvature(shape: Shape, bins: Bins, index: Floats, extra: Floats) -> tuple[Floats, Floats]:
    """The curvature that gives a Pareto index amid the data, and its log slope in that index.

    The data fix the index there, whatever a third parameter does to it at the threshold.
    """
    depth = _PIVOT_DEPTH if shape.fading or shape.mixing else 0.0
    *_, fading, _, mixing = shape.curves(bins, 0.0, 1.0, 0.0, extra)
    unmixed, quickened = stretch(np, depth, mixing), np.exp(mixing * depth)
    divisor = quickened + 2 * shape.gaussian * (index - mixing) * unmixed
    factor = (1 + fading * unmixed) / divisor
    return (index - mixing) * factor, np.log(factor * quickened / divisor)
