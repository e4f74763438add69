"""Ksir's small-noise approximations, corrected."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from degbayes.errors import ComputationError, QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_finite, as_positive, as_probabilities
from degbayes.prediction.diffusions.action import Field, field, flow, least_action
from degbayes.prediction.diffusions.chart import Chart, gauss
from degbayes.prediction.diffusions.densities import log_density
from degbayes.prediction.diffusions.life import ExitLaw
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.passage import Passage
from degbayes.prediction.diffusions.starts import Start
from degbayes.prediction.diffusions.survey import Survey

_PANELS, _ORDER = 200, 10


class Approximation:
    """A small-noise ``value`` of a ``quantity``, by a ``method``. It prints by the exact one."""

    def __init__(self, quantity: str, method: str, value: float, exact: Callable[[], Any]) -> None:
        self.quantity, self.method, self.value, self._exact = quantity, method, float(value), exact

    @cached_property
    def exact(self) -> float:
        """The exact value, computed on first use."""
        return float(self._exact())

    def __repr__(self) -> str:
        try:
            beside = f"; exact {self.exact:.6g}"
        except ComputationError:
            beside = "; the exact value is out of reach"
        return f"{self.quantity}: approximately {self.value:.6g} ({self.method}){beside}"


class SmallNoise:
    """Approximations that hold as a diffusion's noise shrinks. None of them controls its error.

    Get them from :attr:`Diffusion.small_noise`. Arguments are as for
    :meth:`Diffusion.failure_time`. From a random start, the action, the risk and the service life
    are those of the most exposed level in its range.
    """

    def __init__(self, motion: Motion) -> None:
        if len(motion) > 1:
            raise QuestionError("The approximations need one value of each parameter, not draws.")
        self._motion = motion

    def action(self, level: float, time: float, *, start: float) -> float:
        r"""The least :math:`\frac12 \int ((\dot x - b) / \sigma)^2 dt` of paths to ``level``."""
        level, time = self._level(level, "The level"), as_positive(time, "The time")
        return least_action(self._motion, self._level(start, "The start"), level, time).action

    def logpdf(self, level: float, time: float, *, start: Any) -> Approximation:
        """The log density of the level, with no threshold. The error falls as the noise squared.

        It is the WKB density from a fixed start, and Laplace's method from a random one, which
        fails within a few noise widths of where the ends of the start's range are carried.
        """
        level, time = self._level(level, "The level"), as_positive(time, "The time")
        motion, begin = self._motion, Start.of(start, self._motion)
        if begin.law is None:
            path = least_action(motion, self._level(start, "The start"), level, time)
            method, value = "WKB", path.log_density
        else:
            method, value = "Laplace's method", self._laplace(level, time, begin)
        exact = partial(log_density, motion, np.array(level), time, begin)
        return Approximation("log density", method, value, exact)

    def escape_log_mean(
        self, threshold: float, *, start: Any, direction: str = "up"
    ) -> Approximation:
        """The log mean life when the drift pulls back from the threshold to a stable level.

        The life is then nearly exponential, so minus this is also the log failure rate.
        """
        way = _Way(self._motion, start, threshold, direction)
        well = way.stable_place()
        at, lengths = way.between(well, way.top)
        ends = field(self._motion, way.chart, np.array([well, way.top]))
        value = -2 * (at.drift * lengths).sum() + np.log(
            np.sqrt(np.pi / -ends.slope[0]) / -ends.drift[1]
        )
        value += self._motion.equation.ito * np.log(ends.noise[1] / ends.noise[0])
        return Approximation("log mean life", "escape limit", value, lambda: way.life.log_mean())

    def drift_mean(self, threshold: float, *, start: float, direction: str = "up") -> Approximation:
        """The mean life when the drift carries the level to the threshold."""
        way = _Way(self._motion, start, threshold, direction)
        at, lengths = way.downhill()
        delay = at.slope / at.drift + self._motion.equation.ito * at.noise_slope
        value = (lengths * (1 / at.drift + 0.5 * delay / at.drift**2)).sum()
        return Approximation("mean life", "drift limit", value, lambda: way.life.mean())

    def drift_variance(
        self, threshold: float, *, start: float, direction: str = "up"
    ) -> Approximation:
        """The variance of the life when the drift carries the level to the threshold."""
        way = _Way(self._motion, start, threshold, direction)
        at, lengths = way.downhill()
        value = (lengths / at.drift**3).sum()
        return Approximation(
            "variance of the life", "drift limit", value, lambda: way.life.variance()
        )

    def log_risk(
        self, time: float, threshold: float, *, start: Any, direction: str = "up"
    ) -> Approximation:
        """Minus the least action that reaches the threshold *by* ``time``.

        It has no prefactor, so its exponential is not the probability, even roughly.
        """
        way, time = _Way(self._motion, start, threshold, direction), as_positive(time, "The time")
        _, action = way.fastest(lambda taken, _: np.log(time / taken))
        return Approximation(
            "log failure probability", "exponent only", -action, lambda: way.life.logcdf(time)
        )

    def service_life(
        self, risk: float, threshold: float, *, start: Any, direction: str = "up"
    ) -> Approximation:
        """The time at which :meth:`log_risk` is ``log(risk)``.

        Where the drift is a constant times the noise, this is the smaller root of Ksir's quadratic.
        """
        risk = float(as_probabilities(as_finite(risk, "The risk"), "The risk"))
        way, wanted = _Way(self._motion, start, threshold, direction), -np.log(risk)
        time, action = way.fastest(lambda _, action: action - wanted)
        if action > wanted * (1 + 1e-9):
            raise QuestionError(
                f"The action never falls below {action:.3g}, so failure at that risk is a rare "
                "escape, which this approximation cannot time. Use failure_time(...).quantile."
            )
        return Approximation("service life", "least action", time, lambda: way.life.quantile(risk))

    def _level(self, given: float, what: str) -> float:
        level = as_finite(given, what)
        self._motion.check_inside(level, what)
        return level

    def _laplace(self, level: float, time: float, start: Start) -> float:
        motion = self._motion
        ends = [
            self._level(end, "Each end of the start's range") for end in (start.low, start.high)
        ]
        chart = Chart(motion.equation.domain, start.low, start.high - start.low)
        times, place = np.array([time]), float(chart.place(level))
        low, high = (flow(motion, chart, end, times)[0, 0] for end in chart.place(ends))
        if low < place < high:
            source, log_stretch = flow(motion, chart, place, -times)[:, 0]
            return float(start.law.logpdf(chart.level(source)) + log_stretch)
        end = ends[int(place >= high)]
        # Rounding can put the end of a SciPy law's range just outside it.
        inside = np.nextafter(end, (start.low + start.high) / 2) if start.law.pdf(end) == 0 else end
        inside = inside if start.law.pdf(inside) > 1e-6 / (start.high - start.low) else end
        if not np.isfinite(height := start.law.logpdf(inside)):
            raise QuestionError(
                f"Laplace's method needs the start's density to be finite and above 0 at {end:g}, "
                "the end of its range that decides this level. Cut its law off further in."
            )
        path = least_action(motion, end, level, time)
        return float(height + path.log_density - np.log(abs(path.start_slope)))


class _Way:
    """The levels between a start and a threshold."""

    def __init__(self, motion: Motion, start: Any, threshold: float, direction: str) -> None:
        self.motion, self.start = motion, Start.of(start, motion)
        self.threshold, side = self.start.towards(motion, threshold, direction)
        nearest = self.start.high if side > 0 else self.start.low
        motion.check_inside(nearest, "The start")
        Start(nearest, nearest).towards(motion, threshold, direction)
        self.chart = Chart(motion.equation.domain, nearest, abs(self.threshold - nearest), side)
        self.foot, self.top = self.chart.place([nearest, self.threshold])
        self.edges = Survey.of(motion, self.chart, self.foot, self.top).edges

    @cached_property
    def life(self) -> ExitLaw:
        return ExitLaw(
            Passage.of_diffusion(self.motion, self.start, self.threshold, self.chart.side, None)
        )

    def between(self, low: float, high: float) -> tuple[Field, Floats]:
        """The equation at quadrature nodes between two places, and their weights along ``u``."""
        edges = np.linspace(low, high, _PANELS + 1)
        places, weights = gauss(edges[:-1], np.diff(edges), _ORDER)
        at = field(self.motion, self.chart, places)
        return at, weights / at.speed

    def downhill(self) -> tuple[Field, Floats]:
        """:meth:`between` the start and the threshold, if the drift leads all the way."""
        at, lengths = self.between(self.foot, self.top)
        if self.start.law is not None:
            raise QuestionError("The drift limit needs a fixed start. Use failure_time.")
        if min(at.drift.min(), self._drift(np.array([self.foot, self.top])).min()) <= 0:
            raise QuestionError(
                "The drift does not carry the level all the way to the threshold, so the drift "
                "limit does not apply. Use escape_log_mean, or failure_time."
            )
        return at, lengths

    def stable_place(self) -> float:
        """The only place where the drift turns from towards the threshold to away from it."""
        towards = self._drift(self.edges) > 0
        turns = np.flatnonzero(np.diff(towards))
        if len(turns) != 1 or towards[-1]:
            raise QuestionError(
                "The escape limit needs one stable level, to which the drift returns from the "
                "threshold and from behind. Use drift_mean if the drift leads to the threshold, "
                "or else failure_time."
            )
        return brentq(self._drift, *self.edges[turns[0] : turns[0] + 2], xtol=1e-15)

    def fastest(self, miss: Callable[[float, float], float]) -> tuple[float, float]:
        """The time and action of the direct path at which ``miss`` of them, which rises, is 0.

        Such a path has the speed ``sqrt(drift^2 + extra^2)``. With no root, ``extra`` is 0.
        """
        at, lengths = self.between(self.foot, self.top)

        def path(log_extra: float) -> tuple[float, float]:
            extra = np.exp(log_extra)
            speed = np.hypot(at.drift, extra)
            push = np.where(at.drift > 0, extra**2 / (speed + np.abs(at.drift)), speed - at.drift)
            return (lengths / speed).sum(), (0.5 * lengths * push**2 / speed).sum()

        slowest, fastest = np.array([-60.0, 60.0]) - np.log(lengths.sum())
        if miss(*path(slowest)) >= 0:
            return path(slowest)
        return path(brentq(lambda y: miss(*path(y)), slowest, fastest, xtol=1e-14))

    def _drift(self, places: Floats) -> Floats:
        return self.chart.side * self.motion.tabulate(self.chart.level(places))[0][0]
