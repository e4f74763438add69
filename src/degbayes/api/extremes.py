"""Tails of sampled maxima, and the laws of extremes in a measured record."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field, PositiveFloat

from degbayes.api.tails import BayesianTail
from degbayes.data.maxima_reader import MaximaSource, read_maxima
from degbayes.errors import QuestionError, announce
from degbayes.extremes.laws import ExtremeLaw, ExtremeValue, Pareto
from degbayes.extremes.peaks import block_maxima, cluster_peaks
from degbayes.parts.priors import Priors
from degbayes.parts.validation import Checked
from degbayes.prediction.arguments import as_count, as_finite, as_numbers, choose_seed
from degbayes.progress import Progress, silent

if TYPE_CHECKING:
    import pymc as pm

    from degbayes.api.fitted_tails import ExtremeEstimate, ExtremeFit, ShaoTail


def fit_tail(
    maxima: MaximaSource,
    *,
    top: int | None = None,
    bound: float | None = None,
    shapes: Sequence[str] | None = None,
    seed: int | None = None,
) -> BayesianTail:
    r"""Fit the upper tail of independent maxima, to extrapolate it with intervals.

    The largest maxima are counted in bins with edges :math:`u_j`, which gives the multinomial
    log likelihood :math:`\sum_j n_j \log(P(u_j) - P(u_{j+1}))`. Each shape of :math:`P` is
    weighed by its evidence.

    Parameters
    ----------
    maxima : path, DataFrame, array or Maxima
        At least 50, each over the same horizon. For counts, see :func:`read_maxima`.
    top : int, optional
        How many of the largest to fit. The default is a tenth, up to 10,000, and then fewer for
        as long as no shape fits.
    bound : float, optional
        A level that the signal is known never to pass, in its own units.
    shapes : list of str, optional
        Some of ``quadratic``, ``pareto``, ``weibull``, ``lognormal`` and ``student``.
    seed : int, optional
        Makes the draws reproducible.

    Examples
    --------
    >>> tail = db.fit_tail("maxima.csv", seed=1)
    >>> tail.exceedance([5.0, 6.0]), tail.exceedance_level(1e-6)
    """
    tail = BayesianTail(
        read_maxima(maxima),
        None if top is None else as_count(top, "top", 20),
        np.inf if bound is None else as_finite(bound, "The bound"),
        [shapes] if isinstance(shapes, str) else shapes,
        choose_seed(seed),
    )
    announce(tail.doubts)
    return tail


def fit_shao(
    maxima: MaximaSource,
    version: int = 2,
    *,
    between: tuple[float, float] | None = None,
    intervals: int = 20,
) -> "ShaoTail":
    r"""Fit one of Shao's curves by weighted least squares. Prefer :func:`fit_tail`.

    With :math:`y = u - u_0`, version 1 has :math:`-\log(-\log(1 - P)) = a u^2 + b u + c`. Versions
    2 and 3 have :math:`\log(P_0 / P) = a y^2 + b y` and :math:`\log(1 + \gamma y/\sigma)/\gamma`.

    Parameters
    ----------
    maxima : path, DataFrame, array or Maxima
        The maxima, or counts of them.
    version : {1, 2, 3}
        The third errs on the unsafe side.
    between : (float, float), optional
        The lowest and highest level to fit; by default, those that 1% and 0.1% exceed.
    intervals : int
        The number of equal steps between them. Counts are fitted at their own levels.
    """
    from degbayes.api.fitted_tails import ShaoTail

    if version not in (1, 2, 3):
        raise QuestionError(f"Shao's versions are 1, 2 and 3, not {version!r}.")
    if between is not None:
        ends = as_numbers(between, "between")
        if ends.shape != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
            raise QuestionError(f"between takes a lower and a higher level, not {between!r}.")
        between = ends[0], ends[1]
    tail = ShaoTail(read_maxima(maxima), version, between, as_count(intervals, "intervals", 2))
    announce(tail.doubts)
    return tail


class _ExtremeModel(Checked):
    """What both laws of a measured record can do."""

    priors: Priors = Field(default_factory=dict)

    def _pose(self, record: MaximaSource) -> ExtremeLaw:
        raise NotImplementedError

    def fit(
        self,
        record: MaximaSource,
        *,
        seed: int | None = None,
        draws: int = 1000,
        tune: int = 300,
        chains: int = 4,
        target_accept: float = 0.9,
        progress: Progress = silent,
    ) -> "ExtremeFit":
        """Sample the posterior; the keywords are those of :meth:`Model.fit`."""
        law, seed = self._pose(record), choose_seed(seed)

        from degbayes.api.fitted_tails import ExtremeFit
        from degbayes.inference.sampling import Settings

        fit = ExtremeFit(law, Settings.checked(draws, tune, chains, target_accept), seed, progress)
        announce(fit.doubts)
        return fit

    def maximum_likelihood(self, record: MaximaSource) -> "ExtremeEstimate":
        """The estimates with their standard errors, and answers with profile intervals."""
        from degbayes.api.fitted_tails import ExtremeEstimate

        found = ExtremeEstimate(self._pose(record))
        announce(found.doubts)
        return found

    def build(self, record: MaximaSource) -> "pm.Model":
        """The posterior of :meth:`fit` as a PyMC model, to extend or to sample another way."""
        law = self._pose(record)

        from degbayes.extremes.graphs import law_model

        return law_model(law)


class BlockMaxima(_ExtremeModel):
    r"""The generalised extreme value law of each block's maximum.

    .. math:: P(M \le u) = \exp(-(1 + \xi (u - \mu) / \sigma)^{-1/\xi})

    Parameters
    ----------
    block : int, default 1
        How many successive values make a block. With 1, the record holds the maxima themselves.
    priors : dict, optional
        Replacements for those of ``location``, ``scale`` (both in the record's units) and
        ``shape``, which is :math:`\xi` and has the opposite sign to SciPy's.

    Examples
    --------
    >>> db.BlockMaxima().fit("annual_maxima.csv", seed=1).return_level([10, 100])
    """

    block: Annotated[int, Field(ge=1)] = 1

    def _pose(self, record: MaximaSource) -> ExtremeLaw:
        return ExtremeValue(block_maxima(read_maxima(record), self.block), self.priors)


class PeaksOverThreshold(_ExtremeModel):
    r"""Clusters above a threshold :math:`u_0` come at a ``rate``, with generalised Pareto peaks.

    .. math:: P(M \le u) = \exp(-\lambda (1 + \xi (u - u_0) / \sigma)^{-1/\xi})

    Parameters
    ----------
    threshold : float
        In the record's units.
    block : float
        How many of the record's equally spaced values make the period that :math:`M`, the rate and
        return periods refer to: 365.25 for years of daily values.
    run : int, optional
        How many values at or below the threshold end a cluster; 0 makes each value its own. By
        default the record's extremal index decides.
    priors : dict, optional
        Replacements for those of ``rate``, ``scale`` and ``shape``.
    """

    threshold: float
    block: PositiveFloat
    run: Annotated[int, Field(ge=0)] | None = None

    def _pose(self, record: MaximaSource) -> ExtremeLaw:
        peaks = cluster_peaks(read_maxima(record), self.threshold, self.block, self.run)
        return Pareto(peaks, self.priors)
