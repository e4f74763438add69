"""What the simulated units of every family of models can do."""

from typing import Protocol, Self

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts.thresholds import log_expm1, softplus
from degbayes.posterior.population import Population


class Units(Protocol):
    """Units to run: unit ``i`` has draw ``i`` of the population, and row ``i`` of each array."""

    @property
    def population(self) -> Population:
        """Each unit's values."""

    @property
    def time(self) -> Floats:
        """The age at which each unit begins, as a column."""

    @property
    def level(self) -> Floats:
        """Its true level then, as a column."""

    def _replace(self, *, time: Floats, level: Floats) -> Self: ...

    def lives(self, threshold: float, rng: np.random.Generator) -> Floats:
        """Simulate each unit's age at a threshold."""

    def levels_at(self, ages: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the true level of each unit (rows) at increasing ages (columns)."""

    def ages_at(self, levels: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the age at which each unit (rows) first reaches levels (columns), in order."""


def threshold_beyond(points: Population, level: Floats, axes: int) -> Floats:
    """Each point's random threshold, for a unit that is working at ``level``."""
    model, values = points.model, points.given(axes)[0]
    if "own_threshold" in values:
        return values["own_threshold"]
    law = model.random_threshold
    assert law is not None
    hazard = softplus(np, model.sign * law.log_odds(np, level, values)) + values["threshold_hazard"]
    return law.level_at(np, model.sign * log_expm1(np, hazard), values)
