"""An extreme value law once fitted: its posterior, or its maximum likelihood."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from degbayes.errors import ApproximationWarning, DataError, DegbayesWarning, QuestionError
from degbayes.estimation.estimates import MaximumLikelihood
from degbayes.estimation.newton import maximise, observed_information
from degbayes.estimation.reporting import summarise, unconverged
from degbayes.extremes.curves import Curves
from degbayes.extremes.density import STENCIL, LawDensity, slopes
from degbayes.extremes.laws import ExtremeLaw
from degbayes.extremes.peaks import Peaks
from degbayes.extremes.tails import Tail, log_mean, median_and_ends
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_interval
from degbayes.progress import Progress

if TYPE_CHECKING:
    from degbayes.inference.sampling import Settings

_CURVATURE_STEP = 1e-4
_DIRECTIONS, _FARTHEST, _HALVINGS = 1500, 16.0, 16
_IRREGULAR_SHAPE, _FEW_PEAKS = -0.5, 30


class _FittedLaw(Tail):
    """What both kinds of fit share."""

    def __init__(self, law: ExtremeLaw, how: str, doubts: Iterable[DegbayesWarning]) -> None:
        self._law, peaks = law, law.peaks
        super().__init__(
            f"the {law.label} law ({how})",
            min(1 / peaks.blocks, 1),
            doubts,
            peaks.notes,
            peaks.spacing,
        )

    @property
    def observed(self) -> tuple[Floats, Floats, str]:
        peaks = self._law.peaks
        rates = (len(peaks) - peaks.counts.cumsum() + 0.5) / peaks.blocks
        return peaks.values, rates if peaks.threshold is None else -np.expm1(-rates), "level"

    def _curves(self, interval: float) -> Curves:
        raise NotImplementedError

    def _band(self, found: Floats, interval: float) -> Floats:
        """The estimate and its interval, from what each of the curves gives."""
        raise NotImplementedError

    def _log_probabilities(self, levels: Floats, interval: float) -> Floats:
        self._check_above_threshold(levels)
        return self._band(self._curves(interval).log_probability(levels), interval)

    def _levels(self, probabilities: Floats, interval: float) -> Floats:
        found = self._band(self._curves(interval).level(probabilities), interval)
        self._check_above_threshold(found[0])
        return found

    def _check_above_threshold(self, levels: Floats) -> None:
        if (threshold := self._law.peaks.threshold) is not None and levels.min() < threshold:
            raise QuestionError(
                f"The level {levels.min():g} is below the threshold of {threshold:g}, and the "
                "peaks say nothing of it. Ask about a rarer level, or lower the threshold."
            )


class ExtremeFit(_FittedLaw):
    """The posterior of an extreme value law. Its answers are medians, with credible intervals.

    Attributes
    ----------
    idata : DataTree
        The draws, for ArviZ.
    priors : dict
        The prior that each parameter had.
    diagnostics : Diagnostics
        The checks on the draws; they print as words.
    seed : int
        The seed that reproduces the draws.
    """

    def __init__(
        self, law: ExtremeLaw, settings: "Settings", seed: int, progress: Progress
    ) -> None:
        from degbayes.estimation.retrying import sample

        density = LawDensity(law)
        posterior, statistics, self.diagnostics = sample(
            density,
            density.mode(),
            lambda points: law.unpack(points)[0],
            settings,
            seed,
            f"Sampling {density.label}",
            progress,
        )
        self.idata = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})
        self.priors, self.seed = law.priors, seed
        self._draws = {name: posterior[name].to_numpy().reshape(-1, 1) for name in law.meanings}
        typical = {name: float(np.median(draws)) for name, draws in self._draws.items()}
        doubts = law.doubts(typical, np.quantile(self._draws["shape"], [0.05, 0.95]))
        super().__init__(law, "posterior", [*unconverged(law.label, self.diagnostics), *doubts])

    def __repr__(self) -> str:
        table = self.summary().drop(columns="meaning").to_string(float_format="{:.4g}".format)
        priors = [f"{name} ~ {prior}" for name, prior in self.priors.items()]
        title = f"The {self._law.label} law fitted to {self._law.peaks.source}"
        return "\n".join([title, table, *priors, str(self.diagnostics), *self.cautions])

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """Mean, sd, median and central interval of each parameter."""
        listed = {k: (x[:, 0], "", self._law.meanings[k]) for k, x in self._draws.items()}
        return summarise(listed, as_interval(interval)).drop(columns="unit")

    def _curves(self, interval: float) -> Curves:
        return self._law.curves(np, self._draws)

    def _band(self, found: Floats, interval: float) -> Floats:
        return median_and_ends(found, interval)

    def _log_means(self, levels: Floats) -> Floats:
        return log_mean(self._curves(0.5).log_probability(levels))


class ExtremeEstimate(_FittedLaw):
    """An extreme value law at its maximum likelihood, with profile likelihood intervals.

    Attributes
    ----------
    estimates, standard_errors, covariance, log_likelihood, aic
        As for :class:`MaximumLikelihood`.
    """

    def __init__(self, law: ExtremeLaw) -> None:
        self._law = law
        with np.errstate(all="ignore"):
            summit = maximise(self._objective, LawDensity(law).mode().centre)
        if not summit.found:
            raise DataError(
                f"{law.peaks.source}: the {law.label} likelihood has no maximum, as when the "
                "maxima are few, or crowd against a bound. Fit the posterior, whose priors keep "
                "it finite."
            )
        self._summit, spread = summit, np.linalg.inv(summit.information)
        near = pd.DataFrame({k: x[:, 0] for k, x in law.unpack(summit.point + STENCIL)[0].items()})
        jacobian = slopes(near.to_numpy())
        covariance = pd.DataFrame(jacobian.T @ spread @ jacobian, near.columns, near.columns)
        self._found = found = MaximumLikelihood(
            near.iloc[0].rename(None), covariance, summit.value, {}, ()
        )
        self.estimates, self.covariance = found.estimates, covariance
        self.standard_errors = found.standard_errors
        self.log_likelihood, self.aic = found.log_likelihood, found.aic

        shape = self.estimates["shape"]
        ends = shape + ndtri([0.05, 0.95]) * self.standard_errors["shape"]
        doubts = list(law.doubts(dict(self.estimates), ends))
        if shape < _IRREGULAR_SHAPE or len(law.peaks) < _FEW_PEAKS:
            doubts.append(
                ApproximationWarning(
                    f"With {len(law.peaks):,} maxima and a shape of {shape:.2g}, the standard "
                    f"errors and intervals may be too small: they need {_FEW_PEAKS} or more, and "
                    f"a shape above {_IRREGULAR_SHAPE}. Prefer the posterior."
                )
            )
        super().__init__(law, "maximum likelihood", doubts)

    def __repr__(self) -> str:
        return repr(replace(self._found, cautions=self.cautions))

    def _heights(self, points: Floats, peaks: Peaks) -> Floats:
        values = self._law.unpack(points)[0]
        # Below a shape of -1, the likelihood grows without limit as the end nears the top peak.
        heights = np.fmax(self._law.log_likelihood(np, values, peaks), -np.inf)
        return np.where(values["shape"][:, 0] > -1, heights, -np.inf)

    def _objective(self, point: Floats) -> tuple[float, Floats, Floats]:
        heights = self._heights(point + STENCIL, self._law.peaks)

        def gradient(at: Floats) -> Floats:
            return slopes(self._heights(at + STENCIL, self._grouped))

        information = observed_information(gradient, point, np.eye(3), _CURVATURE_STEP)
        return heights[0], slopes(heights), information

    @cached_property
    def _grouped(self) -> Peaks:
        return self._law.peaks.grouped()

    def _curves(self, interval: float) -> Curves:
        """The best curve, then many on the edge of the likelihood region.

        The extremes of any quantity on that edge are the ends of its profile interval.
        """
        centre, reach = self._summit.point, ndtri((1 + interval) / 2)
        rays = (
            reach
            * _sphere(_DIRECTIONS)
            @ np.linalg.inv(np.linalg.cholesky(self._summit.information))
        )
        floor = self._heights(centre[None], self._grouped) - reach**2 / 2
        lengths, step = np.zeros((_DIRECTIONS, 1)), _FARTHEST
        with np.errstate(all="ignore"):
            for _ in range(_HALVINGS):
                step /= 2
                lengths[self._heights(centre + (lengths + step) * rays, self._grouped) > floor] += (
                    step
                )
        return self._law.curves(
            np, self._law.unpack(np.vstack([centre, centre + lengths * rays]))[0]
        )

    def _band(self, found: Floats, interval: float) -> Floats:
        return np.array([found[0], found.min(axis=0), found.max(axis=0)])


def _sphere(count: int) -> Floats:
    """Unit vectors, spread evenly along a Fibonacci spiral."""
    height, angle = (2 * np.arange(count) + 1) / count - 1, np.pi * (3 - 5**0.5) * np.arange(count)
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
