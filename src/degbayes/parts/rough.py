"""Cheap first estimates, which centre the priors and tell the sampler where to look."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from degbayes.errors import DataError
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Reference, Scales, Values
from degbayes.parts.course import Course
from degbayes.parts.gaussian import effect_names, locate, surprises
from degbayes.parts.layout import Layout
from degbayes.parts.priors import Fixed, Prior
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Steps

_HUGE = 1e300
# The objective has an inner search, whose error a smaller step would magnify.
_NUDGE = 2e-3


def failures_as_readings(steps: Steps) -> Steps:
    """The same steps, with each failure as a reading at the threshold, if that is known."""
    model, data, failures, limits = steps.model, steps.data, steps.data.failures, steps.limits
    if failures is None:
        return steps
    if limits is None and len(steps) == 0:
        limits = np.full(len(failures), model.all_priors(Scales())["threshold_median"].centre)
    failed = failures.failed & (limits is not None)
    time = (np.maximum(failures.lower, steps.last.time) + failures.upper)[failed] / 2
    after, level = data.offsets[1:][failed], time if limits is None else limits[failed]
    seen = replace(
        data,
        offsets=data.offsets + np.concatenate([[0], failed.cumsum()]),
        time=np.insert(data.time, after, time),
        level=np.insert(data.level, after, level),
        rows=np.insert(data.rows, after, failures.rows[failed]),
        failures=None,
    )
    return Steps.of(model, seen, steps.origin)


class Profile(NamedTuple):
    """Exact, normal steps with no unit effects: the best log-likelihood, and what gives it."""

    log_likelihood: float
    rate: float
    sigma: float
    rise: Floats
    gap: Floats


def normal_profile(
    model: Specification, layout: Layout, values: Values, reference: Reference
) -> Profile:
    """Fit the rate and the scatter, given the law, the clock and the stresses."""
    course = Course(np, model, layout, values, reference)
    rise, gap = course.rise, course.gap
    rate = rise.sum() / gap.sum()
    sigma = np.sqrt(np.mean((rise - rate * gap) ** 2 / gap))
    if layout.cell is None:
        value = -model.law.log_growth(np, layout.end_level, values, reference).sum()
    else:
        growth = model.law.log_growth(np, layout.cell_end, values, reference)
        value = -growth @ np.bincount(layout.cell)
    value -= 0.5 * (1 + np.log(2 * np.pi * sigma**2 * gap)).sum()
    return Profile(float(value), float(rate), float(sigma), rise, gap)


def between_readings(steps: Steps) -> Steps:
    """The steps that need no level at age 0."""
    plain = steps.model.changed(process="wiener", initial_level=False, unit_effects=None, priors={})
    read = np.array(steps.data.units)[np.diff(steps.data.offsets) > 0]
    return Steps.of(plain, steps.data.select(read), None)


def maximise(
    priors: dict[str, Prior],
    start: dict[str, float],
    objective: Callable[[dict[str, float]], float],
    smooth: bool,
) -> dict[str, float]:
    """Maximise an objective plus the log priors, over the parameters that are not fixed."""
    from scipy.optimize import minimize

    free = {name: prior for name, prior in priors.items() if not isinstance(prior, Fixed)}

    def values_at(point: Floats) -> dict[str, float]:
        moved: dict[str, Any] = {
            name: free[name].from_free(x) for name, x in zip(free, point, strict=True)
        }
        return {name: prior.centre for name, prior in priors.items()} | moved

    def cost(point: Floats) -> float:
        log_prior = sum(prior.log_density(x) for prior, x in zip(free.values(), point, strict=True))
        value = -objective(values_at(point)) - log_prior
        # A gentle scale keeps line searches short when the start is far out.
        return (
            float(np.arcsinh(np.nan_to_num(value, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE) / 1e4))
            * 1e4
        )

    def slope(point: Floats) -> Floats:
        return np.array(
            [cost(point + h) - cost(point - h) for h in _NUDGE * np.eye(len(point))]
        ) / (2 * _NUDGE)

    with np.errstate(all="ignore"):
        point = np.array([prior.to_free(start.get(k, prior.centre)) for k, prior in free.items()])
        point = np.where(np.isfinite(point), point, [p.to_free(p.centre) for p in free.values()])
        if not free:
            return values_at(point)
        if smooth:
            options = {"gtol": 0.3, "maxiter": 60}
            return values_at(minimize(cost, point, jac=slope, method="BFGS", options=options).x)
        simplex = {"initial_simplex": point + 0.3 * np.eye(len(point) + 1, len(point), -1)}
        return values_at(minimize(cost, point, method="Nelder-Mead", options=simplex).x)


def bend(
    model: Specification, steps: Steps, reference: Reference
) -> tuple[dict[str, float], Profile]:
    """Estimate the law, the clock and the stresses as if all steps were exact and normal."""
    parts, layout = (model.law, model.clock, model.acceleration), steps.everything()
    scales = Scales(ranges=_ranges(steps), headroom=_headroom(steps, reference))
    defaults = {k: p for part in parts if part for k, p in part.default_priors(scales).items()}
    priors = {name: model.priors.get(name, prior) for name, prior in defaults.items()}
    values = maximise(
        priors, {}, lambda v: normal_profile(model, layout, v, reference)[0], smooth=False
    )
    with np.errstate(all="ignore"):
        return values, normal_profile(model, layout, values, reference)


def _headroom(steps: Steps, reference: Reference) -> float:
    levels = np.concatenate([steps.spans.start_level, steps.spans.end_level])
    return steps.model.law.headroom(levels, reference)


def _ranges(steps: Steps) -> tuple[float, ...]:
    part, data = steps.model.acceleration, steps.data
    return tuple(np.ptp(part.excess(data.stresses, data.source), axis=1)) if part else ()


def rough_fit(steps: Steps, reference: Reference) -> tuple[dict[str, float], Scales]:
    """First values of the main parameters, and the scales that default priors follow."""
    model, data = steps.model, steps.data
    used = between_readings(steps) if model.estimates_start else steps
    if len(used) < 2:
        raise DataError(
            f"{data.source}: too few readings. To tell an initial level from growth, units must "
            "be read more than once. Add readings, or choose a model with a known start."
        )
    values, (_, rate, sigma, rise, gap) = bend(model, used, reference)
    if not sigma > 1e-9 * abs(rate) * np.sqrt(np.median(gap)):
        raise DataError(
            f"{data.source}: the readings follow one exact curve, with no scatter to "
            "estimate. Check that the level column holds measurements (--level)."
        )
    if model.in_cells:
        misses = np.log(rise / (rate * gap))
        gap = (
            np.abs(used.spans.end_level - used.spans.start_level) if model.axis == "level" else gap
        )
        # The change from one step to the next leaves out whatever lasts.
        within, jumps = (
            np.diff(used.owner) == 0,
            np.diff(misses) ** 2 / (1 / gap[1:] + 1 / gap[:-1]),
        )
        sigma = float(np.sqrt(np.mean(jumps[within] if jumps[within].any() else misses**2 * gap)))
    span, typical_gap = float(gap.sum() / np.count_nonzero(used.counts)), float(np.median(gap))
    first = data.level[data.offsets[:-1][np.diff(data.offsets) > 0]]
    in_logs = model.estimates_start and model.quantities["initial_level"].positive
    scales = Scales(
        rate=rate or sigma / span**0.5,
        sigma=sigma,
        gap=typical_gap,
        span=span,
        level=float(np.median(np.abs(used.spans.end_level)) or np.abs(data.level).max()),
        reach=float(np.median(np.abs(used.last.level)) or np.abs(data.level).max()),
        noise=0.5 * sigma * typical_gap**0.5,
        start=float(np.median(first)),
        start_spread=1.0 if in_logs else float(np.ptp(data.level)),
        headroom=_headroom(steps, reference),
        ranges=_ranges(steps),
    )
    return values | {"rate": rate, "sigma": sigma}, scales


class Anchor(NamedTuple):
    """A quadratic stand-in for each unit's log-likelihood, in its effects ``b``.

    Its gradient is ``pull - information @ b - coupling @ (x - point)``, where ``x`` holds the
    ``moving`` shared parameters, or their logs if they are above 0. Units are on the last axis.
    """

    names: list[str]
    moving: list[str]
    point: Floats
    pull: Floats
    information: Floats
    coupling: Floats


def refine(
    steps: Steps, reference: Reference, priors: dict[str, Prior], first: dict[str, float]
) -> tuple[dict[str, float], Anchor | None]:
    """Improve first values under the normal stand-in, with its unit effects integrated out."""
    model, layout = steps.model, steps.everything()
    names = effect_names(model, layout)
    scalar = {k: p for k, p in priors.items() if not model.shape(k) and "threshold" not in k}
    rest = {k: np.full(model.shape(k), p.centre) for k, p in priors.items() if k not in scalar}
    mode = None

    def complete(values: dict[str, float]) -> Values:
        known = {**rest, **{name: np.asarray(value) for name, value in values.items()}}
        return known | model.derive(np, known, reference)

    def objective(values: dict[str, float]) -> float:
        nonlocal mode
        found = locate(
            model, layout, complete(values), reference, names, start=mode, tolerance=1e-4
        )
        if np.isfinite(evidence := found.log_evidence.sum()):
            mode = found.mode
        return float(evidence)

    best = maximise(scalar, first, objective, smooth=True)
    if not names:
        return best, None

    with np.errstate(all="ignore"):
        found = locate(model, layout, complete(best), reference, names, start=mode)
    effects = dict(zip(names, found.mode, strict=True))

    def misses(values: dict[str, float]) -> Floats:
        whole = complete(values)
        return surprises(
            model, layout, {**whole, **model.own_values(np, whole, effects)}, reference
        )[0]

    bending = (model.law, model.clock, model.acceleration)
    shaping = ["rate", "initial_level", *(k for part in bending if part for k in part.examples())]
    moving = [k for k in shaping if k in scalar and not isinstance(scalar[k], Fixed)]
    point, coupling, here = [], [], misses(best)
    for name in moving:
        positive, value = model.quantities[name].positive, best[name]
        nudge = 1e-6 if positive else 1e-6 * (abs(value) or 1.0)
        moved = misses(best | {name: value * np.exp(nudge) if positive else value + nudge})
        point.append(np.log(value) if positive else value)
        coupling.append(
            [layout.by_unit(np, slope * (moved - here) / nudge) for slope in found.slopes]
        )
    information: Floats = np.array(found.information)
    shape = (len(moving), len(names), len(steps.counts))
    pull = found.score + np.einsum("ijn,jn->in", information, found.mode)
    coupled = np.nan_to_num(np.reshape(coupling, shape).swapaxes(0, 1))
    return best, Anchor(names, moving, np.array(point), pull, information, coupled)


def diffusion_scales(steps: Steps, reference: Reference) -> tuple[Reference, Scales]:
    """The reference, and the scales that default priors follow, for a process that diffuses."""
    process: Any = steps.model.process
    start_time, end_time, start, end = steps.spans
    gap, middle = end_time - start_time, (start + end) / 2
    sigma = float(np.sqrt(np.mean(((end - start) / process.unit_noise(middle)) ** 2 / gap)))
    if not sigma > 0:
        raise DataError(f"{steps.data.source}: the level never changes. Check --level.")
    if process.domain == (0, np.inf):
        reference = reference._replace(level=float(np.exp(np.log(middle).mean())))
    rate, span = np.abs(end - start).sum() / gap.sum(), gap.sum() / np.count_nonzero(steps.counts)
    spread, level = float(np.ptp([start, end])), float(middle.mean())
    return reference, Scales(rate, sigma, float(np.median(gap)), span, level, start_spread=spread)
