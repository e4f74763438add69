"""Simulated units of a diffusion."""

from typing import NamedTuple

import numpy as np

from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.posterior.population import Population
from degbayes.prediction.diffusions.levels import centre_and_spread
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.simulation import follow

#: Steps in the time over which the drift or the noise changes; the bias is about their inverse.
_STEPS_TO_RELAX = 200
_FEWEST_STEPS, _MOST_STEPS = 8, 1e9


class DiffusionUnits(NamedTuple):
    """Unit ``i`` has draw ``i`` of the population, and begins at row ``i`` of the rest."""

    population: Population
    time: Floats
    level: Floats

    def levels_at(self, ages: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the level of each unit (rows) at increasing ages, by Milstein's rule."""
        motion, waits = Motion.of_draws(self.population), np.maximum(ages - self.time, 0.0)
        schedules, group = np.unique(waits, axis=0, return_inverse=True)
        found, rate = np.empty(waits.shape), pace(motion.typical(), self.level, waits.max())
        if waits[:, -1].sum() * rate * _STEPS_TO_RELAX > _MOST_STEPS:
            raise QuestionError(
                f"An age of {ages.max():g} takes too many steps to simulate, since the drift acts "
                f"within {1 / rate:.2g}. Ask about an earlier age, or about fewer units."
            )
        for k, times in enumerate(schedules):
            own = np.flatnonzero(group.ravel() == k)
            steps = np.ceil(np.diff(times, prepend=0.0) * rate * _STEPS_TO_RELAX).clip(
                _FEWEST_STEPS
            )
            paths = follow(
                motion, own, self.level[own, 0], times, steps, "milstein", np.inf, 1, rng
            )
            found[own] = np.where(np.isnan(paths.level), np.inf, paths.level)
        return found

    def ages_at(self, levels: Floats, rng: np.random.Generator) -> Floats:
        """Refuse: a rare escape is out of any path's reach."""
        raise QuestionError(
            "A diffusion simulates levels at chosen times. For lives, use sample()."
        )

    def lives(self, threshold: float, rng: np.random.Generator) -> Floats:
        """See :meth:`ages_at`."""
        return self.ages_at(np.array([threshold]), rng)


def pace(motion: Motion, starts: Floats, time: float) -> float:
    """How quickly the drift and the noise change, where units begin and where they go."""
    start = float(np.median(starts))
    centre, spread = centre_and_spread(motion, start, time)
    low, high = motion.equation.domain
    end = float(np.median(centre))
    levels = np.linspace(start, end, 9)[1:] + np.array([[0.0], [1e-3 * np.median(spread)]])
    changes = np.diff(motion.tabulate(levels.clip(low, high)), axis=2)
    drift, noise = changes / np.diff(levels, axis=0)
    return float(np.nan_to_num(np.nanmedian(np.abs(drift) + noise**2, axis=(1, 2))).max())
