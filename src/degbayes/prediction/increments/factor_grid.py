"""What a record says of a unit that hides only its factor on the rate, and its state.

The factor is integrated out by the trapezoid rule on its logarithm, which converges
geometrically for smooth, bell-shaped integrands. The grid moves, widens and refines itself until
both of its ends are negligible and half of its points agree with all of them.
"""

import warnings
from typing import NamedTuple

import numpy as np

from degbayes.errors import ApproximationWarning
from degbayes.kernels.compiling import Floats
from degbayes.kernels.special import LOG_SQRT_2PI
from degbayes.parts.course import Course
from degbayes.parts.gaussian import locate
from degbayes.parts.layout import Layout
from degbayes.parts.unit_effects import RecordSums, approximate_log_factor
from degbayes.posterior.population import Population
from degbayes.prediction.increments.running import evaluate
from degbayes.prediction.numerics import log_sum

#: The grid's spacing, in standard deviations; the rule's error on a normal law is then 1e-10.
SPACING = 0.9
_MAX_HALF_GRID = 4096
_MAX_PASSES = 12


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
    record: Layout | None,
    reach: float = 6.5,
    resolution: Floats | float = np.inf,
    refinement: float = 1.0,
) -> UnitGrid:
    """Condition on a record, or on nothing.

    The grid covers what ``reach`` standard deviations of a normal law would, and also resolves
    features of width ``resolution`` in the log factor.
    """
    middle = population.values.get("log_factor", np.zeros(len(population)))[:, None]
    if "unit_spread" not in population.values:
        value, belief = _likelihood(population, record, _factor(middle))
        return UnitGrid(_factor(middle), 0 * middle, belief, value[:, 0])

    spread = population.values["unit_spread"][:, None]
    centre, width = _first_guess(population, record, middle[:, 0])
    extent = reach
    for attempt in range(_MAX_PASSES):
        per_width = refinement * np.sqrt(1 + (width / resolution) ** 2).max() / SPACING
        half = int(min(np.ceil(extent * per_width), _MAX_HALF_GRID))
        spacing = width * extent / half
        points = centre[:, None] + spacing[:, None] * np.arange(-half, half + 1)
        factors = _factor(points)
        value, belief = _likelihood(population, record, factors)
        terms = value - 0.5 * ((points - middle) / spread) ** 2 + np.log(spacing[:, None] / spread)
        total = log_sum(terms)
        log_weight = terms - np.where(np.isfinite(total), total, 0.0)[:, None]
        grid = UnitGrid(factors, log_weight, belief, total - LOG_SQRT_2PI, half == _MAX_HALF_GRID)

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


def _likelihood(
    population: Population, record: Layout | None, multipliers: Floats
) -> tuple[Floats, Floats]:
    """The log-likelihood and the law of the last state, in each draw and at each multiplier."""
    value, belief = np.zeros(multipliers.shape), population.chain[2][:, None]
    if record is not None and not record.empty:
        values, reference = population.given(2)
        values["unit_multiplier"] = multipliers[..., None]
        joint, belief = evaluate(
            population, Course(np, population.model, record, values, reference)
        )
        value = value + joint.log_density
    return value, np.broadcast_to(belief, (*multipliers.shape, belief.shape[-1]))


def _first_guess(
    population: Population, record: Layout | None, middle: Floats
) -> tuple[Floats, Floats]:
    """A first centre and width for the grid."""
    model, (values, reference) = population.model, population.given(1)
    if record is None or len(record) == 0:
        return middle, population.values["unit_spread"]
    with np.errstate(all="ignore"):
        if model.measurement:
            prior = [middle[:, None]], [[values["unit_spread"] ** 2]]
            found = locate(model, record, values, reference, ["rate"], prior)
            return found.mode[0][:, 0], np.sqrt(found.covariance[0][0])[:, 0]
        gap = Course(np, model, record, values, reference).gap
    rise = model.scale.rise(np, record.start_level, record.end_level, values, reference)
    gap = np.where((gap > 0) & np.isfinite(gap), gap, reference.time)
    totals = [x.sum(axis=-1, keepdims=True) for x in (rise, gap, rise**2 / gap)]
    spells = (
        None
        if model.environment.steady
        else model.environment.exposure_variance(np, totals[1], values)
    )
    shared = values["rate"], values["sigma"], values["unit_spread"]
    centre, width = approximate_log_factor(
        np, RecordSums(np.array(len(record)), *totals), *shared, spells
    )
    return centre[:, 0], width[:, 0]


def _factor(logs: Floats) -> Floats:
    # Importance sampling proposes spreads so wide that the outer nodes would overflow. A unit at
    # this bound is already past every level at once, or never moves.
    return np.exp(np.clip(logs, -200.0, 200.0))
