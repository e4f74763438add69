"""Scores and hidden states of whole records, under a model that works in cells."""

import warnings
from collections.abc import Sequence

import numpy as np

from degbayes.errors import ApproximationWarning
from degbayes.kernels.cells import chain
from degbayes.kernels.compiling import Floats
from degbayes.parts.layout import Layout
from degbayes.posterior.population import Population
from degbayes.prediction.cells.chain_records import Chained, guesses_for
from degbayes.prediction.cells.lognormal_records import whitened
from degbayes.prediction.numerics import in_threads, log_sum

_ENTRIES_AT_ONCE = 1_000_000
_TRACED_DRAWS, _TRACED_GUESSES = 100, 2048
_ROUGH = 0.5


def _blocks(population: Population, layout: Layout) -> list[Population]:
    return population.split(min(250, max(1, _ENTRIES_AT_ONCE // (len(layout) + 1))))


def log_likelihoods(population: Population, records: Sequence[Layout]) -> Floats:
    """Log density of each record (columns) in each draw (rows), in the data's units."""
    layout = Layout.joined(records)
    if len(layout) == 0:
        return np.zeros((len(population), len(records)))
    guesses, variances = guesses_for(population, layout), []

    def score(numbered: tuple[int, Population]) -> Floats:
        rng, block = np.random.default_rng(numbered[0]), numbered[1]
        if not block.model.environment.markov:
            return whitened(block, layout).log_likelihood
        logs = np.array([r.sample(guesses, rng).log_weight for r in Chained.each(block, layout)])
        total = log_sum(logs, axis=1)
        with np.errstate(invalid="ignore"):
            squares = np.exp(2 * (logs - total[:, None])).sum(axis=1) - 1 / logs.shape[1]
        variances.append(np.nan_to_num(squares).mean(axis=0))
        return total - np.log(logs.shape[1])

    found = np.concatenate(in_threads(score, list(enumerate(_blocks(population, layout)))))
    if variances and np.mean(variances, axis=0).max() > _ROUGH**2:
        warnings.warn(
            f"Under {population.model.label} a unit's record fits several sets of effects, so its "
            "score and its forecast are rough.",
            ApproximationWarning,
            stacklevel=2,
        )
    return np.where(np.diff(layout.offsets) > 0, found, 0.0)


def traced_states(population: Population, record: Layout) -> Floats:
    """The law of a chain's state at a record's start and after each step, given all of it."""
    some, rng, laws = population.thin(_TRACED_DRAWS), np.random.default_rng(0), []
    guesses = 2 * max(16, _TRACED_GUESSES // (2 * len(some)))
    for records in Chained.each(some, record):
        found = records.sample(guesses, rng, chain.TRACE)
        count, log_weight = len(found.log_weight), found.log_weight[:, 0]
        after = found.trace[:-count].reshape(count, len(record), found.trace.shape[1])
        whole = np.concatenate([found.trace[-count:, None], after], axis=1)
        laws.append(np.tensordot(np.exp(log_weight - log_sum(log_weight)), whole, 1))
    return np.mean(laws, axis=0)
