"""The chance that a new unit passes a level, under any values of the parameters.

The rate's factor and the hidden states are integrated as for any forecast. Other effects are
sampled around the unit that is likeliest to pass, since points spread over all units would seldom
meet it.
"""

from dataclasses import dataclass, replace

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.kernels.process import PASSED
from degbayes.posterior.population import Population
from degbayes.prediction.conditions import Timeline
from degbayes.prediction.draws import by_spread
from degbayes.prediction.increments import clouds
from degbayes.prediction.laws.level import LOG_FARTHEST
from degbayes.prediction.numerics import log_sum, probit, reconcile, slices
from degbayes.prediction.outlook import Outlook
from degbayes.prediction.points import (
    log_logistic,
    shifted_points,
    standard_normals,
)
from degbayes.prediction.tails.tilting import tilted

_STEPS, _LONGEST_STEP, _NUDGE, _SETTLED = 12, 4.0, 0.01, 0.05
_POINTS, _SPARE_POINTS, _POINTS_AT_ONCE = 32, 2**15, 100_000
# The logistic scales of the points around that unit, and of those that guard against a miss.
_AIMED, _WIDE = 0.8, 1.5
_BLUR = 0.01


@dataclass(frozen=True, eq=False)
class Chances:
    """One question, PASSED or ABOVE at an ``age``, about a unit that is as in ``outlook``."""

    outlook: Outlook
    kind: int
    age: float

    @property
    def dimensions(self) -> int:
        """How many effects are sampled here."""
        population = self.outlook.population
        names = clouds.open_effects(population, self.outlook.own_start)
        return len(names) if population.model.of_increments else 0

    def is_certain(self, level: float) -> bool:
        """Whether every unit is past the level from its start."""
        model = self.outlook.population.model
        if model.law.positive and level <= 0:
            return model.sign > 0
        stays = self.kind == PASSED or model.process.monotone or model.in_cells
        behind = model.sign * (level - self.outlook.entries.hindmost(model.sign)) <= 0
        return stays and behind and not self.outlook.own_start

    def logs(self, population: Population, level: float) -> Floats:
        """The log chance in each draw, whose signal is turned if the outlook's was."""
        found, model = np.zeros(len(population)), self.outlook.population.model
        if self.is_certain(level):
            return found
        if model.sign != population.model.sign:
            population = population.turned()
        population = replace(self.outlook.population, values=population.values)
        if model.law.positive:
            level = max(level, self.outlook.entries.level.max() * np.exp(-LOG_FARTHEST))
        # A unit whose clock blew up before its start has passed every level.
        begun = Timeline(population, self.outlook.history).time_at(self.outlook.entries.time[None])
        kept = np.flatnonzero(np.broadcast_to(np.isfinite(begun).all(axis=1), len(found)))
        kept = by_spread(population, kept)
        count, rng = max(_POINTS, _SPARE_POINTS // len(found)), np.random.default_rng(0)
        size = _POINTS_AT_ONCE // count if self.dimensions else _POINTS_AT_ONCE
        for block in slices(len(kept), size):
            draws = kept[block]
            some = population.take(draws)
            found[draws] = (
                self._over_effects(some, level, count, rng)
                if self.dimensions
                else self._tails(some, level, np.zeros((len(some), 1, 0)))[1, :, 0]
            )
        return np.fmin(found, 0.0)

    def _tails(self, population: Population, level: float, z: Floats, blur: bool = False) -> Floats:
        """Log chances of not, and of, passing; by side, draw and standard normal effects."""
        model = population.model
        if model.of_increments:
            nodes = list(np.moveaxis(z, -1, 0)), np.zeros(z.shape[:2])
            population = clouds.at_nodes(population, self.outlook.own_start, *nodes).points
        if blur and not model.process.scatters and "rate" not in model.varying:
            # A certain outcome has no slope to follow.
            population = population.having(unit_spread=np.full(len(population), _BLUR))
        outlook = self.outlook.under(population)
        tails = outlook.log_tails(self.kind, np.array([self.age]), np.array([level]))
        return tails.reshape(2, *z.shape[:2])

    def _aim(self, population: Population, level: float) -> tuple[Floats, Floats]:
        """A line in the effects that fits the chance's probit where the rarer outcome is likeliest.

        Gauss-Newton steps lower the sum of the squares of the effects and of the probit.
        """
        draws, size = len(population), self.dimensions
        z, step, slope = np.zeros((3, draws, size))
        offset, best, moving = np.zeros(draws), np.full(draws, np.inf), np.arange(draws)
        for _ in range(_STEPS):
            trial = z[moving] + step[moving]
            nudged = trial[:, None] + _NUDGE * np.eye(size + 1, size, -1)
            probits = probit(self._tails(population.take(moving), level, nudged, blur=True))
            with np.errstate(invalid="ignore", over="ignore"):
                slopes = (probits[:, 1:] - probits[:, :1]) / _NUDGE
                misfit = np.vecdot(trial, trial) + probits[:, 0] ** 2
                better = (misfit < best[moving]) & np.isfinite(np.vecdot(slopes, slopes))
            step[moving] /= 2
            moved = moving[better]
            z[moved], slope[moved], best[moved] = trial[better], slopes[better], misfit[better]
            offset[moved] = probits[better, 0] - np.vecdot(slope[moved], z[moved])
            pull = -offset[moved] / (1 + np.vecdot(slope[moved], slope[moved]))
            step[moved] = pull[:, None] * slope[moved] - z[moved]
            length = np.linalg.norm(step, axis=1)
            step /= np.maximum(length / _LONGEST_STEP, 1)[:, None]
            if len(moving := np.flatnonzero(length > _SETTLED)) == 0:
                break
        return offset, slope

    def _over_effects(
        self, population: Population, level: float, count: int, rng: np.random.Generator
    ) -> Floats:
        offset, slope = self._aim(population, level)
        rare, (draws, size) = offset <= 0, slope.shape
        mean, root = tilted(-np.abs(offset), np.where(rare[:, None], slope, -slope))
        counts = count - count // 4, count // 4
        laws = [(mean, _AIMED * root), (mean / 2, np.tile(_WIDE * np.eye(size), (draws, 1, 1)))]

        parts = []
        for each, (centre, scale) in zip(counts, laws, strict=True):
            points = shifted_points(rng, draws, each, size)
            logistic = np.moveaxis(standard_normals(points, 1.0)[0], 0, -1)
            parts.append(centre[:, None] + logistic @ scale.mT)
        z = np.concatenate(parts, axis=1)
        log_mixture = np.logaddexp(
            *(np.log(each) + _log_density(z, *law) for each, law in zip(counts, laws, strict=True))
        )
        log_weight = -(np.vecdot(z, z) + size * np.log(2 * np.pi)) / 2 - log_mixture
        # Effects further out have no weight in a double, and may overflow a law.
        tails = log_sum(self._tails(population, level, np.clip(z, -39, 39)) + log_weight)
        tails[rare.astype(int) ^ 1, np.arange(draws)] = 0.0
        return reconcile(np.minimum(tails, -1e-300))[1]


def _log_density(z: Floats, centre: Floats, scale: Floats) -> Floats:
    """The log density of ``centre + scale @ x`` with logistic ``x``, by draw and point."""
    x = (z - centre[:, None]) @ np.linalg.inv(scale).mT
    return log_logistic(x) - np.linalg.slogdet(scale)[1][:, None]
