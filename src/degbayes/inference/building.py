"""A problem as a ``pm.Model``, in the data's own units."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from degbayes.distributions import DegradationPath
from degbayes.distributions.graph import parameter_names
from degbayes.parts import algebra
from degbayes.parts.algebra import Matrix, Vector
from degbayes.parts.base import Reference
from degbayes.parts.course import Course
from degbayes.parts.gaussian import effect_names
from degbayes.parts.priors import Normal, Prior
from degbayes.parts.problem import Problem
from degbayes.parts.rough import Anchor, failures_as_readings
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Start
from degbayes.parts.unit_effects import RecordSums, approximate_log_factor


class _Standardised(Transform):
    """A normal variable in units of its own sd, so that samplers see no physical scale."""

    name = "standardised"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[-2] + inputs[-1] * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + pt.log(inputs[-1])


def build(problem: Problem, fineness: Any = 1.0) -> pm.Model:
    """The model, whose free variables are ``problem.sampled``, then what units hide.

    Whatever depends on the data is a shared variable, so that compiled code is reused across
    data sets.
    """
    model, data = problem.model, problem.data
    quantities = model.quantities
    reference = Reference(*map(_shared, problem.reference))
    with pm.Model(coords=model.coords | {"unit": data.units}) as graph:
        values = {name: _shared(value, value.shape) for name, value in problem.fixed.items()}
        for name, prior in problem.sampled.items():
            values[name] = _variable(name, prior, model.shape(name), quantities[name].dims)
        for name, constant in model.derive(pt, values, reference).items():
            values[name] = pm.Deterministic(name, constant, dims=quantities[name].dims or None)

        wanted = [*parameter_names(model, model.parts), "initial_law"]
        parameters = {name: values[name] for name in wanted if name in values}
        for name, own in model.own_values(pt, values, _effects(problem, values, reference)).items():
            parameters[name] = pm.Deterministic(
                f"unit_{name.removeprefix('unit_')}", own, dims="unit"
            )
        start: Start = "first" if problem.origin is None else problem.origin
        DegradationPath(
            "readings",
            model,
            data,
            start=None if model.estimates_start else start,
            reference=reference,
            fineness=fineness,
            **parameters,
        )
    return graph


def _shared(value: Any, shape: tuple[int, ...] | None = None) -> TensorVariable:
    return pytensor.shared(np.array(value, dtype=float), shape=shape)


def _variable(name: str, prior: Prior, shape: tuple[int, ...], dims: tuple[str, ...]) -> Any:
    """Add a prior whose transform is the prior's own free scale."""
    arguments: dict[str, Any] = {key: _shared(v) for key, v in prior.pymc_arguments().items()}
    if isinstance(prior, Normal):
        arguments["default_transform"] = _Standardised()
    return getattr(pm, prior.kind)(name, **arguments, shape=shape, dims=dims or None)


def _effects(problem: Problem, values: dict[str, Any], reference: Reference) -> dict[str, Any]:
    """Each unit's effects, sampled relative to their approximate law given its record.

    This is an exact change of variable. It acts like the centred form for a unit whose record is
    informative and like the non-centred form for one whose record is not, so neither kind of
    data makes a funnel.
    """
    model = problem.model
    names = effect_names(model, problem.steps.everything())
    if not names or not model.environment.markov:
        return {}
    prior, anchor = model.effect_covariance(values, names), problem.first_estimates[1]
    if anchor is None:
        centre, axes = _rate_given_record(problem, values, reference)
    else:
        centre, axes = _effects_given_record(model, anchor, values, prior)

    offsets: Vector = []
    effects: Vector = []
    lower = algebra.cholesky(pt, prior)
    for k, name in enumerate(names):
        # An offset has whatever law gives its effect the right one, given the earlier effects.
        expected = algebra.dot(lower[k], algebra.solve_lower(lower[:k], effects))
        base, width = centre[k] + algebra.dot(axes[k], offsets), axes[k][k]
        label = "unit_offset" if name == "rate" else f"unit_offset_{name}"
        offsets.append(
            pm.Normal(label, (expected - base) / width, lower[k][k] / width, dims="unit")
        )
        effects.append(base + width * offsets[k])
    return dict(zip(names, effects, strict=True))


def _rate_given_record(
    problem: Problem, values: dict[str, Any], reference: Reference
) -> tuple[Vector, Matrix]:
    """The closed form that exact readings allow, for an effect on the rate alone."""
    model, steps = problem.model, failures_as_readings(problem.steps)
    layout = steps.everything()
    layout = replace(layout, **{k: pytensor.shared(np.array(v)) for k, v in layout.arrays.items()})
    course = Course(pt, model, layout, values, reference)
    rise, gap, counts = course.rise, course.gap, _shared(steps.counts)
    totals = [pt.zeros_like(counts)[layout.owner].inc(term) for term in (rise, gap, rise**2 / gap)]
    spells = (
        None
        if model.environment.steady
        else model.environment.exposure_variance(pt, totals[1], values)
    )
    shared = values["rate"], values["sigma"], values["unit_spread"]
    centre, width = approximate_log_factor(pt, RecordSums(counts, *totals), *shared, spells)
    return [centre], [[width]]


def _effects_given_record(
    model: Specification, anchor: Anchor, values: dict[str, Any], prior: Matrix
) -> tuple[Vector, Matrix]:
    """The normal law that the anchor's quadratic and the effects' own law make together."""
    moved = [
        (pt.log(values[name]) if model.quantities[name].positive else values[name]) - _shared(at)
        for name, at in zip(anchor.moving, anchor.point, strict=True)
    ]
    information = [[_shared(entry) for entry in row] for row in anchor.information]
    covariance = algebra.inverse(pt, algebra.plus(information, algebra.inverse(pt, prior)))
    pull = [
        _shared(own) - algebra.dot([_shared(entry) for entry in coupling], moved)
        for own, coupling in zip(anchor.pull, anchor.coupling, strict=True)
    ]
    return algebra.times(covariance, pull), algebra.cholesky(pt, covariance)
