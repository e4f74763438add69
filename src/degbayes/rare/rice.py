"""Bounds on the maximum from the number of times that a signal crosses the level upwards."""

import math
from concurrent.futures import Executor
from functools import partial
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb, log_ndtr, ndtr, owens_t

from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_count, as_levels
from degbayes.prediction.numerics import log_sum
from degbayes.rare import curves
from degbayes.rare.batches import Normals, Seed, generator, in_batches
from degbayes.rare.estimator import Settings
from degbayes.rare.gaussian import Gaussian
from degbayes.rare.importance import PATHS, force, is_certain, log_union, relative_error
from degbayes.rare.process import Gridded, Process
from degbayes.rare.questions import at_levels, doubts, settled
from degbayes.rare.results import Estimate, Figure, Series

_BOUND = ("The probabilities are upper bounds, and not estimates.",)
_FAR = 37.0  # sd, beyond which a normal tail underflows


def rice_bound(process: Process, levels: ArrayLike, *, continuous: bool = False) -> Estimate:
    r"""An upper bound on the probability that a Gaussian process passes each level.

    It is :math:`P(X_0 > u)` plus the mean number of upcrossings, and needs no sampling.

    Parameters
    ----------
    process : Process
        A Gaussian process, or a transform of one.
    levels : float or array_like
        In the units of the signal.
    continuous : bool
        Bound the maximum over every instant, and not over the grid. The process must be smooth
        and stationary; its mean number of upcrossings is then Rice's

        .. math:: \frac{T}{2 \pi} \frac{\sigma_{X'}}{\sigma_X} e^{-(u - m)^2 / 2 \sigma_X^2}.
    """
    if not isinstance(process, Gaussian):
        raise QuestionError(
            f"Rice's bound needs a Gaussian process on a grid, which {type(process).__name__} is "
            "not. rice_series counts the upcrossings of other processes."
        )
    asked = as_levels(levels)
    bound = partial(_in_time, _cycles(process)) if continuous else _on_grid
    figures = at_levels(
        process, asked, lambda peaks: [Figure.at_most(bound(process, each)) for each in peaks]
    )
    zeros = doubts(asked, [each._replace(error=0.0) for each in figures])
    cautions = (*zeros, *(() if continuous else process.cautions))
    return Estimate.of(
        asked,
        figures,
        interval=1.0,
        method="Rice's bound",
        cautions=cautions,
        notes=_BOUND,
        calls=0,
    )


def _on_grid(process: Gaussian, peak: float) -> float:
    margins = process.margins(peak)
    if margins.min() > _FAR - 7:
        return log_union(process, peak)
    later = np.arange(1, process.steps + 1)
    sizes = process.sd[:-1] * process.sd[1:]
    rho = (process.covariance(later - 1, later) / np.where(sizes > 0, sizes, np.inf)).clip(-1, 1)
    # Owen's form of P(X <= a, Y > b), for standard normal values with the correlation rho.
    margins = np.where(margins == 0, 1e-100, margins.clip(-_FAR, _FAR))
    a, b, across = margins[:, :-1], margins[:, 1:], np.sqrt(1 - rho**2).clip(1e-100)
    rises = (ndtr(-b) - ndtr(-a)) / 2 + np.where(a * b < 0, 0.5, 0.0)
    rises += owens_t(a, (b - rho * a) / (a * across)) + owens_t(b, (a - rho * b) / (b * across))
    return math.log(ndtr(-margins[:, 0]).sum() + rises.clip(0).sum())


def _in_time(cycles: float, process: Gaussian, peak: float) -> float:
    margins = process.margins(peak)[:, 0]
    return float(log_sum(np.append(log_ndtr(-margins), math.log(cycles) - margins**2 / 2)))


