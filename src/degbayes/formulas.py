"""Passage laws and estimates for known constants, in the notation of their sources.

These stand beside the models: they take numbers, not fits. For a model with known parameters,
see :meth:`degbayes.Model.given`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, special, stats

from degbayes.data import Inspections
from degbayes.deterministic.separable import NoiseFreeLife
from degbayes.errors import ComputationError, ModelError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.erlang import erlang_passage
from degbayes.kernels.incomplete_gamma import log_incomplete_gamma
from degbayes.parts.base import Reference
from degbayes.parts.crack_laws import Paris
from degbayes.parts.processes import Wiener
from degbayes.parts.refusals import check_readings
from degbayes.parts.rough import normal_profile
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Steps
from degbayes.prediction.numerics import log_sum

__all__ = [
    "DiffusionEstimate",
    "NoiseFreeLife",
    "PassageLogs",
    "diffusion_estimate",
    "erlang_threshold_passage",
    "random_drift_passage_cdf",
    "random_threshold_passage_cdf",
    "shock_passage_cdf",
]


def _require_positive(**values: ArrayLike) -> None:
    for name, value in values.items():
        if not (np.all(np.isfinite(value)) and np.all(np.greater(value, 0))):
            raise ModelError(f"{name} must be finite and above 0, not {value!r}.")


class PassageLogs(NamedTuple):
    """Logs of a passage law's survival function, distribution function, and slope in the shape."""

    logsf: float
    logcdf: float
    log_slope: float


def erlang_threshold_passage(
    shape: float, scale: float, threshold_rate: float, orders: ArrayLike, weights: ArrayLike
) -> PassageLogs:
    r"""Passage of a gamma process over an independent threshold that is a mixture of Erlang laws.

    With :math:`r` = ``threshold_rate * scale`` and :math:`q = r / (1 + r)`, the distribution
    function is :math:`\sum_i p_i I_q(k_i, a)`. Order 1 is an exponential threshold.

    Parameters
    ----------
    shape : float
        The shape :math:`a = \eta(t)` accumulated by the time asked about. The density in time is
        ``exp(log_slope)`` times :math:`\eta'(t)`.
    scale : float
        The process's scale, in the level's units.
    threshold_rate : float
        The components' common rate, per unit of level.
    orders, weights : array_like
        The whole numbers :math:`k_i`, and their probabilities :math:`p_i`.
    """
    _require_positive(shape=shape, scale=scale, threshold_rate=threshold_rate, orders=orders)
    k, p = np.atleast_1d(orders), np.atleast_1d(weights)
    if k.shape != p.shape or (k % 1).any() or (p < 0).any() or not abs(p.sum() - 1) < 1e-9:
        raise ModelError("Give whole orders, and one weight for each; the weights must sum to 1.")
    logs = [erlang_passage(float(shape), float(threshold_rate * scale), int(i)) for i in k[p > 0]]
    return PassageLogs(*log_sum(np.transpose(logs) + np.log(p[p > 0])).tolist())


def random_threshold_passage_cdf(shape: float, scale: float, threshold: Any) -> float:
    r"""Probability that a gamma level has passed an independent threshold with any law.

    This is :math:`\int Q(a, c / \xi)\, dG(c)`, by quadrature in logarithms between quantiles of
    both laws. ``shape`` :math:`a` and ``scale`` :math:`\xi` are as for
    :func:`erlang_threshold_passage`; ``threshold`` is a frozen continuous SciPy distribution.
    """
    _require_positive(shape=shape, scale=scale)
    tails = np.array([1e-250, 1e-100, 1e-40, 1e-16, 1e-8, 1e-3, 0.1, 0.5])
    laws = threshold, stats.gamma(shape, scale=scale)
    low, high = np.maximum(threshold.support(), 0)
    knots = np.concatenate([[low, high], *(f(tails) for law in laws for f in (law.ppf, law.isf))])
    knots = np.unique(np.clip(knots[~np.isnan(knots)], low, high))

    @np.vectorize
    def log_above(level: float) -> float:
        return (
            log_incomplete_gamma(float(shape), level / scale)[1] if 0 < level < np.inf else np.nan
        )

    with np.errstate(all="ignore"):
        pieces = integrate.tanhsinh(
            lambda c: np.fmax(log_above(c) + threshold.logpdf(c), -1e300),
            knots[:-1],
            knots[1:],
            log=True,
        )
    found = np.isfinite(pieces.integral)
    total = np.exp(pieces.integral[found]).sum() + threshold.cdf(0)
    if np.exp(pieces.error[found]).sum() > 1e-8 * total:
        raise ComputationError(
            "The integral over the threshold did not converge. Is its law smooth?"
        )
    return float(min(total, 1.0))


