"""What is unknown about one unit, as weighted points within each draw of the parameters.

A point fixes the unit's own constants, its level and its threshold. Its factor on the rate may
stay open, to be integrated exactly later.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from degbayes.kernels.compiling import Floats
from degbayes.parts import algebra
from degbayes.parts.algebra import Vector
from degbayes.parts.course import Course
from degbayes.parts.gaussian import effect_names, locate
from degbayes.parts.layout import Layout
from degbayes.posterior.population import Population
from degbayes.prediction.increments import importance
from degbayes.prediction.increments.factor_grid import unit_grid
from degbayes.prediction.numerics import normalised
from degbayes.prediction.points import (
    shifted_points,
    standard_normals,
    thin_points,
)

_REACH = 9.0
_MAX_POINTS = 8192


class Cloud(NamedTuple):
    """Draw ``d`` has the points ``d * size`` onwards, and row ``d`` of normalised weights.

    A point may hold the ``own_level`` at which the unit begins. What ``record`` says of its factor
    and its state is still to be counted.
    """

    points: Population
    log_weight: Floats
    record: Layout | None = None

    @classmethod
    def plain(cls, population: Population, record: Layout | None) -> "Cloud":
        """One point for each draw."""
        return cls(population, np.zeros((len(population), 1)), record)


def fewest_points(dimensions: int) -> int:
    """The fewest points for each draw that an integral over some dimensions can do with."""
    return (1, 32, 128)[min(dimensions, 2)]


def open_effects(population: Population, own_start: bool) -> list[str]:
    """The effects, other than on the rate, that bear on a new unit."""
    fixed = ("rate",) if own_start else ("rate", "initial_level")
    return [name for name in population.model.varying if name not in fixed]


def unseen(population: Population, own_start: bool, random_threshold: bool, size: int) -> Cloud:
    """A unit with no record; with ``own_start`` it begins at its own initial level."""
    dimensions = len(open_effects(population, own_start)) + random_threshold
    nodes = _nodes(len(population), size, dimensions)
    return at_nodes(population, own_start, *nodes)


def at_nodes(population: Population, own_start: bool, z: Vector, log_weight: Floats) -> Cloud:
    """A new unit at standard normal values of its open effects, and then of any threshold."""
    names, values = open_effects(population, own_start), population.given(1)[0]
    lower = algebra.cholesky(np, population.model.effect_covariance(values, names))
    own = _own(population, names, algebra.times(lower, z))
    if own_start:
        own["own_level"] = own.get("initial_level", values["initial_level"])
    if len(z) > len(names):
        own["threshold_hazard"] = -log_ndtr(-z[-1])
    return _gather(population, own, log_weight)


def on_a_curve(population: Population, record: Layout, random_threshold: bool, size: int) -> Cloud:
    """A unit with no process, from where its record begins."""
    model, (values, reference) = population.model, population.given(2)
    hidden = effect_names(model, record)
    names = [name for name in hidden if name != "rate"]
    z, log_weight = _nodes(len(population), size, len(names) + random_threshold)
    effects: Vector = []
    if names:
        with np.errstate(all="ignore"):
            found = locate(model, record, values, reference, hidden)
        marginal = found.mode[: len(names)], found.covariance[: len(names)]
        prior, standard = (
            model.effect_covariance(values, names),
            [x[..., None] for x in z[: len(names)]],
        )
        effects, ratio = importance.around(*marginal, prior, standard)
        effects, log_weight = [effect[..., 0] for effect in effects], log_weight + ratio[..., 0]
    own = _own(population, names, effects)
    own["own_level"] = Course(np, model, record, population.given(1)[0] | own, reference).start
    if random_threshold:
        own["threshold_hazard"] = -log_ndtr(-z[-1])

    cloud = _gather(population, own, log_weight)
    if names:
        blocks = importance.in_blocks(cloud.points, record, 16)
        each = np.concatenate([unit_grid(block, record).log_likelihood for block in blocks])
        log_weight = log_weight + each.reshape(log_weight.shape)
    return cloud._replace(log_weight=normalised(log_weight), record=record)


def from_particles(population: Population, record: Layout, size: int) -> Cloud:
    """A unit whose every unknown is sampled, at its last reading."""
    rng = np.random.default_rng(0)
    paths = max(importance.paths_needed(population, record), 8 * population.model.hides_path, 1)
    # Errors in one draw's weights average out over the others, so a forecast needs fewer.
    groups = max(importance.groups_needed(population, record, paths, rng) // 2, -(-size // paths))
    size, weights, owns = min(size, groups * paths), [], []
    for block in importance.in_blocks(population, record, groups * paths):
        sample = importance.sample_unit(block, record, groups, paths, importance.WIDE, rng)
        flat = {name: value.reshape(len(block), -1) for name, value in sample.own.items()}
        log_weight = normalised(sample.log_weight.reshape(len(block), -1))
        if "unit_multiplier" in flat:
            flat["log_factor"] = np.log(flat.pop("unit_multiplier"))
        if not population.model.environment.steady:
            flat["initial_law"] = sample.belief.reshape(*log_weight.shape, -1)
        kept, log_weight = thin_points(
            log_weight, flat.get("log_factor", flat["own_level"]), size, rng
        )
        weights.append(log_weight)
        owns.append({k: v[np.arange(len(block))[:, None], kept] for k, v in flat.items()})
    own = {name: np.concatenate([part[name] for part in owns]) for name in owns[0]}
    return _gather(population.without("unit_spread"), own, np.concatenate(weights))


def _nodes(draws: int, size: int, dimensions: int) -> tuple[Vector, Floats]:
    """Weighted standard normal points. In one dimension they make a trapezoid rule."""
    if dimensions == 0:
        return [], np.zeros((draws, 1))
    size = 2 ** int(np.log2(np.clip(size, fewest_points(dimensions), _MAX_POINTS)))
    points = shifted_points(np.random.default_rng(0), draws, size, dimensions)
    if dimensions == 1:
        z = _REACH * (2 * points[0] - 1)
        return [z], -0.5 * z**2
    z, log_weight = standard_normals(points, 1.0)
    return list(z), log_weight


def _own(population: Population, names: list[str], effects: Vector) -> dict[str, Floats]:
    """The values at some effects, and the law of the log factor given those."""
    model, values = population.model, population.given(1)[0]
    own = model.own_values(np, values, dict(zip(names, effects, strict=True)))
    if names and "rate" in model.varying:
        *lower, last = algebra.cholesky(np, model.effect_covariance(values, [*names, "rate"]))
        own["log_factor"] = algebra.dot(last, algebra.solve_lower(lower, effects))
        own["unit_spread"] = last[-1]
    return own


def _gather(population: Population, own: dict[str, Floats], log_weight: Floats) -> Cloud:
    draws, size = log_weight.shape
    flat = {
        name: np.broadcast_to(v, (draws, size, *v.shape[2:])).reshape(draws * size, *v.shape[2:])
        for name, v in ((name, np.atleast_2d(value)) for name, value in own.items())
    }
    points = population.take(np.arange(draws).repeat(size)).having(**flat)
    return Cloud(points, normalised(log_weight))
