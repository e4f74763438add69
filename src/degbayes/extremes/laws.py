"""The generalised extreme value and Pareto laws, meeting the peaks of a record."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

from degbayes.data.maxima import Maxima
from degbayes.errors import AssumptionWarning, DegbayesWarning, ModelError
from degbayes.estimation.arguments import check_prior
from degbayes.extremes.bins import MISFIT, Bins, clipping
from degbayes.extremes.curves import Curves
from degbayes.extremes.peaks import Peaks
from degbayes.extremes.shapes import INDEX_SD
from degbayes.extremes.tails import bounded, heavy
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Array, Namespace, Values
from degbayes.parts.priors import Fixed, LogNormal, Normal, Prior
from degbayes.parts.validation import suggest

_VAGUE_LOG_SD, _VAGUE_SPREADS = 3.0, 100.0
_RARE = -40.0
_SHAPE = "Pareto index: above 0 a heavy tail, below 0 a bounded one"


class ExtremeLaw:
    """A law of three parameters, its priors, and the peaks to fit it to.

    The local scale ``scale + shape * (level - location)`` must be positive at every peak. So a
    *point* holds its logarithms at the two ends of the data, and the log of the mean number of
    peaks above a pivot. Every point is then possible, and a sampler meets no wall.
    """

    label: ClassVar[str]
    meanings: ClassVar[dict[str, str]]

    def __init__(self, peaks: Peaks, priors: Mapping[str, Prior]) -> None:
        self.peaks = peaks
        self.pivot = peaks.quantile(0.5) if peaks.threshold is None else peaks.threshold
        self.low, self.high = min(peaks.values[0], self.pivot), peaks.values[-1]
        self.spread = peaks.quantile(0.75) - peaks.quantile(0.25) or self.high - self.low
        for name, prior in priors.items():
            if name not in self.meanings:
                raise ModelError(f"There is no parameter {name!r}. {suggest(name, self.meanings)}")
            if isinstance(prior, Fixed):
                raise ModelError(f"{name} cannot be fixed here. Give it a narrow prior.")
            check_prior(name, prior, positive=name in ("scale", "rate"))
        usual = {
            "location": Normal(mean=self.pivot, sd=_VAGUE_SPREADS * self.spread),
            "rate": LogNormal(median=len(peaks) / peaks.blocks, log_sd=_VAGUE_LOG_SD),
            "scale": LogNormal(median=self.spread, log_sd=_VAGUE_LOG_SD),
            "shape": Normal(mean=0.0, sd=INDEX_SD),
        }
        self.priors = {name: priors.get(name, usual[name]) for name in self.meanings}

    def curves(self, xp: Namespace, values: Values) -> Curves:
        """The tail of one block's maximum."""
        raise NotImplementedError

    def log_likelihood(self, xp: Namespace, values: Values, peaks: Peaks) -> Array:
        """For each row of values."""
        raise NotImplementedError

    def _from_pivot(self, curves: Curves) -> tuple[dict[str, Floats], Floats]:
        """The parameters, and the share of the log Jacobian that is this law's own."""
        raise NotImplementedError

    def unpack(self, points: Floats) -> tuple[dict[str, Floats], Floats]:
        """The parameters as columns, and the log Jacobian, for rows of points."""
        log_low, log_high, log_peaks = points.T[..., None]
        low, high, span = np.exp(log_low), np.exp(log_high), self.high - self.low
        scale = (low * (self.high - self.pivot) + high * (self.pivot - self.low)) / span
        values, own = self._from_pivot(Curves(self.pivot, log_peaks, scale, (high - low) / span))
        return values, (log_low + log_high + own)[:, 0]

    def start(self) -> Floats:
        """A point under which no peak is absurd."""
        peaks, shape = self.peaks, self.priors["shape"].centre
        width = np.sqrt(np.average((peaks.values - self.pivot) ** 2, weights=peaks.counts))
        scales = width + np.maximum(np.array([-shape, shape]) * (self.high - self.low), 0)
        return np.log([*scales, len(peaks) / peaks.blocks])

    def doubts(self, typical: Values, shapes: Floats) -> Iterator[DegbayesWarning]:
        """Reasons to doubt a fit, from its typical values and an interval for its shape."""
        yield from self.peaks.doubts
        curves, maxima = (
            self.curves(np, typical),
            Maxima.from_values(self.peaks.values, self.peaks.counts),
        )
        yield from clipping(maxima)
        yield from heavy(typical["shape"], shapes[0])
        if shapes[1] < 0:
            end = curves.threshold - curves.scale / typical["shape"]
            yield bounded(end, "Gaussian tails, which have no end, look like this too.")
        bins = Bins.between(maxima).starting(0)
        # Where peaks are rare, a block's maximum has the law of one peak.
        each = curves if self.peaks.threshold is None else curves._replace(log_peaks=_RARE)
        if bins.misfit(np.exp(bins.log_shares(np, each))) < MISFIT:
            remedy = "longer blocks" if self.peaks.threshold is None else "a higher threshold"
            yield AssumptionWarning(
                f"The {self.label} law does not fit these maxima, so do not rely on it. Try "
                f"{remedy}, or the Bayesian tail."
            )


def log_intensity(xp: Namespace, curves: Curves, levels: Array) -> tuple[Array, Array]:
    """The log density of peaks at some levels, and the mean number above each."""
    depth = curves.depth(xp, levels)
    outside = xp.isinf(depth)
    depth = xp.where(outside, 0.0, depth)
    log_density = curves.log_peaks - xp.log(curves.scale) - (1 + curves.curvature) * depth
    return xp.where(outside, -np.inf, log_density), xp.exp(curves.log_peaks - depth)


class ExtremeValue(ExtremeLaw):
    """The law of a block's maximum."""

    label = "generalised extreme value"
    meanings: ClassVar = {
        "location": "level that 63% of the maxima exceed",
        "scale": "spread of the maxima",
        "shape": _SHAPE,
    }

    def curves(self, xp: Namespace, values: Values) -> Curves:
        return Curves(values["location"], 0.0, values["scale"], values["shape"])

    def log_likelihood(self, xp: Namespace, values: Values, peaks: Peaks) -> Array:
        log_density, above = log_intensity(xp, self.curves(xp, values), peaks.values)
        return (log_density - above) @ peaks.counts

    def _from_pivot(self, curves: Curves) -> tuple[dict[str, Floats], Floats]:
        usual = curves.moved(curves.log_peaks)
        values = {"location": usual.threshold, "scale": usual.scale, "shape": curves.curvature}
        return values, np.log(usual.scale)


class Pareto(ExtremeLaw):
    """Peaks that come as a Poisson process, each above the threshold by a Pareto amount."""

    label = "generalised Pareto"
    meanings: ClassVar = {
        "rate": "mean number of clusters in a block",
        "scale": "spread of the peaks above the threshold",
        "shape": _SHAPE,
    }

    def curves(self, xp: Namespace, values: Values) -> Curves:
        return Curves(self.pivot, xp.log(values["rate"]), values["scale"], values["shape"])

    def log_likelihood(self, xp: Namespace, values: Values, peaks: Peaks) -> Array:
        log_density = log_intensity(xp, self.curves(xp, values), peaks.values)[0]
        return log_density @ peaks.counts - peaks.blocks * values["rate"][..., 0]

    def _from_pivot(self, curves: Curves) -> tuple[dict[str, Floats], Floats]:
        rate = np.exp(curves.log_peaks)
        return {"rate": rate, "scale": curves.scale, "shape": curves.curvature}, curves.log_peaks
