"""What a record says of a unit that hides more than its rate, by importance sampling.

The effects come from a quasi-random sample around their mode, with logistic tails. A hidden path
comes from a particle filter, run once for each sample of the effects. Every draw of the
parameters shifts the sample anew, so errors average out over the draws.
"""

import warnings
from typing import NamedTuple

import numpy as np

from degbayes.errors import ApproximationWarning
from degbayes.kernels.compiling import Floats
from degbayes.kernels.particles import filter_paths
from degbayes.parts import algebra
from degbayes.parts.algebra import Matrix, Vector
from degbayes.parts.course import Course
from degbayes.parts.gaussian import effect_names, locate
from degbayes.parts.layout import Layout
from degbayes.posterior.population import Population
from degbayes.prediction.increments.running import evaluate, stack_rows
from degbayes.prediction.numerics import log_sum
from degbayes.prediction.points import CLOSE, shifted_points, standard_normals

#: A logistic scale with tails to spare, for forecasts and hidden states; scores take a closer one.
WIDE = 0.8
_PATHS = 16
_ENTRIES_AT_ONCE = 300_000
_SPARE_ENTRIES = 1_000_000
_MAX_GROUPS = 4096
_PILOT_DRAWS, _PILOT_GROUPS = 8, 32
_GOAL, _GOAL_WITH_PATHS, _ROUGH = 0.03, 0.2, 0.5


class Sample(NamedTuple):
    """Guesses at one unit, by draw, group and path. Their mean weight is its likelihood."""

    log_weight: Floats
    own: dict[str, Floats]
    belief: Floats


def around(mode: Vector, covariance: Matrix, prior: Matrix, z: Vector) -> tuple[Vector, Floats]:
    """Move standard normals onto one normal law; return them, and their log weights for a prior."""
    lower, prior_lower = algebra.cholesky(np, covariance), algebra.cholesky(np, prior)
    effects = [centre + move for centre, move in zip(mode, algebra.times(lower, z), strict=True)]
    white = algebra.solve_lower(prior_lower, effects)
    widths = sum(np.log(a[-1] / b[-1]) for a, b in zip(lower, prior_lower, strict=True))
    return effects, widths + (algebra.dot(z, z) - algebra.dot(white, white)) / 2


def paths_needed(population: Population, record: Layout) -> int:
    """How many paths a group needs for its likelihood; a Kalman filter is exact with one."""
    model = population.model
    return _PATHS if model.hides_path and len(record) and not model.filters(record) else 1


def sample_unit(
    population: Population,
    record: Layout,
    groups: int,
    paths: int,
    scale: float,
    rng: np.random.Generator,
) -> Sample:
    """Guess at everything that a record hides, in each draw."""
    model, (values, reference) = population.model, population.given(3)
    names, shape = effect_names(model, record), (len(population), groups, paths)
    own, log_weight = {}, np.zeros((*shape[:2], 1, 1))
    if dimensions := len(names) + (record.furthest is not None):
        z, log_weight = standard_normals(
            shifted_points(rng, *shape[:2], dimensions)[..., None, None], scale
        )
        if record.furthest is not None:
            own["threshold_offset"] = z[-1]
    if names:
        with np.errstate(all="ignore"):
            found = locate(model, record, values, reference, names)
            prior = model.effect_covariance(values, names)
            effects, ratio = around(found.mode, found.covariance, prior, list(z[: len(names)]))
        own |= model.own_values(np, values, dict(zip(names, effects, strict=True)))
        log_weight = log_weight + ratio

    course, rises = Course(np, model, record, values | own, reference), None
    log_weight = log_weight[..., 0]
    if model.hides_path and model.measurement:
        with np.errstate(all="ignore"):
            rows = [*course.sketch(), *course.bounds(), np.zeros((*shape[:2], 1, len(record)))]
        sketches = stack_rows(rows).reshape(shape[0] * groups, len(rows), len(record))
        process, boxed = model.process, model.measurement.boxed
        rises, weights = filter_paths(process.kernels, rng, sketches, process.steps, boxed, paths)
        rises, log_weight = rises.reshape(*shape, len(record)), log_weight + weights.reshape(shape)

    joint, belief = evaluate(population, course, rises)
    own["own_level"] = joint.level
    if record.furthest is not None:
        own["own_threshold"] = joint.threshold
    total = np.broadcast_to(log_weight + joint.log_density, shape)
    return Sample(
        np.where(np.isnan(total), -np.inf, total),
        {name: np.broadcast_to(value, (*shape, 1))[..., 0] for name, value in own.items()},
        np.broadcast_to(belief, (*shape, belief.shape[-1])),
    )


def groups_needed(
    population: Population, record: Layout, paths: int, rng: np.random.Generator
) -> int:
    """Enough groups for each draw's log-likelihood to be good to a few hundredths."""
    model = population.model
    if paths == 1 and not effect_names(model, record) and record.furthest is None:
        return 1
    pilot = sample_unit(population.thin(_PILOT_DRAWS), record, _PILOT_GROUPS, paths, CLOSE, rng)
    by_group = log_sum(pilot.log_weight)
    with np.errstate(invalid="ignore"):
        shares = np.exp(by_group - log_sum(by_group)[:, None])
    variance = np.nan_to_num(_PILOT_GROUPS * (shares**2).sum(axis=1) - 1, nan=_PILOT_GROUPS).mean()
    cost = paths * (len(record) + 1) * (1 if model.environment.steady else 20)
    needed = min(variance / (_GOAL if paths == 1 else _GOAL_WITH_PATHS) ** 2, 256 / paths)
    groups = np.clip(
        max(needed, _SPARE_ENTRIES / (cost * len(population))), 2 if paths > 1 else 16, _MAX_GROUPS
    )
    if variance / groups > _ROUGH**2:
        warnings.warn(
            f"Under {model.label} a unit's record is far from anything expected, so its score and "
            "its forecast are rough.",
            ApproximationWarning,
            stacklevel=2,
        )
    return int(2 ** np.ceil(np.log2(groups)))


def in_blocks(population: Population, record: Layout, guesses: int) -> list[Population]:
    """Cut the draws into blocks whose samples fit in memory."""
    return population.split(max(1, _ENTRIES_AT_ONCE // (guesses * (len(record) + 1))))


def log_likelihood(population: Population, record: Layout, rng: np.random.Generator) -> Floats:
    """A record's log density in each draw, from an unbiased estimate of that density."""
    paths = paths_needed(population, record)
    groups = groups_needed(population, record, paths, rng)
    samples = (
        sample_unit(block, record, groups, paths, CLOSE, rng).log_weight.reshape(len(block), -1)
        for block in in_blocks(population, record, groups * paths)
    )
    return np.concatenate([log_sum(sample) for sample in samples]) - np.log(groups * paths)
