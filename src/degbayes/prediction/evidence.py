"""The likelihood of whole records, with all that each unit hides integrated out.

Each family of models has its own way, and these functions choose it.
"""

from collections.abc import Iterable

import numpy as np

from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.parts.layout import Layout
from degbayes.parts.specification import Specification
from degbayes.posterior.population import Population
from degbayes.prediction.cells import evidence as cells
from degbayes.prediction.diffusions import likelihood as diffusions
from degbayes.prediction.increments import evidence as increments

_STATE_DRAWS = 200


def check_exact(model: Specification) -> None:
    """Refuse a question that only a likelihood answers."""
    if model.approximate:
        raise QuestionError(
            f"{model.label} has only a simulator and no likelihood, so it has no scores to rank "
            "and no filtered states. Judge it by its checks and its backtest, beside other fits'."
        )


def cheap_to_score(model: Specification, record: Layout) -> bool:
    """Whether a record's likelihood takes no sampling."""
    return not model.environment.markov or (
        not model.varying if model.in_cells else increments.on_a_grid(model, record)
    )


def log_likelihoods(population: Population, records: Iterable[Layout]) -> Floats:
    """Log density of each record (columns) in each draw (rows), in the data's units."""
    check_exact(population.model)
    if population.model.in_cells:
        return cells.log_likelihoods(population, list(records))
    if population.model.process.diffuses:
        return diffusions.log_likelihoods(population, list(records))[0]
    return increments.log_likelihoods(population, list(records))


def hidden_states(population: Population, record: Layout) -> Floats:
    """The law of the state at a record's start and after each step, given the whole record."""
    some, model = population.thin(_STATE_DRAWS), population.model
    check_exact(model)
    states = some.chain[2].shape[1]
    if len(record) == 0 or states == 1:
        return np.tile(some.chain[2].mean(axis=0), (len(record) + 1, 1))
    if model.in_cells:
        return cells.traced_states(some, record)

    return increments.traced_states(some, record)