def _cycles(process: Gaussian) -> float:
    """The mean number of upcrossings of the mean, from the covariance's curvature at 0."""
    covariance = process.autocovariance
    if covariance is None or np.ptp(process.mean):
        raise QuestionError(
            "In continuous time, Rice's bound needs a stationary process with a constant mean. "
            "For any other that is smooth, refine the grid until the bound stops rising."
        )
    lags = process.horizon / 2.0 ** np.arange(200)
    drops = 1 - curves.evaluate(covariance, "covariance", lags) / process.sd[0] ** 2
    last = np.flatnonzero(drops > 1e-9).max(initial=0)
    squares = 2 * drops[last : last + 2] / lags[last : last + 2] ** 2
    if len(squares) < 2 or not abs(squares[1] - squares[0]) < 0.01 * squares[0]:
        raise QuestionError(
            "The covariance is not smooth at lag 0, so in continuous time the signal crosses a "
            "level infinitely often and Rice's bound says nothing. Bound it on its grid."
        )
    return process.horizon * math.sqrt(2 * squares[1] - squares[0]) / math.tau


def rice_series(
    process: Process,
    levels: ArrayLike,
    *,
    terms: int = 4,
    size: int = PATHS,
    interval: float = 0.9,
    seed: Seed = None,
    executor: Executor | None = None,
) -> Series:
    r"""Bounds on the probability of passing each level, from moments of the number of upcrossings.

    With :math:`S` that number on the grid, or 0 if the signal starts above the level,

    .. math:: P(M > u) = P(X_0 > u) + \sum_{m \ge 1} (-1)^{m + 1} E \binom{S}{m}.

    The ``probability`` is the least sum of an odd number of terms, an upper bound. The interval
    runs from the greatest even sum to that, widened by their sampling errors. The ``size`` paths
    are drawn by importance if the process is Gaussian, and plainly if not. The other arguments are
    those of :func:`exceedance`, which is more accurate at the same cost.
    """
    if not isinstance(process, Gridded):
        raise QuestionError(
            f"Rice's series needs the paths of a process on a grid, not {type(process).__name__}."
        )
    asked, terms = as_levels(levels), as_count(terms, "terms")
    peaks = [process.view.peak_at(each) for each in asked]
    with settled(process, size, interval, seed, executor) as settings:
        task, rng = partial(_scores, process, terms, peaks), generator(settings.seed)
        scores = np.hstack(list(in_batches(task, size, process.batch, rng, settings.executor)))
    logs = [log_union(process, each) if _is_forced(process, each) else 0.0 for each in peaks]
    figures = [_bracket(*each, settings) for each in zip(scores, logs, strict=True)]
    return Series.of(
        asked,
        figures,
        interval=settings.interval,
        method=f"Rice's series to term {terms}",
        cautions=(*doubts(asked, figures), *process.cautions),
        notes=_BOUND,
        calls=size,
        partial_sums=np.exp(logs)[:, None] * scores.mean(axis=1),
    )


def _is_forced(process: Gridded, peak: float) -> TypeGuard[Gaussian]:
    return isinstance(process, Gaussian) and math.isfinite(peak) and not is_certain(process, peak)


def _scores(
    process: Gridded, terms: int, peaks: list[float], size: int, rng: np.random.Generator
) -> Floats:
    """Each path's partial sums times its weight, indexed by peak, path and number of terms."""
    free, uniforms = process.trace(Normals(rng)(size, process.inputs)), rng.random((2, size))
    orders, scores = np.arange(1, terms + 1), []
    for peak in peaks:
        if _is_forced(process, peak):
            above = force(process, free, uniforms, peak)
            weights = 1 / above.sum(axis=1, keepdims=True)
        else:
            above, weights = process.view.peaks(free, free) > peak, np.ones(1)
        rises = (above[:, 1:] & ~above[:, :-1]).sum(axis=1, keepdims=True)
        sums = (comb(rises, orders) * (-1) ** (orders + 1)).cumsum(axis=1)
        scores.append(weights * np.where(above[:, :1], 1.0, sums))
    return np.array(scores)


def _bracket(scores: Floats, log_scale: float, settings: Settings) -> Figure:
    """The tightest of the bounds from one level's scores."""
    if not scores.any():
        return Figure.counted(0, len(scores), settings.interval)

    def term(k: int) -> Figure:
        log = log_scale + math.log(scores[:, k].mean())
        return Figure.around(log, relative_error(scores[:, k]), settings.width)

    usable = np.flatnonzero(scores.mean(axis=0) > 0).tolist()
    lower = max((term(k).lower for k in usable if k % 2), default=-math.inf)
    return min(term(k) for k in usable if not k % 2)._replace(lower=lower)
