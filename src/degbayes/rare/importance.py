"""Au and Beck's importance sampling, for the maximum of a Gaussian process over a grid.

With ``Q`` the sum over times of the chance of being above the level, a path that is made to be
above it at one time, chosen by those chances, scores ``Q`` over the number of times at which it is.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri_exp

from degbayes.kernels.compiling import Floats
from degbayes.prediction.numerics import log_sum
from degbayes.rare.batches import Normals, generator, in_batches
from degbayes.rare.estimator import Estimator
from degbayes.rare.gaussian import Gaussian
from degbayes.rare.results import Figure

PATHS = 4000


def log_union(process: Gaussian, peak: float) -> float:
    """The logarithm of ``Q``, which bounds the probability from above."""
    return float(log_sum(log_ndtr(-process.margins(peak)).ravel()))


def is_certain(process: Gaussian, peak: float) -> bool:
    """Whether the signal is above a peak at some time, but for a chance that rounds away."""
    return bool(process.margins(peak).min() < -9 or (len(process.view.signs) == 2 and peak <= 0))


def force(process: Gaussian, free: Floats, uniforms: Floats, peak: float) -> NDArray[np.bool_]:
    """Make some free paths pass a peak, with two uniform numbers each, and say when they do."""
    rows, every = np.arange(len(free)), np.arange(process.steps + 1)
    logs = log_ndtr(-process.margins(peak)).ravel()
    shares = np.exp(logs - logs.max()).cumsum()
    chosen = np.searchsorted(shares, uniforms[0] * shares[-1], side="right")
    side, when = np.divmod(chosen, len(every))
    sd, signs = process.sd[when], np.array(process.view.signs)[side]
    values = process.mean[when] - signs * sd * ndtri_exp(logs[chosen] + np.log1p(-uniforms[1]))
    paths = process.covariance(when[:, None], every)
    paths *= ((values - free[rows, when]) / sd / sd)[:, None]
    paths += free
    above = process.view.peaks(paths, paths) > peak
    above[rows, when] = True
    return above


def _scores(process: Gaussian, peaks: Floats, size: int, rng: np.random.Generator) -> Floats:
    # Every peak has the same random numbers, so the estimate is nearly smooth in the peak.
    free, uniforms = process.trace(Normals(rng)(size, process.inputs)), rng.random((2, size))
    return np.array([1 / force(process, free, uniforms, peak).sum(axis=1) for peak in peaks])


def relative_error(scores: Floats) -> float:
    """Of the mean of some scores, with room for one more that is unlike them all."""
    return math.sqrt((scores.var() / scores.mean() ** 2 + 1 / len(scores)) / len(scores))


class ImportanceSampling(Estimator[Gaussian]):
    """Unbiased, and the more accurate the rarer the event."""

    name = "Au and Beck's importance sampling"
    needs = "a Gaussian process on a grid"
    kind = Gaussian
    tolerance = 2e-3

    def figures(self, peaks: Floats) -> list[Figure]:
        process, settings = self.process, self.settings
        found = {peak: Figure.around(0.0, 0.0) for peak in peaks if is_certain(process, peak)}
        if rest := sorted(set(peaks) - set(found)):
            self.calls = settings.size or PATHS
            task, rng = partial(_scores, process, np.array(rest)), generator(settings.seed)
            batches = in_batches(task, self.calls, process.batch, rng, settings.executor)
            for peak, scores in zip(rest, np.hstack(list(batches)), strict=True):
                log = log_union(process, peak) + math.log(scores.mean())
                found[peak] = Figure.around(log, relative_error(scores), settings.width)
        return [found[peak] for peak in peaks]