def shock_passage_cdf(
    time: ArrayLike, shock_rate: float, jump_rate: float, margin: float
) -> Floats:
    r"""Probability that Poisson shocks with exponential jumps have used up ``margin`` by ``time``.

    With :math:`\lambda` = ``shock_rate`` (per unit time) and :math:`\beta` = ``jump_rate`` (per
    unit level), :math:`2 \lambda T` is noncentral chi-square with 2 degrees of freedom and
    noncentrality :math:`2 \beta\,\mathrm{margin}`.
    """
    _require_positive(shock_rate=shock_rate, jump_rate=jump_rate, margin=margin)
    # SciPy's law underflows early, so sum over the number of jumps that the margin can absorb.
    room = jump_rate * margin
    count = np.arange(int(room + 40 * np.sqrt(room) + 200))
    shocks = shock_rate * np.maximum(np.asarray(time, dtype=float), 0)[..., None]
    return np.minimum(special.gammainc(count + 1, shocks) @ stats.poisson.pmf(count, room), 1.0)


def random_drift_passage_cdf(
    time: ArrayLike, distance: float, drift: float, drift_sd: float, sigma: float
) -> Floats:
    """Chance that a Wiener process with a normal drift has travelled ``distance`` by ``time``.

    The drift has mean ``drift`` and standard deviation ``drift_sd``, in distance per unit time,
    and the noise is ``sigma`` per root of time. Some drifts are negative, so the law is defective.
    """
    _require_positive(time=time, distance=distance, sigma=sigma)
    t, tilt = np.asarray(time, dtype=float), drift_sd**2 * distance / sigma**2
    spread = np.sqrt(sigma**2 * t + drift_sd**2 * t**2)
    u, v = (drift * t - distance) / spread, ((drift + 2 * tilt) * t + distance) / spread
    # The usual factor exp(2 distance (drift + tilt) / sigma^2) overflows unless v is negative.
    reflected = np.where(
        v > 0,
        np.exp(-(u**2) / 2) * special.erfcx(np.abs(v) / np.sqrt(2)) / 2,
        np.exp(min(2 * distance * (drift + tilt) / sigma**2, 0)) * special.ndtr(-v),
    )
    return special.ndtr(u) + reflected


class DiffusionEstimate(NamedTuple):
    """Maximum-likelihood drift and noise of a crack diffusion, and the log-likelihood there."""

    rate: float
    sigma: float
    log_likelihood: float


def diffusion_estimate(data: Inspections, exponent: float) -> DiffusionEstimate:
    r"""Best fit of :math:`dL = \mathrm{rate}\,L^p dt + \sigma L^p \circ dW` at a fixed p.

    First readings are taken as given, the variance has divisor n, and the chance of exploding
    between readings is ignored. The Jacobian is included, so values of p can be compared.
    """
    steps = Steps.of(Specification(law=Paris(), process=Wiener()), data, None)
    check_readings(steps)
    value, rate, sigma, *_ = normal_profile(
        steps.model, steps.everything(), {"exponent": exponent}, Reference()
    )
    return DiffusionEstimate(rate, sigma, value)
