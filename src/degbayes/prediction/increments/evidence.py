"""Scores and hidden states of whole records, by quadrature where that serves, or by sampling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts.gaussian import effect_names
from degbayes.parts.layout import Layout
from degbayes.parts.specification import Specification
from degbayes.posterior.population import Population
from degbayes.prediction.increments import importance
from degbayes.prediction.increments.factor_grid import unit_grid
from degbayes.prediction.numerics import in_threads, normalised

_ENTRIES_AT_ONCE = 200_000
_TRACED_GUESSES = 4096


def on_a_grid(model: Specification, record: Layout) -> bool:
    """Whether a unit hides nothing but its factor and its state, so that a quadrature serves."""
    plain = not model.hides_path and record.furthest is None
    return plain and effect_names(model, record) in ([], ["rate"])


def log_likelihoods(population: Population, records: Sequence[Layout]) -> Floats:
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


def traced_states(population: Population, record: Layout) -> Floats:
    """The law of a chain's state at a record's start and after each step, given all of it."""
    model, states = population.model, population.chain[2].shape[1]
    record, rng = replace(record, traced=True), np.random.default_rng(0)
    paths = importance.paths_needed(population, record)
    groups, total = max(4, _TRACED_GUESSES // (paths * len(population))), np.zeros(1)
    for block in importance.in_blocks(population, record, states * groups * paths):
        if on_a_grid(model, record):
            _, log_weight, laws, *_ = unit_grid(block, record)
        else:
            sample = importance.sample_unit(block, record, groups, paths, importance.WIDE, rng)
            log_weight, _, laws = sample
            log_weight = normalised(log_weight.reshape(len(block), -1))
        total = total + np.exp(log_weight).ravel() @ laws.reshape(log_weight.size, -1)
    return total.reshape(-1, states)[1:] / len(population)
