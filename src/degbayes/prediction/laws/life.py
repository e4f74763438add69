"""The law of the time until a unit first reaches its threshold."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from degbayes.errors import ComputationError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.process import PASSAGE, PASSED
from degbayes.prediction.conditions import Where
from degbayes.prediction.laws.times import LOG_LONGEST, TimeLaw
from degbayes.prediction.outlook import Outlook, assumed_stresses, start_range

_MAX_REDRAWS = 2000


class LifeLaw(TimeLaw[Outlook]):
    """The time ``T`` until the true level first reaches ``threshold``, in the data's time units.

    Attributes
    ----------
    threshold : float
        The level that counts as failure; NaN if it is random.
    since : float
        The age from which ``T`` is counted: 0 for a new unit, else the last at which it was seen.
    """

    def __init__(
        self,
        outlooks: Sequence[tuple[float, Outlook]],
        threshold: float,
        since: float = 0.0,
        cautions: Sequence[str] = (),
    ) -> None:
        super().__init__(outlooks, cautions)
        self.threshold, self.since = threshold, since

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: time from age {self.since:g} to {self.limit}>"

    @property
    def limit(self) -> str:
        """The threshold, in words."""
        law = self._outlooks[0].population.model.random_threshold
        return f"its {law}" if np.isnan(self.threshold) else f"{self.threshold:g}"

    @property
    def start(self) -> tuple[float, float]:
        """The lowest and the highest level at which the unit begins, or a typical one twice."""
        return start_range(self.members)

    @property
    def where(self) -> Where:
        """The stresses that the forecast assumes, by the unit's age."""
        return assumed_stresses(self.members)

    def paths(self, ages: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Simulate the unit's true level, by path and increasing age, with no threshold."""
        counts = zip(self._outlooks, rng.multinomial(size, self._weights), strict=True)
        units = (o.units(rng.integers(len(o), size=n), rng, self.threshold) for o, n in counts if n)
        return np.concatenate([each.levels_at(ages, rng) for each in units])

    def _tails(self, outlook: Outlook, x: Floats) -> Floats:
        tails = outlook.log_tails(PASSED, self.since + x, np.full(len(x), self.threshold))
        tails[0, x < 0], tails[1, x < 0] = 0.0, -np.inf
        return tails

    def _density(self, outlook: Outlook, x: Floats) -> Floats:
        density = outlook.log_density(PASSAGE, self.since + x, np.full(len(x), self.threshold))
        return np.where(x[:, None] < 0, -np.inf, density)

    def _simulate(self, outlook: Outlook, count: int, rng: np.random.Generator) -> Floats:
        if not outlook.draws_lives:
            return LifeLaw([(1.0, outlook)], self.threshold, self.since)._by_inversion(count, rng)
        draws = rng.integers(len(outlook), size=count)
        ages, pending = np.empty(count), np.arange(count)
        for _ in range(_MAX_REDRAWS):
            units = outlook.units(draws[pending], rng, self.threshold)
            ages[pending] = units.lives(self.threshold, rng)
            pending = (
                pending[ages[pending] <= outlook.survived[0]] if outlook.survived else pending[:0]
            )
            if len(pending) == 0:
                return np.maximum(ages - self.since, 0)
        raise ComputationError(
            "This unit has outlived nearly all simulated ones. Ask for quantiles."
        )

    @cached_property
    def _first_guesses(self) -> Floats:
        guess, step = self._outlooks[self._weights.argmax()].rough_life(self.threshold, self.since)
        return np.clip(np.nan_to_num(guess), -LOG_LONGEST, LOG_LONGEST) + np.array([-step, step])
