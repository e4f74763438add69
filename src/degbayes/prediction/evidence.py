"""What a unit's record says about that unit: its own factor, its state, and its likelihood.

The factor is integrated out by the trapezoid rule on its logarithm, which converges
geometrically for smooth, bell-shaped integrands. The grid moves, widens and refines itself until
both of its ends are negligible and half of its points agree with all of them.
"""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from degbayes.data import Design
from degbayes.errors import ApproximationWarning, ComputationError
from degbayes.kernels import independent, switching
from degbayes.kernels.compiling import Floats
from degbayes.kernels.process import STEP_GAP, STEP_NEARNESS, STEP_RISE
from degbayes.kernels.special import LOG_SQRT_2PI
from degbayes.parts.steps import Record, log_jacobian, stack_rows, step_kind, tabulate
from degbayes.parts.unit_effects import RecordSums, approximate_log_factor
from degbayes.posterior.population import Population
from degbayes.prediction.numerics import in_threads, log_sum

#: The grid's spacing, in standard deviations; the rule's error on a normal law is then 1e-10.
SPACING = 0.9
_MAX_HALF_GRID = 4096
_MAX_PASSES = 12
_ENTRIES_AT_ONCE = 200_000
_STATE_DRAWS = 500


class UnitGrid(NamedTuple):
    """For each draw (rows), a discrete law of one unit's factor, with its state at each point."""

    multiplier: Floats
    log_weight: Floats
    belief: Floats
    log_likelihood: Floats
    #: Whether the limit on its size kept the grid coarser than was asked for.
    capped: bool = False


def is_resolved(log_terms: Floats, edge: float) -> tuple[np.ndarray, np.ndarray]:
    """Whether trapezoid sums along the last axis are wide enough, and whether fine enough."""
    total = log_sum(log_terms)
    with np.errstate(invalid="ignore"):
        too_narrow = np.maximum(log_terms[..., 0], log_terms[..., -1]) - total > edge
        too_coarse = np.abs(2 * np.exp(log_sum(log_terms[..., ::2]) - total) - 1) > 0.05
    return ~too_narrow, ~too_coarse


def unit_grid(
    population: Population,
    record: Record | None,
    reach: float = 6.5,
    resolution: Floats | float = np.inf,
) -> UnitGrid:
    """Condition on a record, or on nothing.

    The grid covers what ``reach`` standard deviations of a normal law would, and also resolves
    features of width ``resolution`` in the log factor.
    """
    likelihood = _Likelihood(population, record)
    if not population.model.unit_effects:
        ones = np.ones((len(population), 1))
        value, belief = likelihood(ones)
        return UnitGrid(ones, 0 * ones, belief, value[:, 0])

    spread = population.values["unit_spread"][:, None]
    centre, width = likelihood.approximate_log_factor()
    extent, refinement = reach, 1.0
    for attempt in range(_MAX_PASSES):
        per_width = refinement * np.sqrt(1 + (width / resolution) ** 2).max() / SPACING
        half = int(min(np.ceil(extent * per_width), _MAX_HALF_GRID))
        spacing = width * extent / half
        points = centre[:, None] + spacing[:, None] * np.arange(-half, half + 1)
        value, belief = likelihood(np.exp(points))
        terms = value - 0.5 * (points / spread) ** 2 + np.log(spacing[:, None] / spread)
        total = log_sum(terms)
        log_weight = terms - np.where(np.isfinite(total), total, 0.0)[:, None]
        grid = UnitGrid(
            np.exp(points), log_weight, belief, total - LOG_SQRT_2PI, half == _MAX_HALF_GRID
        )

        wide, fine = is_resolved(terms, edge=-0.35 * reach**2)
        if wide.all() and fine.all():
            return grid
        weight, found = np.exp(log_weight), np.isfinite(total)
        centre = np.where(found, (weight * points).sum(axis=1), centre)
        seen = np.sqrt((weight * (points - centre[:, None]) ** 2).sum(axis=1))
        width = np.where(
            wide, np.fmax(seen, spacing / 2), np.fmax(seen, 1.5 * width if attempt else width)
        )
        extent *= 1 if wide.all() else 1.25
        refinement *= 1 if fine.all() else 1.5
    warnings.warn(
        "A unit's own rate could not be integrated out accurately: its record is far from "
        "anything the model expects.",
        ApproximationWarning,
        stacklevel=2,
    )
    return grid


