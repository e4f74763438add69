"""Expectations over a switching environment's exposure, from its exact density.

The cost grows as the square of the number of jumps, so long horizons go to
:mod:`~degbayes.prediction.exposure.inversion` instead.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from degbayes.errors import ApproximationWarning, ComputationError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.exposure import evaluate_polynomials, mean_speed_polynomials
from degbayes.kernels.occupation import ticks_needed
from degbayes.prediction.numerics import log_sum

_MAX_TABLE_ENTRIES = 5e7
_HALVINGS = 7
_FIRST_CUT = np.log(1e-16)
_LAST_CUT = np.log(1e-300)
_TRUNCATION = np.log(1e-8)


class Horizons(NamedTuple):
    """Rows that each name a draw, the law of the state now, and a stretch of clock time."""

    draw: Integers
    belief: Floats
    length: Floats

    def take(self, rows: Integers) -> Self:
        """Keep some rows."""
        return type(self)(self.draw[rows], self.belief[rows], self.length[rows])

    def mean_ticks(self, generator: Floats) -> Floats:
        """The expected number of jumps, were the chain always in its briefest state."""
        return np.abs(generator).max(axis=(1, 2))[self.draw] * self.length


def table_entries(mean_ticks: Floats, states: int) -> Floats:
    """Roughly the size of the table of coefficients; the work is ``states`` times as much."""
    return (states * (mean_ticks + 9 * mean_ticks**0.5)) ** 2 / 2


def is_affordable(mean_ticks: Floats, states: int) -> np.ndarray:
    """Whether the table fits in memory."""
    return table_entries(mean_ticks, states) <= _MAX_TABLE_ENTRIES


def with_enough_ticks(
    evaluate: Callable[[Integers, Integers], Floats],
    mean_ticks: Floats,
    states: int,
    log_bound: Floats,
) -> Floats:
    """Return the logs ``evaluate(rows, counts)``, with counts of ticks that lose no digits.

    Paths with more ticks add at most their chance times ``exp(log_bound)``. A small result may
    rest on just those paths, so it is found again with a cut that is small beside itself.
    """
    if not is_affordable(mean_ticks, states).all():
        raise ComputationError(
            f"The environment may jump about {mean_ticks.max():,.0f} times within this horizon, "
            "too often for its exact law. Ask about an earlier time, or use fewer states."
        )

    def cut_at(rows: Integers, cuts: Floats) -> Floats:
        pairs = zip(mean_ticks[rows].tolist(), np.exp(cuts).tolist(), strict=True)
        return evaluate(rows, np.array([ticks_needed(*pair, states) for pair in pairs]))

    result = cut_at(np.arange(len(mean_ticks)), np.full(len(mean_ticks), _FIRST_CUT))
    with np.errstate(invalid="ignore"):
        cuts = np.maximum(result - log_bound + _TRUNCATION, _LAST_CUT)
    if len(rows := np.flatnonzero(cuts < _FIRST_CUT)):
        result[rows] = cut_at(rows, cuts[rows])
    return result


def log_expectation(
    log_integrand: Callable[[Integers, Floats], Floats],
    generator: Floats,
    speeds: Floats,
    ends: Floats,
    horizons: Horizons,
    step_at: Floats,
) -> Floats:
    """Return ``log E[ends[X_h] integrand(row, M)]`` for each row, ``M`` being the mean speed.

    The integrand may be steep, or jump, near the mean speed ``step_at``. Each interval between
    speeds is cut there, and each piece gets a tanh-sinh rule that is halved until it settles.
    """
    rows, states = horizons.belief.shape
    speed = speeds[horizons.draw]
    probes = np.column_stack([speed, np.clip(step_at, speed[:, 0], speed[:, -1])])
    heights = log_integrand(np.arange(rows).repeat(states + 1), probes.ravel()).reshape(rows, -1)

    def evaluate(some: Integers, counts: Integers) -> Floats:
        return _integrate(
            lambda at, mean_speed: log_integrand(some[at], mean_speed),
            generator,
            speeds,
            ends,
            horizons.take(some),
            step_at[some],
            heights[some, :-1],
            counts,
        )

    log_bound = heights.max(axis=1) + np.log(ends.max(axis=1))[horizons.draw]
    return with_enough_ticks(evaluate, horizons.mean_ticks(generator), states, log_bound)


def _integrate(
    log_integrand: Callable[[Integers, Floats], Floats],
    generator: Floats,
    speeds: Floats,
    ends: Floats,
    horizons: Horizons,
    step_at: Floats,
    at_atoms: Floats,
    counts: Integers,
) -> Floats:
    rows, draw, speed = len(counts), horizons.draw, speeds[horizons.draw]
    polynomials = mean_speed_polynomials(generator, speeds, ends, *horizons, counts), counts

    stay = np.diagonal(generator, axis1=1, axis2=2)[draw] * horizons.length[:, None]
    with np.errstate(divide="ignore"):
        atoms = log_sum(np.log(horizons.belief * ends[draw]) + stay + at_atoms)

    width = np.diff(speed)
    cut = np.clip((step_at[:, None] - speed[:, :-1]) / width, 0, 1)
    starts, lengths = np.stack([0 * cut, cut], axis=2), np.stack([cut, 1 - cut], axis=2)

    def log_trapezoid(active: Integers, abscissae: Floats) -> Floats:
        """Sum over the pieces of the active rows, without the factor of the rule's spacing."""
        position, interval, side = np.nonzero(lengths[active])
        row = active[position]
        place = 1 / (1 + np.exp(-np.pi * np.sinh(abscissae)))
        weight = np.pi * np.cosh(abscissae) / (2 * np.cosh(np.pi / 2 * np.sinh(abscissae))) ** 2
        piece = row, interval, side
        x = starts[piece][:, None] + lengths[piece][:, None] * place
        at_row, at_interval = row.repeat(len(place)), interval.repeat(len(place))
        density = evaluate_polynomials(*polynomials, at_row, at_interval, x.ravel())
        mean_speed = speed[row, interval, None] + width[row, interval, None] * x
        size = (lengths[piece] * width[row, interval])[:, None] * weight
        with np.errstate(divide="ignore"):
            terms = np.log(density * size.ravel()) + log_integrand(at_row, mean_speed.ravel())
        return np.logaddexp.reduceat(
            log_sum(terms.reshape(x.shape)), np.searchsorted(position, np.arange(len(active)))
        )

    active, spacing = np.arange(rows), 0.2
    sums = log_trapezoid(active, np.linspace(-3, 3, 31))
    result = np.logaddexp(atoms, sums + np.log(spacing))
    for _ in range(_HALVINGS):
        midpoints = np.arange(-3 + spacing / 2, 3, spacing)
        spacing /= 2
        sums[active] = np.logaddexp(sums[active], log_trapezoid(active, midpoints))
        before = result[active]
        result[active] = np.logaddexp(atoms[active], sums[active] + np.log(spacing))
        # Each halving squares the error. Far below the smallest double, only the log matters.
        with np.errstate(invalid="ignore"):
            active = active[
                np.abs(result[active] - before) > 1e-5 * np.clip(before / -750, 1, 1e150) ** 2
            ]
        if len(active) == 0:
            return result
    warnings.warn(
        "An integral over the hidden environment did not settle; some probabilities may have "
        "fewer than five correct digits.",
        ApproximationWarning,
        stacklevel=2,
    )
    return result
