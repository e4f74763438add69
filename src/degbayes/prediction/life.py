"""The law of the time until a unit first reaches its threshold."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from degbayes.errors import ComputationError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.process import PASSAGE, PASSED
from degbayes.prediction.conditions import Timeline, Where, describe
from degbayes.prediction.outlook import Outlook
from degbayes.prediction.simulation import Units
from degbayes.prediction.times import LOG_LONGEST, TimeLaw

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
        levels = np.concatenate([outlook.entries.level for outlook in self._outlooks])
        return float(levels.min()), float(levels.max())

    @property
    def where(self) -> Where:
        """The stresses that the forecast assumes, by the unit's age."""
        return next((describe(o.history) for o in self._outlooks if o.history), {})

    def _tails(self, outlook: Outlook, x: Floats) -> Floats:
        tails = outlook.log_tails(PASSED, self.since + x, np.full(len(x), self.threshold))
        tails[0, x < 0], tails[1, x < 0] = 0.0, -np.inf
        return tails

    def _density(self, outlook: Outlook, x: Floats) -> Floats:
        density = outlook.log_density(PASSAGE, self.since + x, np.full(len(x), self.threshold))
        return np.where(x[:, None] < 0, -np.inf, density)

    def _simulate(self, outlook: Outlook, count: int, rng: np.random.Generator) -> Floats:
        draws, ages, pending = (
            rng.integers(len(outlook), size=count),
            np.empty(count),
            np.arange(count),
        )
        for _ in range(_MAX_REDRAWS):
            ages[pending] = Units.of(outlook, self.threshold, draws[pending], rng).lives(
                self.threshold, rng
            )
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
        """Two log times around that at which the mean path reaches the threshold."""
        outlook = self._outlooks[self._weights.argmax()]
        points = outlook.cloud.points.thin(200)
        model, given, timeline = points.model, points.given(0), Timeline(points, outlook.history)
        values, time = given[0], outlook.entries.time.min(keepdims=True)
        level = values.get("own_level", outlook.entries.hindmost(model.sign))
        limit = (
            values.get("own_threshold", values["threshold_median"])
            if np.isnan(self.threshold)
            else self.threshold
        )
        with np.errstate(all="ignore"):
            rise = model.scale.rise(np, level, limit, *given)
            pace = np.abs(values["rate"]) + values.get("sigma", 0.0) ** 2 / rise
            ages = timeline.age_at(timeline.time_at(time) + np.fmax(rise / pace, 0.0))
            guess = np.log(np.fmax(np.median(ages) - self.since, 0.01 * self.since))
        return np.clip(np.nan_to_num(guess), -LOG_LONGEST, LOG_LONGEST) + np.array([-0.1, 0.1])