def log_likelihoods(population: Population, records: Iterable[Record]) -> Floats:
    """Log density of each record (columns) in each draw (rows), with the factor integrated out."""

    def score(record: Record) -> Floats:
        blocks = population.split(min(1000, max(1, _ENTRIES_AT_ONCE // (len(record) + 1))))
        return np.concatenate([unit_grid(block, record).log_likelihood for block in blocks])

    return np.column_stack(in_threads(score, list(records)))


def last_state(population: Population, record: Record) -> Floats:
    """The law of the hidden state at the end of a record, averaged over some of the draws."""
    grid = unit_grid(population.thin(_STATE_DRAWS), record)
    return (np.exp(grid.log_weight)[..., None] * grid.belief).sum(axis=1).mean(axis=0)


class _Likelihood:
    """One record's likelihood in each draw, as a function of the unit's factor."""

    def __init__(self, population: Population, record: Record | None) -> None:
        self.population = population
        self.table: Floats | None = None
        if not record:
            return
        model, spans, given = population.model, record.spans, population.given(1)
        with np.errstate(invalid="ignore"):
            self.table = stack_rows(tabulate(np, model, spans, *given))
        # A clock that has blown up gives the step no chance, and so does a gap of 0.
        self.table[:, STEP_GAP] = np.nan_to_num(self.table[:, STEP_GAP], posinf=0.0)
        if record.untouched is not None and record.design is Design.LEVELS_AT_TIMES:
            before = model.law.rise(np, spans.start_level, record.untouched, *given)
            after = model.law.rise(np, spans.end_level, record.untouched, *given)
            self.table[:, STEP_NEARNESS] = 1 / (before * after)
        self.kinds = np.full(len(record), step_kind(record.design))
        self.jacobian = log_jacobian(np, model, record.design, spans, *given).sum(-1)[..., None]

    def __call__(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """Return the log-likelihood and the law of the last state at each multiplier."""
        model, chain = self.population.model, self.population.chain
        belief = np.broadcast_to(chain[2][:, None], (*multipliers.shape, chain[2].shape[1]))
        if self.table is None:
            return np.zeros(multipliers.shape), belief
        record = model.process.kernels, self.table, self.kinds, multipliers
        if model.environment.steady:
            return independent.record_likelihoods(*record) + self.jacobian, belief
        value, belief = switching.record_likelihoods(*record, *chain, self.population.fineness)
        if np.isnan(value).any():
            raise ComputationError(
                f"The environment may jump over {switching.MAX_MEAN_TICKS:.0f} times between two "
                "readings, too often for the exact likelihood. Use a model without switching."
            )
        return value + self.jacobian, belief

    def approximate_log_factor(self) -> tuple[Floats, Floats]:
        """A first centre and width for the grid."""
        values, steady = self.population.values, self.population.model.environment.steady
        if self.table is None:
            return np.zeros(len(self.population)), values["unit_spread"]
        rise, gap = self.table[:, STEP_RISE], self.table[:, STEP_GAP]
        gap = np.where(gap > 0, gap, self.population.reference.time)
        sums = RecordSums(
            np.array(len(self.kinds)), rise.sum(1), gap.sum(1), (rise**2 / gap).sum(1)
        )
        chain = None if steady else self.population.chain
        return approximate_log_factor(
            np, sums, values["rate"], values["sigma"], values["unit_spread"], chain
        )
