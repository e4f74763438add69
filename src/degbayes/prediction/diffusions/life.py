"""The law of the time at which a diffusion or a chain first reaches its threshold."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from degbayes.errors import ApproximationWarning, ComputationError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.diffusions.contour import PDF
from degbayes.prediction.arguments import as_numbers
from degbayes.prediction.diffusions.passage import Passage
from degbayes.prediction.laws.times import LOG_LONGEST, TimeLaw
from degbayes.prediction.numerics import reconcile


class ExitLaw(TimeLaw[Passage]):
    """The time ``T`` until the level first reaches ``threshold``, averaged over any draws.

    A result that may miss its tolerance comes with an :class:`~degbayes.ApproximationWarning` that
    gives its likely error. One that may have no correct digit is refused.
    """

    def __init__(self, passage: Passage, cautions: Sequence[str] = ()) -> None:
        super().__init__([(1.0, passage)], cautions)
        self._passage, self.threshold = passage, passage.threshold

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: time from {self._passage.start} to {self.threshold:g}>"

    def logpdf(self, x: ArrayLike) -> Floats:
        self._check_times(x, PDF)
        return super().logpdf(x)

    def quantile(self, probability: ArrayLike) -> Floats:
        """The time by which failure has this probability: the service life for that risk.

        It is infinite for a probability that is never reached, or not before a time of 1e260.
        """
        found = super().quantile(probability)
        for side, chosen in enumerate(
            (np.greater(probability, 0.5), np.less_equal(probability, 0.5))
        ):
            self._check_times(np.asarray(found)[chosen], side)
        return found

    def log_mean(self) -> float:
        """Log of :meth:`mean`, which is finite where the mean itself overflows."""
        return self._log_moments()[0]

    def log_variance(self) -> float:
        """Log of :meth:`variance`."""
        return self._log_moments()[1]

    def mean(self) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(self._log_moments()[0]))

    def variance(self) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(self._log_moments()[1]))

    def log_decay_rate(self) -> Floats:
        """Log of the principal eigenvalue, per unit time: the limit of the hazard at great ages.

        There is one for each draw. It is minus infinity if the level can wander off for good.
        """
        logs, error = self._passage.log_rates()
        self._check(error, "The decay rate")
        return logs.squeeze()[()]

    def _log_moments(self) -> tuple[float, float]:
        means, variances, error = self._passage.log_moments()
        if np.isposinf(means).any():
            return np.inf, np.inf
        self._check(error, "The mean or variance", depth=4)
        self._check_carried(means, "mean")
        mean, variance = self._passage.combine(means, variances, np.log(self.draw_weights))
        return float(mean), float(variance)

    def _tails(self, outlook: Passage, x: Floats) -> Floats:
        return reconcile(outlook.law(x).logs[:PDF])

    def _density(self, outlook: Passage, x: Floats) -> Floats:
        return outlook.law(x).logs[PDF]

    def _side(self, x: ArrayLike, side: int) -> tuple[Floats, Floats]:
        self._check_times(x, side, depth=5)
        return super()._side(x, side)

    @property
    def _tolerance(self) -> float:
        return min(super()._tolerance, self._passage.tolerance)

    @cached_property
    def _first_guesses(self) -> Floats:
        middle, spread = self._passage.rough_life()
        return np.clip(middle, 1 - LOG_LONGEST, LOG_LONGEST - 1) + spread * np.array([-1.0, 0.0])

    def _simulate(self, outlook: Passage, count: int, rng: np.random.Generator) -> Floats:
        # Paths would never show a rare escape.
        return self._by_inversion(count, rng)

    def _check_times(self, x: ArrayLike, what: int, depth: int = 4) -> None:
        times = as_numbers(x, "The times").ravel()
        if times.size:
            errors = self._passage.law(times).errors[what]
            name = ("survival function", "distribution function", "density")[what]
            self._check(errors.max(), f"At time {times[errors.argmax()]:g}, the {name}", depth)

    def _check(self, error: float, subject: str, depth: int = 3) -> None:
        if not error <= self._passage.tolerance:
            missed_tolerance(error, self._passage.tolerance, subject, depth + 1)


def missed_tolerance(error: float, tolerance: float, subject: str, depth: int = 3) -> None:
    """Warn of a solver's error, or refuse an answer that may have no correct digit."""
    cause = (
        "The drift or noise may have a jump, the noise may be very small beside the drift, or "
        "the question may lie too far out in a tail. Smooth the jump, ask nearer the bulk of "
        "the law, or "
    )
    if not error < 0.5:
        raise ComputationError(
            f"{subject} could not be found to even one digit. {cause}use small_noise."
        )
    warnings.warn(
        f"{subject} missed its tolerance of {tolerance:g}, and may have a relative error of "
        f"{error:.1g}. {cause}accept a larger tolerance.",
        ApproximationWarning,
        stacklevel=depth,
    )
