"""The law of the time until a unit first reaches its threshold."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.kernels.process import PASSAGE, PASSED
from degbayes.prediction.outlook import Outlook
from degbayes.prediction.simulation import Units
from degbayes.prediction.times import LOG_LONGEST, TimeLaw


class LifeLaw(TimeLaw[Outlook]):
    """The time ``T`` until the level first reaches ``threshold``, in the data's time units.

    Attributes
    ----------
    threshold : float
        The level that counts as failure.
    since : float
        The age from which ``T`` is counted: 0 for a new unit, else its last reading.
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
        return f"<{type(self).__name__}: time from age {self.since:g} to level {self.threshold:g}>"

    def _tails(self, outlook: Outlook, x: Floats) -> Floats:
        tails = outlook.log_tails(PASSED, self.since + x, np.full(len(x), self.threshold))
        tails[0, x < 0], tails[1, x < 0] = 0.0, -np.inf
        return tails

    def _density(self, outlook: Outlook, x: Floats) -> Floats:
        return outlook.log_density(PASSAGE, self.since + x, np.full(len(x), self.threshold))

    def _simulate(self, outlook: Outlook, count: int, rng: np.random.Generator) -> Floats:
        grid = outlook.grid(self.threshold) if outlook.record else None
        units = Units.draw(outlook.population, outlook.entries, count, rng, grid)
        ages = units.ages_at(np.array([self.threshold]), rng)[:, 0]
        return np.where(units.level[:, 0] < self.threshold, np.maximum(ages - self.since, 0), 0.0)

    @cached_property
    def _first_guesses(self) -> Floats:
        """Two log times around that at which the mean path reaches the threshold."""
        outlook = self._outlooks[self._weights.argmax()]
        model, given = outlook.population.model, outlook.population.given(0)
        time, level = outlook.entries.time.min(), outlook.entries.level.min()
        rate, sigma = given[0]["rate"], given[0]["sigma"]
        with np.errstate(all="ignore"):
            rise = model.law.rise(np, level, self.threshold, *given)
            end = model.clock.warp(np, time, *given) + rise / (np.abs(rate) + sigma**2 / rise)
            guess = np.log(np.median(model.clock.unwarp(np, end, *given)) - self.since)
        return np.clip(np.nan_to_num(guess), -LOG_LONGEST, LOG_LONGEST) + np.array([-0.1, 0.1])
