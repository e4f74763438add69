"""The likelihood of whole records, with all that each unit hides integrated out."""

from collections.abc import Iterable

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts.gaussian import effect_names
from degbayes.parts.layout import Layout
from degbayes.parts.specification import Specification
from degbayes.posterior.population import Population
from degbayes.prediction import importance
from degbayes.prediction.clouds import from_particles
from degbayes.prediction.factor_grid import unit_grid
from degbayes.prediction.numerics import in_threads

_ENTRIES_AT_ONCE = 200_000
_STATE_DRAWS = 500


def on_a_grid(model: Specification, record: Layout) -> bool:
    """Whether a unit hides nothing but its factor and its state, so that a quadrature serves."""
    plain = not model.hides_path and record.furthest is None
    return plain and effect_names(model, record) in ([], ["rate"])


def log_likelihoods(population: Population, records: Iterable[Layout]) -> Floats:
    """Log density of each record (columns) in each draw (rows), in the data's units."""

    def score(numbered: tuple[int, Layout]) -> Floats:
        seed, record = numbered
        if record.empty:
            return np.zeros(len(population))
        if not on_a_grid(population.model, record):
            return importance.log_likelihood(population, record, np.random.default_rng(seed))
        blocks = population.split(min(1000, max(1, _ENTRIES_AT_ONCE // (len(record) + 1))))
        return np.concatenate([unit_grid(block, record).log_likelihood for block in blocks])

    return np.column_stack(in_threads(score, list(enumerate(records))))


def last_state(population: Population, record: Layout) -> Floats:
    """The law of the hidden state at the end of a record, averaged over some of the draws."""
    some = population.thin(_STATE_DRAWS)
    if on_a_grid(some.model, record):
        grid = unit_grid(some, record)
        return (np.exp(grid.log_weight)[..., None] * grid.belief).sum(axis=1).mean(axis=0)
    cloud = from_particles(some, record, some.entries, max(16, 4096 // len(some)))
    return np.exp(cloud.log_weight).ravel() @ cloud.points.chain[2] / len(some)
