"""The distribution of the age at which a unit first reaches a threshold."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logccdf
from pytensor.tensor import TensorVariable

from degbayes.distributions.graph import Graph, as_float, as_inputs, stack
from degbayes.errors import ModelError
from degbayes.kernels.process import NOT_PASSED, PASSAGE, PASSED
from degbayes.parts.base import Reference
from degbayes.parts.course import tabulate
from degbayes.parts.specification import Specification

_PYMC_OPTIONS = ("observed", "dims", "shape", "size", "initval", "transform", "default_transform")


class FailureTime:
    r"""The age :math:`T = \inf\{t : Z_t \ge \mathrm{threshold}\}` of a unit that starts at age 0.

    It has ``logp``, ``logcdf`` and ``logccdf``, each with a gradient, so ``pm.Censored`` can wrap
    it. Under a Wiener process with a negative rate the law is defective, and some draws are
    infinite. Scalar parameters broadcast, as in any PyMC distribution.

    Parameters
    ----------
    name : str
        The variable's name.
    model : Model
        Its parts are used; its priors are not.
    threshold : float or tensor
        The level that counts as failure.
    start : float or tensor
        The level at age 0, short of the threshold. It defaults to 0 under the linear law.
    where : dict, optional
        For each stress, by column, a constant value or an array of them.
    reference, fineness, **parameters
        As for :class:`DegradationPath`. PyMC's ``observed``, ``shape`` and ``dims`` pass through.

    Examples
    --------
    >>> with pm.Model():
    ...     rate = pm.LogNormal("rate", -6, 1)
    ...     life = FailureTime.dist(db.Model.named("gamma"), threshold=10, rate=rate, sigma=0.012)
    ...     pm.Censored("lives", life, upper=5000, observed=[4410, 4875, 5000, 5000])
    """

    def __new__(cls, name: str, model: Specification, **options: Any) -> TensorVariable:
        """Add the variable to the current PyMC model."""
        if options.get("observed") is None and "transform" not in options:
            options.setdefault("default_transform", pm.distributions.transforms.log)
        return _make(partial(pm.CustomDist, name), model, **options)

    @classmethod
    def dist(cls, model: Specification, **options: Any) -> TensorVariable:
        """The same distribution outside any model."""
        return _make(pm.CustomDist.dist, model, **options)


def _make(
    create: Callable[..., TensorVariable],
    model: Specification,
    *,
    threshold: Any,
    start: Any = None,
    where: Mapping[str, Any] | None = None,
    reference: Reference = Reference(),  # noqa: B008
    fineness: Any = 1.0,
    **parameters: Any,
) -> TensorVariable:
    for_pymc = {key: parameters.pop(key) for key in _PYMC_OPTIONS if key in parameters}
    if start is None and model.law.positive:
        raise ModelError(f"The {model.law.kind} law needs start=, the level at age 0.")
    if model.in_cells:
        raise ModelError(
            f"{model.label} has no likelihood for a failure time alone. Use DegradationPath, with "
            "each failure as a reading at the threshold."
        )
    if not model.process.scatters:
        raise ModelError("With no process, a failure time is a constant. Give the model a process.")
    parts = model.process, model.law, model.clock, model.acceleration, model.environment
    inputs = as_inputs(model, parts, parameters, reference, fineness)
    for k, stress in enumerate(model.stresses):
        if not where or stress.column not in where:
            raise ModelError(
                f"{model.label} needs the stress, as where={{{stress.column!r}: VALUE}}."
            )
        inputs[f"excess {k}"] = as_float(stress.excess(where[stress.column], "where"))
    inputs |= {"threshold": as_float(threshold), "start": as_float(0 if start is None else start)}

    names = list(inputs)
    cores = [",".join(model.quantities[n].dims) if n in model.quantities else "" for n in names]
    scalars = [name for name, core in zip(names, cores, strict=True) if not core]

    def graph(tensors: tuple[Any, ...]) -> _Life:
        return _Life(Graph.of(model, names, tensors), scalars)

    variable = create(
        *inputs.values(),
        dist=lambda *tensors: graph(tensors).draw(size=tensors[-1]),
        logp=lambda value, *tensors: graph(tensors).log_law(PASSAGE, value),
        logcdf=lambda value, *tensors: graph(tensors).log_law(PASSED, value),
        support_point=lambda rv, size, *tensors: pt.full_like(rv, graph(tensors).typical()),
        signature=",".join(f"({core})" for core in cores) + "->()",
        class_name="FailureTime",
        **for_pymc,
    )
    # CustomDist has no argument for the survival function, and 1 - cdf would lose its tail.
    _logccdf.register(
        type(variable.owner.op),
        lambda op, value, size, *tensors, **_: graph(tensors).log_law(NOT_PASSED, value),
    )
    return variable


class _Life:
    """Each failure time as a record of one step."""

    def __init__(self, graph: Graph, scalars: list[str]) -> None:
        self.graph, self.scalars = graph, [graph.inputs[name] for name in scalars]
        self.zero, part = as_float(0.0), graph.model.acceleration
        excess = [tensor for name, tensor in graph.inputs.items() if name.startswith("excess ")]
        self.factor = pt.exp(part.log_factor(excess, graph.inputs)) if part else as_float(1.0)

    def _rows(self, gap: TensorVariable, shape: Any) -> tuple[list[Any], TensorVariable]:
        graph, ends = self.graph, (self.graph.inputs["start"], self.graph.inputs["threshold"])
        rows = tabulate(pt, graph.model, *ends, gap, *graph.given)
        table = stack(rows, shape)
        return [table[k] for k in range(len(rows))], pt.arange(table.shape[1] + 1)

    def _age_at(self, time: TensorVariable) -> TensorVariable:
        never = pt.isinf(time)
        age = self.graph.model.clock.unwarp(pt, pt.where(never, 1.0, time), *self.graph.given)
        return pt.where(never, time, age / self.factor)

    def log_law(self, kind: int, age: TensorVariable) -> TensorVariable:
        """Log density (PASSAGE), distribution function (PASSED) or survival function."""
        graph, shape = self.graph, pt.broadcast_shape(age, *self.scalars)
        inside = (age > 0) & (age < np.inf)
        safe = pt.where(inside, age, graph.given[1].time) * self.factor
        rows, offsets = self._rows(graph.model.clock.warp(pt, safe, *graph.given), shape)
        logs = graph.run(rows, pt.full(rows[0].shape, kind), offsets)[1].reshape(shape)
        if kind == PASSAGE:
            logs = logs + graph.model.clock.log_pace(pt, safe, *graph.given) + pt.log(self.factor)
        certain = {PASSAGE: np.array(False), PASSED: age > 0, NOT_PASSED: age <= 0}[kind]
        return graph.checked(pt.where(inside, logs, pt.where(certain, 0.0, -np.inf)))

    def draw(self, size: Any) -> TensorVariable:
        """Draw with the jitted simulator."""
        shape = pt.broadcast_shape(*self.scalars) if rv_size_is_none(size) else tuple(size)
        rows, offsets = self._rows(self.zero, shape)
        times = self.graph.simulate(pt.stack(rows), True, offsets, pt.zeros_like(rows[0]))
        return self._age_at(times.reshape(shape))

    def typical(self) -> TensorVariable:
        """The age at which the mean path reaches the threshold."""
        inputs = self.graph.inputs
        rise = self.graph.model.scale.rise(
            pt, inputs["start"], inputs["threshold"], *self.graph.given
        )
        pace = (abs(inputs["rate"]) + inputs["sigma"] ** 2 / rise) * inputs["unit_multiplier"]
        return self._age_at(rise / pace)
