"""The likelihood of whole records, with all that each unit hides integrated out."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.parts.gaussian import effect_names
from degbayes.parts.layout import Layout
from degbayes.parts.specification import Specification
from degbayes.posterior.population import Population
from degbayes.prediction.cells import evidence as cell_evidence
from degbayes.prediction.diffusions import likelihood
from degbayes.prediction.increments import importance
from degbayes.prediction.increments.factor_grid import unit_grid
from degbayes.prediction.numerics import in_threads, normalised

_ENTRIES_AT_ONCE = 200_000
_STATE_DRAWS, _STATE_GUESSES = 200, 4096


def check_exact(model: Specification) -> None:
    """Refuse a question that only a likelihood answers."""
    if model.approximate:
        raise QuestionError(
            f"{model.label} has only a simulator and no likelihood, so it has no scores to rank "
            "and no filtered states. Judge it by its checks and its backtest, beside other fits'."
        )


def on_a_grid(model: Specification, record: Layout) -> bool:
    """Whether a unit hides nothing but its factor and its state, so that a quadrature serves."""
    plain = not model.hides_path and record.furthest is None
    return plain and effect_names(model, record) in ([], ["rate"])


def cheap_to_score(model: Specification, record: Layout) -> bool:
    """Whether a record's likelihood takes no sampling."""
    return not model.environment.markov or (
        not model.varying if model.in_cells else on_a_grid(model, record)
    )


def log_likelihoods(population: Population, records: Iterable[Layout]) -> Floats:
    """Log density of each record (columns) in each draw (rows), in the data's units."""
    check_exact(population.model)
    if population.model.in_cells:
        return cell_evidence.log_likelihoods(population, list(records))
    if population.model.process.diffuses:
        return likelihood.log_likelihoods(population, list(records))[0]

    def score(numbered: tuple[int, Layout]) -> Floats:
        seed, record = numbered
        if record.empty:
            return np.zeros(len(population))
        if not on_a_grid(population.model, record):
            return importance.log_likelihood(population, record, np.random.default_rng(seed))
        blocks = population.split(min(1000, max(1, _ENTRIES_AT_ONCE // (len(record) + 1))))
        return np.concatenate([unit_grid(block, record).log_likelihood for block in blocks])

    return np.column_stack(in_threads(score, list(enumerate(records))))


def hidden_states(population: Population, record: Layout) -> Floats:
    """The law of the state at a record's start and after each step, given the whole record."""
    some, model = population.thin(_STATE_DRAWS), population.model
    check_exact(model)
    states = some.chain[2].shape[1]
    if len(record) == 0 or states == 1:
        return np.tile(some.chain[2].mean(axis=0), (len(record) + 1, 1))
    if model.in_cells:
        return cell_evidence.traced_states(some, record)

    record, rng = replace(record, traced=True), np.random.default_rng(0)
    paths = importance.paths_needed(some, record)
    groups, total = max(4, _STATE_GUESSES // (paths * len(some))), np.zeros(1)
    for block in importance.in_blocks(some, record, states * groups * paths):
        if on_a_grid(model, record):
            _, log_weight, laws, *_ = unit_grid(block, record)
        else:
            log_weight, _, laws = importance.sample_unit(block, record, groups, paths, 0.8, rng)
            log_weight = normalised(log_weight.reshape(len(block), -1))
        total = total + np.exp(log_weight).ravel() @ laws.reshape(log_weight.size, -1)
    return total.reshape(-1, states)[1:] / len(some)
