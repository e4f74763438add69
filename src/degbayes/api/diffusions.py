"""Diffusions with any drift and noise, and birth-death chains, for known parameters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from degbayes.api.laws import ShownTime
from degbayes.deterministic.chain import as_array
from degbayes.errors import ModelError, QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.parts import equations
from degbayes.parts.equations import Calculus, Equation, Formula
from degbayes.prediction.arguments import as_count, as_numbers, as_positive
from degbayes.prediction.diffusions import simulation
from degbayes.prediction.diffusions.asymptotics import SmallNoise
from degbayes.prediction.diffusions.densities import log_density
from degbayes.prediction.diffusions.life import ExitLaw
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.passage import Passage
from degbayes.prediction.diffusions.simulation import DiffusionPaths
from degbayes.prediction.diffusions.starts import Start

if TYPE_CHECKING:
    pass


class ExitTime(ShownTime, ExitLaw):
    """The law of the time at which a level first reaches its threshold.

    Get one from the ``failure_time`` of a :class:`Diffusion` or a :class:`BirthDeath`. It has the
    methods of :class:`Life`.
    """

    @property
    def _captions(self) -> tuple[str, str, str]:
        return f"The level reaches {self.threshold:g}", "time", "probability of failure"


class Diffusion:
    r"""A level that moves as :math:`dX = b(X)\,dt + \sigma(X)\,dW`.

    The probability :math:`F(t, x)` of having reached the threshold from :math:`x` solves
    :math:`F_t = b F_x + \frac12 \sigma^2 F_{xx}`, with the Ito drift.

    Parameters
    ----------
    drift, noise : callable
        :math:`b`, in level per unit time, and :math:`\sigma > 0`, in level per root of time. Each
        takes an array namespace ``xp``, the level, and by name the parameters that it needs. Write
        them with arithmetic and the functions of ``xp``.
    parameters : dict, optional
        A number for each, or equally long rows of draws, over which the answers are averaged.
    domain : (float, float)
        The range of the level. The noise may vanish at its ends. An end that the level can reach
        reflects it, unless the drift there holds it for good.
    calculus : "ito" or "stratonovich"
        How the equation is read.

    Examples
    --------
    >>> wells = db.Diffusion(lambda xp, x: x - x**3, lambda xp, x, s: s, {"s": 0.3})
    >>> round(wells.failure_time(0.5, start=-1).mean())
    1266
    """

    def __init__(
        self,
        drift: Formula,
        noise: Formula,
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        domain: tuple[float, float] = (-np.inf, np.inf),
        calculus: Calculus = "ito",
    ) -> None:
        equation = Equation("custom", drift, noise, domain, calculus)
        self._motion = Motion.of(equation, parameters or {})

    def __repr__(self) -> str:
        motion = self._motion
        values = [f"{name} = {column[0, 0]:g}" for name, column in motion.values.items()]
        values = values if len(motion) == 1 else [f"{len(motion)} draws"]
        return f"<{type(self).__name__}: {', '.join([motion.equation.calculus.title(), *values])}>"

    @property
    def small_noise(self) -> SmallNoise:
        """The approximations for small noise, each of which prints beside its exact value."""
        return SmallNoise(self._motion)

    def failure_time(
        self, threshold: float, *, start: Any, direction: str = "up", tolerance: float | None = None
    ) -> ExitTime:
        """The exact law of the time until the level first reaches ``threshold``.

        Parameters
        ----------
        threshold : float
            The level that counts as failure.
        start : float or frozen SciPy distribution
            The level at time 0.
        direction : "up" or "down"
            Whether the unit fails by rising or by falling.
        tolerance : float, optional
            The relative error allowed in every probability, density and moment, however small or
            large. By default 1e-6, or 1e-3 for a mean over draws.
        """
        begin = Start.of(start, self._motion)
        threshold, side = begin.towards(self._motion, threshold, direction)
        return ExitTime(Passage.of_diffusion(self._motion, begin, threshold, side, tolerance))

    def logpdf(self, level: ArrayLike, time: float, *, start: Any) -> Floats:
        """The exact log density of the level at ``time``, with no threshold.

        Where it has no closed form, it is a mean over Brownian bridges, good to about 1e-6.
        """
        levels, time = as_numbers(level, "The levels"), as_positive(time, "The time")
        return log_density(self._motion, levels, time, Start.of(start, self._motion))[()]

    def simulate(
        self,
        times: ArrayLike,
        size: int = 1000,
        *,
        start: Any,
        step: float,
        scheme: str = "milstein",
        threshold: float | None = None,
        direction: str = "up",
        seed: int | np.random.Generator | None = None,
    ) -> DiffusionPaths:
        """Simulate ``size`` paths, and record them at the increasing ``times``.

        Parameters
        ----------
        step : float
            The longest time step. The paths' error is of its order, or of its root's for Euler.
        scheme : "euler", "milstein" or "heun"
            Any of them serves either calculus.
        threshold : float, optional
            Stop each path there. A Brownian bridge finds the crossings between steps.
        start, direction
            As for :meth:`failure_time`.
        """
        points, motion = np.atleast_1d(as_numbers(times, "The times")), self._motion
        ordered = points.ndim == 1 and points.size and np.isfinite(points).all()
        if not ordered or (np.diff(points, prepend=0.0) < 0).any():
            raise QuestionError("The times must be finite, and must increase from 0 or later.")
        begin, barrier = Start.of(start, motion), (np.inf, 1.0)
        if threshold is not None:
            barrier = begin.towards(motion, threshold, direction)
        how = as_count(size, "size"), as_positive(step, "step"), scheme
        return simulation.simulate(
            motion, begin, points, *how, *barrier, np.random.default_rng(seed)
        )


class _Named(Diffusion):
    def __init__(self, equation: Equation, **parameters: ArrayLike) -> None:
        self._motion = Motion.of(equation, parameters)
        self._require(
            self._motion.values["sigma"] > 0, "sigma must be above 0, or there is no noise"
        )

    def _require(self, met: np.ndarray, rule: str) -> None:
        if not met.all():
            raise ModelError(f"In the {self._motion.equation.name} diffusion, {rule}.")


class OrnsteinUhlenbeck(_Named):
    r""":math:`dX = (\mathrm{wear} - \mathrm{repair}\,X)\,dt + \sigma\,dW`, on the whole line.

    ``wear`` is in level per unit time and ``repair`` is a rate, so the level returns to
    ``wear / repair``. Each parameter is a number or a row of draws.

    Examples
    --------
    >>> life = db.OrnsteinUhlenbeck(wear=0.2, repair=1, sigma=0.1).failure_time(0.5, start=0.2)
    >>> round(life.mean(), 1)
    5118.7
    """

    def __init__(self, wear: ArrayLike, repair: ArrayLike, sigma: ArrayLike) -> None:
        super().__init__(equations.ORNSTEIN_UHLENBECK, wear=wear, repair=repair, sigma=sigma)


class SquareRoot(_Named):
    r""":math:`dX = (\mathrm{wear} - \mathrm{repair}\,X)\,dt + \sigma \sqrt{X}\,dW` (Ito), above 0.

    If :math:`2\,\mathrm{wear} < \sigma^2` the level reaches 0, which reflects it. See
    :class:`OrnsteinUhlenbeck` for the parameters.
    """

    def __init__(self, wear: ArrayLike, repair: ArrayLike, sigma: ArrayLike) -> None:
        super().__init__(equations.SQUARE_ROOT, wear=wear, repair=repair, sigma=sigma)
        self._require(self._motion.values["wear"] > 0, "wear must be above 0")


class Jacobi(_Named):
    r""":math:`dX = (\mathrm{wear} - \mathrm{repair}\,X)\,dt + \sigma \sqrt{X (1 - X)}\,dW` (Ito).

    The level is a fraction, between 0 and 1. See :class:`OrnsteinUhlenbeck` for the parameters.
    """

    def __init__(self, wear: ArrayLike, repair: ArrayLike, sigma: ArrayLike) -> None:
        super().__init__(equations.JACOBI, wear=wear, repair=repair, sigma=sigma)
        equations.check_fraction(self._motion.values["wear"], self._motion.values["repair"])


class CumulativeDamage(_Named):
    r""":math:`dX = X^p (\mathrm{rate}\,dt + \sigma\,dW)`, above 0, with p the ``exponent``.

    Read as Stratonovich's, this is the crack diffusion of :class:`Paris` and :class:`Wiener`. Each
    parameter is a number or a row of draws.
    """

    def __init__(
        self,
        rate: ArrayLike,
        sigma: ArrayLike,
        exponent: ArrayLike = 1.0,
        *,
        calculus: Calculus = "ito",
    ) -> None:
        equation = equations.cumulative_damage(
            calculus, proportional=bool(np.all(np.asarray(exponent) == 1))
        )
        super().__init__(equation, rate=rate, sigma=sigma, exponent=exponent)


class BirthDeath:
    """A count from 0 to n that moves by one at a time, such as the number of failed components.

    A diffusion approximates it near its mean, but can be several times out in the far tails.

    Parameters
    ----------
    births, deaths : array_like
        The rates of moving up and down from each of the counts 0 to n, per unit time. The last
        birth rate and the first death rate are 0.

    Examples
    --------
    >>> fleet = db.BirthDeath.repairable(components=2, failure=0.01, repair=1)
    >>> round(fleet.failure_time(2).mean())
    5150
    """

    def __init__(self, births: ArrayLike, deaths: ArrayLike) -> None:
        try:
            rates = np.array([births, deaths], dtype=float)
        except (TypeError, ValueError):
            rates = np.empty(0)
        if rates.ndim != 2 or rates.shape[1] < 2 or not (np.isfinite(rates) & (rates >= 0)).all():
            raise ModelError(
                "Give a birth and a death rate, finite and at least 0, for each count."
            )
        if rates[0, -1] or rates[1, 0]:
            raise ModelError("The last birth rate and the first death rate must be 0.")
        self.births, self.deaths = rates

    @classmethod
    def repairable(cls, components: int, failure: float, repair: float) -> Self:
        """Independent components, each of which fails and is repaired at these rates."""
        failed = np.arange(as_count(components, "components") + 1)
        return cls(
            as_array(failure, "failure", ()) * failed[::-1], as_array(repair, "repair", ()) * failed
        )

    def __repr__(self) -> str:
        return f"<BirthDeath: counts from 0 to {len(self.births) - 1}>"

    def failure_time(
        self,
        threshold: int,
        *,
        start: int = 0,
        direction: str = "up",
        tolerance: float | None = None,
    ) -> ExitTime:
        """The exact law of the time until the count first reaches ``threshold``.

        The arguments are as for :meth:`Diffusion.failure_time`, but are whole numbers.
        """
        start, threshold = as_count(start, "The start", 0), as_count(threshold, "The threshold", 0)
        if max(start, threshold) >= len(self.births):
            raise QuestionError(
                f"The count never exceeds {len(self.births) - 1}. Check the start and threshold."
            )
        Start(start, start).side(threshold, direction)
        return ExitTime(Passage.of_chain(self.births, self.deaths, start, threshold, tolerance))
