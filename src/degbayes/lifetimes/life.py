"""The predictive law of a lifetime, for a new unit or for one that has already run."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from degbayes.estimation.laws import Law
from degbayes.kernels.compiling import Floats
from degbayes.prediction.laws.times import LOG_LONGEST, TimeLaw
from degbayes.prediction.numerics import log_difference, reconcile

# A span that holds less than this share of a tail is integrated, since a difference would cancel.
_THIN = np.log(1e-4)
_BISECTIONS = 64


class Prospect:
    """One unit's future under each draw of one law.

    Parameters
    ----------
    vectors : ndarray
        A parameter vector for each draw.
    since, excess : ndarray
        The times from now, the first of them 0, at which spells begin; and their covariates.
    spent : ndarray, optional
        The log exposure that the unit has survived, in each draw.
    """

    def __init__(
        self, law: Law, vectors: Floats, since: Floats, excess: Floats, spent: Floats | None = None
    ) -> None:
        self.law, self.shape, self.since = law, np.exp(vectors[:, 1]), since
        # Exposures are held as logarithms, in units of the law's scale.
        self.speed = excess @ vectors[:, 2:].T - vectors[:, 0]
        nothing = np.full(len(vectors), -np.inf)
        self.spent = nothing if spent is None else spent - vectors[:, 0]
        whole = self.speed[:-1] + np.log(np.diff(since))[:, None]
        self.gained = np.logaddexp.accumulate(np.vstack([nothing, whole]))
        self.new = spent is None
        with np.errstate(all="ignore"):
            self.alive = law.log_sf(self.spent, self.shape)

    def __len__(self) -> int:
        return len(self.shape)

    def _ahead(self, times: Floats) -> tuple[Floats, Floats]:
        """The log exposure gained by each time, and its log rate then."""
        spell = np.maximum(np.searchsorted(self.since, times) - 1, 0)
        within = np.log(np.maximum(times - self.since[spell], 0))[:, None] + self.speed[spell]
        gain = np.logaddexp(self.gained[spell], within) if spell.any() else within
        return gain, self.speed[spell]

    def log_tails(self, times: Floats) -> Floats:
        """Log survival and log distribution functions, indexed by side, time and draw."""
        law, shape = self.law, self.shape
        with np.errstate(all="ignore"):
            gain = self._ahead(times)[0]
            if self.new:
                return reconcile(np.array([law.log_sf(gain, shape), law.log_cdf(gain, shape)]))
            y, width = np.logaddexp(self.spent, gain), np.logaddexp(0, gain - self.spent)
            between = law.log_between(self.spent, y, shape)
            midpoint = law.log_density(self.spent + width / 2, shape) + np.log(width)
            smaller = np.minimum(self.alive, law.log_cdf(self.spent, shape))
            between = np.where(between < smaller + _THIN, midpoint, between)
            return reconcile(np.array([law.log_sf(y, shape), between]) - self.alive)

    def log_density(self, times: Floats) -> Floats:
        """Log density, indexed by time and draw; at time 0 it is the limit from above."""
        with np.errstate(all="ignore"):
            gain, speed = self._ahead(np.maximum(times, np.finfo(float).tiny))
            y = np.logaddexp(self.spent, gain)
            logs = self.law.log_density(y, self.shape) + speed - y - self.alive
        return np.where(((times >= 0) & (times < np.inf))[:, None], logs, -np.inf)

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """Times left, by inverting the survival function of a random draw for each."""
        draws = rng.integers(len(self), size=count)
        target = self.alive[draws] - rng.exponential(size=count)
        y, reach = np.zeros(count), 2 * LOG_LONGEST
        with np.errstate(all="ignore"):
            for _ in range(_BISECTIONS):
                reach /= 2
                y += np.where(self.law.log_sf(y, self.shape[draws]) > target, reach, -reach)
            gain = log_difference(y, self.spent[draws])
            spell = sum((row[draws] < gain for row in self.gained[1:]), np.zeros(count, dtype=int))
            within = log_difference(gain, self.gained[spell, draws]) - self.speed[spell, draws]
            return self.since[spell] + np.exp(within)


class LifetimeLaw(TimeLaw[Prospect]):
    """The time until a unit fails, in the data's time units.

    Attributes
    ----------
    where : dict of str to float
        The stresses that the unit runs under, at first.
    since : float
        The age from which the time is counted: 0 for a new unit.
    threshold : None
        A lifetime law knows no level.
    """

    threshold = None

    def __init__(
        self,
        prospects: Sequence[tuple[float, Prospect]],
        where: Mapping[str, float],
        since: float,
        cautions: Sequence[str],
    ) -> None:
        super().__init__(prospects, cautions)
        self.where, self.since = dict(where), since

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: time from age {self.since:g} to failure>"

    def _tails(self, outlook: Prospect, x: Floats) -> Floats:
        return outlook.log_tails(x)

    def _density(self, outlook: Prospect, x: Floats) -> Floats:
        return outlook.log_density(x)

    def _simulate(self, outlook: Prospect, count: int, rng: np.random.Generator) -> Floats:
        return outlook.simulate(count, rng)

    @cached_property
    def _first_guesses(self) -> Floats:
        guess = -np.median(self._outlooks[self._weights.argmax()].speed[0])
        return np.clip(guess, -LOG_LONGEST, LOG_LONGEST) + np.array([-0.5, 0.0])

    def mean(self) -> float:
        self._check_moment(1)
        return super().mean()

    def variance(self) -> float:
        self._check_moment(2)
        return super().variance()

    def mean_residual_life(self, time: ArrayLike) -> Floats:
        self._check_moment(1)
        return super().mean_residual_life(time)

    def _check_moment(self, power: int) -> None:
        """Warn if a moment is that of a few long-lived draws, as it is after few failures."""
        means = np.concatenate([p.law.log_mean(p.shape) - p.speed[-1] for p in self._outlooks])
        self._check_carried(power * means, "mean" if power == 1 else "variance")
