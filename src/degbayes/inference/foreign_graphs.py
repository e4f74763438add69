"""A diffusion, or a model that has only a simulator, as a ``pm.Model``."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from degbayes.errors import ComputationError
from degbayes.inference.building import add_prior
from degbayes.inference.matching import Matcher, Projection
from degbayes.kernels.compiling import Floats
from degbayes.ops.foreign import BatchedLikelihood, SimulatedEstimate
from degbayes.parts.layout import Layout
from degbayes.parts.problem import Problem
from degbayes.posterior.record import populate
from degbayes.prediction.evidence import log_likelihoods

#: The width of the kernel, in posterior sd. It widens the posterior by about a tenth.
_TOLERANCE = 0.5


def build(problem: Problem) -> pm.Model:
    """The model, whose free variables are ``problem.sampled``."""
    model = problem.model
    with pm.Model(coords=model.coords) as graph:
        values = {name: pt.as_tensor(value) for name, value in problem.fixed.items()}
        for name, prior in problem.sampled.items():
            form = model.shape(name), model.quantities[name].dims
            values[name] = add_prior(name, prior, dict(prior.pymc_arguments()), *form)
        for name, constant in model.derive(pt, values, problem.reference).items():
            pm.Deterministic(name, constant, dims=model.quantities[name].dims or None)
        point = pt.concatenate([values[name].ravel() for name in problem.sampled])
        if model.approximate:
            _add_simulator(problem, point)
        else:
            signed = {k: p for k, p in problem.sampled.items() if p.lowest < 0}
            floors = [
                float(abs(prior.from_free(np.ones(1))[0] - prior.centre)) if k in signed else 0.0
                for k, prior in problem.sampled.items()
            ]
            pm.Potential("readings", BatchedLikelihood(_Likelihood(problem), floors)(point)[0])
    return graph


@dataclass(frozen=True, eq=False)
class _Likelihood:
    problem: Problem

    @cached_property
    def _records(self) -> list[Layout]:
        return [self.problem.steps.record(i) for i in range(len(self.problem.data.units))]

    def __call__(self, points: Floats) -> Floats:
        sampled = dict(zip(self.problem.sampled, points.T, strict=True))
        try:
            return log_likelihoods(populate(self.problem, sampled, 1.0), self._records).sum(axis=1)
        except ComputationError:
            # A sampler's trial steps stray to values at which the equation makes no sense.
            return np.full(len(points), -np.inf)


@dataclass(frozen=True, eq=False)
class _Estimator:
    matcher: Matcher
    projection: Projection

    def __call__(self, seed: int, values: Floats) -> Floats:
        point = self.matcher.parameters.to_free(values[None])
        return self.projection(self.matcher.simulate(point, np.random.default_rng(seed)))[0]


class _Simulator(pm.Simulator):
    @classmethod
    def rv_op(cls, point: Any, *, fn: _Estimator, epsilon: Any, size: Any = None, **_: Any) -> Any:
        rng = pt.random.shared_rng(seed=None)
        return SimulatedEstimate(fn, epsilon)(point, size=size, rng=rng, return_next_rng=True)[1]


def _add_simulator(problem: Problem, point: Any) -> None:
    """Compare fleets by the parameters that their summaries suggest, as a short pilot learns."""
    matcher = Matcher(problem)
    matches = matcher.close_in(np.random.default_rng(0), lambda _: None)[1]
    _Simulator(
        "summaries",
        _Estimator(matcher, matches.projection),
        point,
        epsilon=_TOLERANCE * np.linalg.norm(matches.law.root, axis=1),
        signature=SimulatedEstimate.signature,
        observed=matches.projection(matcher.observed)[0],
    )
