"""A problem as a ``pm.Model``, in the data's own units."""

from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from degbayes.distributions import DegradationPath
from degbayes.distributions.graph import as_float, parameter_names
from degbayes.inference.inputs import graph_inputs
from degbayes.parts import algebra
from degbayes.parts.algebra import Matrix, Vector
from degbayes.parts.base import Reference, Values
from degbayes.parts.course import Course
from degbayes.parts.gaussian import effect_names
from degbayes.parts.layout import Layout
from degbayes.parts.priors import Normal, Prior
from degbayes.parts.problem import Problem
from degbayes.parts.rough import Anchor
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
    """The model, whose free variables are ``problem.sampled``, then what units hide."""
    model, data = problem.model, problem.data
    quantities = model.quantities
    shared = {
        name: pytensor.shared(array, name=name, shape=array.shape if "fixed " in name else None)
        for name, array in graph_inputs(problem).items()
    }
    reference = Reference(shared["reference level"], shared["reference time"])
    with pm.Model(coords=model.coords | {"unit": data.units}) as graph:
        values = {name: shared[f"fixed {name}"] for name in problem.fixed}
        for name, prior in problem.sampled.items():
            arguments = {key: shared[f"{name} {key}"] for key in prior.pymc_arguments()}
            values[name] = add_prior(
                name, prior, arguments, model.shape(name), quantities[name].dims
            )
        for name, constant in model.derive(pt, values, reference).items():
            values[name] = pm.Deterministic(name, constant, dims=quantities[name].dims or None)

        wanted = [*parameter_names(model, model.parts), "initial_law"]
        parameters = {name: values[name] for name in wanted if name in values}
        effects = _effects(problem, values, reference, shared)
        for name, own in model.own_values(pt, values, effects).items():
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


def add_prior(
    name: str,
    prior: Prior,
    arguments: dict[str, Any],
    shape: tuple[int, ...] = (),
    dims: tuple[str, ...] = (),
) -> Any:
    """Add a prior whose transform is the prior's own free scale."""
    if isinstance(prior, Normal):
        arguments["default_transform"] = _Standardised()
    return getattr(pm, prior.kind)(name, **arguments, shape=shape, dims=dims or None)


def _effects(
    problem: Problem, values: Values, reference: Reference, shared: Values
) -> dict[str, Any]:
    """Each unit's effects, sampled relative to their approximate law given its record.

    This is an exact change of variable. It acts like the centred form for a unit whose record is
    informative and like the non-centred form for one whose record is not, so neither kind of
    data makes a funnel.
    """
    model = problem.model
    names = effect_names(model, problem.steps.everything())
    if not names or not model.environment.markov:
        return {}
    rows = algebra.cholesky(pt, model.effect_covariance(values, names))
    # As one matrix, the effects' law keeps its scalars out of the graph over units, which then
    # compiles many times faster.
    lower = pt.stack([as_float(x) for row in rows for x in (*row, *[0.0] * len(rows))[: len(rows)]])
    lower = lower.reshape((len(rows), len(rows)))
    if anchor := problem.first_estimates[1]:
        shift, root = _effects_given_record(model, anchor, values, lower, shared)
    else:
        centre, width = _rate_given_record(problem, values, reference, shared)
        shift, root = [centre / width], [[values["unit_spread"] / width]]

    white: Vector = []
    for name, row, own in zip(names, root, shift, strict=True):
        # An offset has whatever law makes its effect's innovation standard normal.
        mean = algebra.dot(row, white) - own
        label = "unit_offset" if name == "rate" else f"unit_offset_{name}"
        white.append((pm.Normal(label, mean, row[-1], dims="unit") - mean) / row[-1])
    effects = lower @ pt.stack(white) if len(names) > 1 else [rows[0][0] * white[0]]
    return {name: effects[k] for k, name in enumerate(names)}


def _rate_given_record(
    problem: Problem, values: Values, reference: Reference, shared: Values
) -> tuple[Any, Any]:
    """The closed form that exact readings allow, for an effect on the rate alone."""
    model = problem.model
    seen = {k.removeprefix("seen "): v for k, v in shared.items() if k.startswith("seen ")}
    counts = seen.pop("counts")
    course = Course(pt, model, Layout(problem.data.design, **seen), values, reference)
    terms = course.rise, course.gap, course.rise**2 / course.gap
    totals = [pt.zeros_like(counts)[seen["owner"]].inc(term) for term in terms]
    spells = (
        None
        if model.environment.steady
        else model.environment.exposure_variance(pt, totals[1], values)
    )
    scatter = values["rate"], values["sigma"], values["unit_spread"]
    return approximate_log_factor(pt, RecordSums(counts, *totals), *scatter, spells)


def _effects_given_record(
    model: Specification, anchor: Anchor, values: Values, lower: Any, shared: Values
) -> tuple[Vector, Matrix]:
    """The normal law that the anchor's quadratic and the effects' own law make together.

    The effects are ``lower @ white``. Under it, ``root @ white - shift`` is standard normal, and
    ``root`` is a lower triangle.
    """
    pull, size = shared["anchor pull"], range(len(anchor.names))
    if anchor.moving:
        moved = [
            pt.log(values[k]) if model.quantities[k].positive else values[k] for k in anchor.moving
        ]
        away = pt.stack(moved) - shared["anchor point"]
        pull = pull - (shared["anchor coupling"] * away[:, None]).sum(axis=1)
    pull, flat = lower.T @ pull, shared["anchor information"].reshape((len(size) ** 2, -1))
    pairs = (lower[:, None, :, None] * lower[None, :, None, :]).reshape((len(size) ** 2, -1))
    information = pairs.T @ flat
    precision = [[information[i * len(size) + j] + float(i == j) for j in size] for i in size]
    # Factoring from the last effect backwards makes each depend on the earlier ones alone.
    backwards = algebra.cholesky(pt, [row[::-1] for row in precision[::-1]])
    shift = algebra.solve_lower(backwards, [pull[i] for i in reversed(size)])[::-1]
    return shift, [[backwards[size[-1] - j][size[-1] - i] for j in range(i + 1)] for i in size]
