"""A problem as a ``pm.Model``, in the data's own units."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from degbayes.distributions import DegradationPath
from degbayes.parts.base import Reference
from degbayes.parts.priors import Normal, Prior
from degbayes.parts.problem import Problem
from degbayes.parts.steps import Spans, tabulate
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
    """Return the model. Its free variables are ``problem.sampled``, then any ``unit_offset``.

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

        wanted = [*model.examples(), "initial_law"]
        parameters = {name: values[name] for name in wanted if name in values}
        if model.unit_effects:
            del parameters["unit_spread"]
            parameters["unit_multiplier"] = _unit_multiplier(problem, values, reference)
        DegradationPath(
            "readings",
            model,
            data,
            start="first" if problem.origin is None else problem.origin,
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


def _unit_multiplier(problem: Problem, values: dict[str, Any], reference: Reference) -> Any:
    """Each unit's lognormal factor, sampled relative to its approximate conditional law.

    This is an exact change of variable. It acts like the centred form for a unit whose record is
    informative and like the non-centred form for one whose record is not, so neither kind of
    data makes a funnel.
    """
    model, steps = problem.model, problem.steps
    rise, gap, *_ = tabulate(pt, model, Spans(*map(_shared, steps.spans)), values, reference)
    counts = _shared(steps.counts)
    owner = pytensor.shared(np.repeat(np.arange(len(steps.counts)), steps.counts))
    totals = (pt.zeros_like(counts)[owner].inc(term) for term in (rise, gap, rise**2 / gap))
    chain = None if model.environment.steady else model.environment.chain(pt, values)
    spread = values["unit_spread"]
    centre, width = approximate_log_factor(
        pt, RecordSums(counts, *totals), values["rate"], values["sigma"], spread, chain
    )
    offset = pm.Normal("unit_offset", -centre / width, spread / width, dims="unit")
    return pm.Deterministic("unit_multiplier", pt.exp(centre + width * offset), dims="unit")
