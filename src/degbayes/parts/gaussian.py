"""A normal stand-in for any model. It places samplers and quadratures, and enters no answer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.kernels.hidden import innovations
from degbayes.parts import algebra
from degbayes.parts.algebra import Matrix, Vector
from degbayes.parts.base import Array, Reference, Values
from degbayes.parts.course import Course
from degbayes.parts.layout import Layout
from degbayes.parts.specification import FIRST_READING, Specification

_MAX_ITERATIONS = 20
_NUDGE = 1e-5


def effect_names(model: Specification, layout: Layout) -> list[str]:
    """What these records hide of each unit, apart from its path; the rate comes last."""
    names = [FIRST_READING] * (layout.loose is not None) + list(model.varying)
    return sorted(names, key=lambda name: name == "rate")


def surprises(
    model: Specification, layout: Layout, values: Values, reference: Reference
) -> tuple[Floats, Floats]:
    """Each reading's standardised miss, and the log of its sd in the level's units."""
    course = Course(np, model, layout, values, reference)
    sketch = np.stack(np.broadcast_arrays(*course.sketch()), dtype=float)
    if not len(layout):
        return sketch[0], sketch[0]
    records = len(layout) * np.arange(sketch[0].size // len(layout))
    offsets = np.append((records[:, None] + layout.offsets[:-1]).ravel(), sketch[0].size)
    miss, log_variance = (
        x.reshape(sketch.shape[1:]) for x in innovations(sketch.reshape(4, -1), offsets)
    )
    return miss, log_variance / 2 + model.law.log_growth(np, layout.end_level, *course.given)


class Located(NamedTuple):
    """The mode of each unit's effects, and the stand-in around it.

    ``slopes`` are those of the misses. ``information`` and ``score`` are the curvature and the
    gradient of the log-likelihood, and ``covariance`` also counts the effects' own law.
    """

    mode: Vector
    covariance: Matrix
    information: Matrix
    score: Vector
    slopes: Vector
    log_evidence: Array


def locate(
    model: Specification,
    layout: Layout,
    values: Values,
    reference: Reference,
    names: Sequence[str],
    prior: tuple[Vector, Matrix] | None = None,
    start: Vector | None = None,
    tolerance: float = 0.1,
) -> Located:
    """Find the effects by Gauss-Newton steps, until one is below ``tolerance`` posterior sds.

    ``prior`` gives their mean and covariance, if those are not the model's.
    """
    mean, spread = prior or ([0.0] * len(names), model.effect_covariance(values, names))
    precision = algebra.inverse(np, spread)

    def evaluate(effects: Vector) -> tuple[Floats, Floats]:
        own = model.own_values(np, values, dict(zip(names, effects, strict=True)))
        return surprises(model, layout, {**values, **own}, reference)

    mode = start or [centre + np.zeros(len(layout.begin_time)) for centre in mean]
    for iteration in range(_MAX_ITERATIONS + 1):
        miss, log_sd = evaluate(mode)
        slopes, score = [], []
        for k in range(len(names)):
            nudge = _NUDGE * np.sqrt(spread[k][k])
            moved = evaluate([effect + nudge * (j == k) for j, effect in enumerate(mode)])
            slope, stretch = (
                np.nan_to_num((a - b) / nudge, posinf=0, neginf=0)
                for a, b in zip(moved, (miss, log_sd), strict=True)
            )
            slopes.append(slope)
            score.append(
                -layout.by_unit(np, np.nan_to_num(miss, posinf=0, neginf=0) * slope + stretch)
            )
        information = [[layout.by_unit(np, a * b) for b in slopes] for a in slopes]
        covariance = algebra.inverse(np, algebra.plus(information, precision))
        away = [effect - centre for effect, centre in zip(mode, mean, strict=True)]
        pull = algebra.times(precision, away)
        gradient = [a - b for a, b in zip(score, pull, strict=True)]
        step = algebra.times(covariance, gradient)
        if iteration == _MAX_ITERATIONS or not np.any(algebra.dot(step, gradient) > tolerance**2):
            break
        # An effect may sit in an exponent, where a long step overshoots.
        longest = 1.0
        for k, name in enumerate(names):
            reach = 0.7 if name == "rate" else 2 * np.sqrt(spread[k][k])
            longest = np.fmax(longest, np.abs(step[k]) / reach)
        mode = [
            effect + np.nan_to_num(move / longest) for effect, move in zip(mode, step, strict=True)
        ]

    widths = zip(algebra.cholesky(np, covariance), algebra.cholesky(np, spread), strict=True)
    evidence = sum(np.log(after[-1] / before[-1]) for after, before in widths)
    evidence = evidence - layout.by_unit(np, miss**2 / 2 + log_sd) - algebra.dot(away, pull) / 2
    return Located(mode, covariance, information, score, slopes, evidence)
