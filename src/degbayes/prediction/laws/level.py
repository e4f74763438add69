"""The law of a unit's level at one age."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from degbayes.kernels.compiling import Floats
from degbayes.kernels.process import ABOVE, RISE
from degbayes.prediction.laws.predictive import Band, Predictive
from degbayes.prediction.numerics import solve_increasing
from degbayes.prediction.outlook import Outlook

# Levels this many times the typical one, or this close to 0, stand for infinity and for 0.
LOG_FARTHEST = 200.0


class LevelLaw(Predictive[Outlook]):
    """The true level ``Z`` at the age ``at``, in the data's units.

    Being above a level at one instant is not the same as having reached it: a Wiener path may
    have come back down. A crack that has exploded counts as infinite, so the mean may not exist.
    """

    _variable: ClassVar[str] = "level"

    def __init__(
        self, outlooks: Sequence[tuple[float, Outlook]], at: float, cautions: Sequence[str] = ()
    ) -> None:
        super().__init__(outlooks, cautions)
        self.at = at

    def __repr__(self) -> str:
        return f"<{type(self).__name__} at age {self.at:g}>"

    def exceedance(self, level: ArrayLike, interval: float = 0.9) -> Band:
        """``P(Z > level)`` at this one age, with a central credible interval."""
        return self.sf_band(level, interval)

    def _ask(self, outlook: Outlook, x: Floats) -> tuple[Floats, Floats, np.ndarray]:
        """Ages and levels that the law can take, and which of ``x`` lie outside its range."""
        start, positive = outlook.entries.level.max(), outlook.population.model.law.positive
        outside = np.isinf(x) | (positive & (x < 0))
        levels = np.where(outside, start, x)
        if positive:
            levels = np.maximum(levels, start * np.exp(-LOG_FARTHEST))
        return np.full(len(x), self.at), levels, outside

    def _tails(self, outlook: Outlook, x: Floats) -> Floats:
        ages, levels, outside = self._ask(outlook, x)
        tails = outlook.log_tails(ABOVE, ages, levels)[:: -outlook.population.model.sign]
        tails[:, outside & (x < 0)] = [[[0.0]], [[-np.inf]]]
        tails[:, outside & (x > 0)] = [[[-np.inf]], [[0.0]]]
        return tails

    def _density(self, outlook: Outlook, x: Floats) -> Floats:
        ages, levels, outside = self._ask(outlook, x)
        return np.where(outside[:, None], -np.inf, outlook.log_density(RISE, ages, levels))

    def _simulate(self, outlook: Outlook, count: int, rng: np.random.Generator) -> Floats:
        units = outlook.units(rng.integers(len(outlook), size=count), rng)
        return units.levels_at(np.array([self.at]), rng)[:, 0]

    def _edge(self) -> tuple[float, int] | None:
        """A level that bounds the law, and on which side of it the law lies."""
        models = [outlook.population.model for outlook in self._outlooks]
        if all(model.process.refuse(-1e-300) for model in models):
            return 0.0, 1
        sign, positive = models[0].sign, all(model.law.positive for model in models)
        if all(m.process.monotone and not m.estimates_start for m in models) and (
            sign > 0 or not positive
        ):
            return sign * min(sign * o.entries.hindmost(sign) for o in self._outlooks), sign
        return (0.0, 1) if positive else None

    def ruler(self) -> Callable[[Floats], Floats]:
        """An increasing map onto the possible levels, from a scale on which to search for one."""
        # A small pilot sample only places the search; the answer does not depend on it.
        pilot = self.sample(64, seed=0)
        pilot = pilot[np.isfinite(pilot)]
        pilot = pilot if len(pilot) else self._outlooks[0].entries.level
        edge = self._edge()
        middle, side = edge or (float(np.median(pilot)), 1)
        scale = np.abs(pilot - middle).mean() or abs(middle) or 1.0

        def level(y: Floats) -> Floats:
            # Near an edge the law may spread over many decades.
            return middle + side * scale * (np.exp(side * y) if edge else np.sinh(y))

        return level

    def _solve(self, targets: Floats, tolerance: float) -> Floats:
        level, first = self.ruler(), np.array([-0.2, 0.2])
        return level(
            solve_increasing(
                lambda y: self._probit(level(y)), targets, first, LOG_FARTHEST, tolerance
            )
        )
