"""Where a unit begins: at a level, or at a random one."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit

from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_finite
from degbayes.prediction.diffusions.motion import Motion

# The outermost nodes leave out a probability of 3e-18 on either side.
_REACH = 3.25


@dataclass(frozen=True, eq=False)
class Start:
    """The range of the starting level, and its frozen SciPy law or its weighted atoms if random."""

    low: float
    high: float
    law: Any = None
    atoms: tuple[Floats, Floats] | None = None

    @classmethod
    def among(cls, levels: Floats, weights: Floats) -> Self:
        """One of some levels, by weight."""
        atoms = (levels, np.log(weights / weights.sum())[None]) if len(levels) > 1 else None
        return cls(float(levels.min()), float(levels.max()), atoms=atoms)

    @classmethod
    def of(cls, given: Any, motion: Motion) -> Self:
        """Read a number or a law, which must lie in the domain."""
        if all(hasattr(given, name) for name in ("support", "ppf", "isf", "logpdf")):
            low, high = map(float, given.support())
            start = cls(low, high, given)
        else:
            level = as_finite(given, "The start, unless it is a continuous SciPy distribution,")
            start = cls(level, level)
        for level in start.low, start.high:
            what = "The start" if start.law is None else "One end of the start's range"
            motion.check_inside(level, what, ends=True)
        return start

    def __str__(self) -> str:
        return f"{self.low:g}" if self.law is None else f"between {self.low:g} and {self.high:g}"

    def towards(self, motion: Motion, threshold: float, direction: str) -> tuple[float, float]:
        """The threshold, checked, and its :meth:`side`."""
        level = as_finite(threshold, "The threshold")
        motion.check_inside(level, "The threshold")
        return level, self.side(level, direction)

    def side(self, threshold: float, direction: str) -> float:
        """1 if the level must rise to the threshold, and -1 if it must fall."""
        if direction not in ("up", "down"):
            raise QuestionError(f'direction must be "up" or "down", not {direction!r}.')
        side = -1.0 if direction == "down" else 1.0
        short = side * (threshold - np.array([self.low, self.high]))
        if short.min() >= 0 and short.max() > 0:
            return side
        if short.max() > 0:
            raise QuestionError(
                f"The start, {self}, may lie beyond the threshold, {threshold:g}, so some units "
                "have failed already. Cut its law off at the threshold, as scipy.stats.truncnorm "
                "does."
            )
        other = "up" if side < 0 else "down"
        raise QuestionError(
            f"The start, {self}, is at or beyond the threshold, {threshold:g}, so the unit has "
            f"failed already. Check their units; if it fails by moving {other}, give "
            f'direction="{other}".'
        )

    def rule(self, refinement: int) -> tuple[Floats, Floats]:
        """Levels, and the log weights of two rules on them, of which the second is coarser.

        The tanh-sinh nodes crowd towards the ends of the range, which decide the far tails.
        """
        if self.law is None:
            return self.atoms or (np.array([self.low]), np.zeros((1, 1)))
        steps = np.linspace(-_REACH, _REACH, (32 << refinement) + 1)
        below, above = expit(np.pi * np.sinh(steps)), expit(-np.pi * np.sinh(steps))
        levels = np.where(steps < 0, self.law.ppf(below), self.law.isf(above))
        weights = (
            np.cosh(steps) * below * above * [np.ones(len(steps)), np.arange(len(steps)) % 2 == 0]
        )
        with np.errstate(divide="ignore"):
            return levels.clip(self.low, self.high), np.log(weights / weights.sum(axis=1)[:, None])

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return np.full(count, self.low) if self.law is None else self.law.ppf(rng.random(count))
