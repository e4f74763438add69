"""The distribution of the readings of a set of units."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from degbayes.data import Design, Inspections
from degbayes.distributions.graph import Graph, as_inputs
from degbayes.errors import ModelError
from degbayes.kernels.process import STEP_GAP, STEP_RISE
from degbayes.parts.base import Reference
from degbayes.parts.origin import choose_origin
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Spans, Start, Steps, log_jacobian, step_kind


class DegradationPath:
    r"""The readings of the units in ``data``, under :math:`\Phi(Z_t) - \Phi(Z_0) = L(E_t)`.

    The variable is one vector: the level of each reading, or its time if ``data`` holds times at
    chosen levels, in the order of ``data``. Readings that only start a record are left out. The
    hidden environment is summed out exactly, and the density is in the data's units.

    Parameters
    ----------
    name : str
        The variable's name.
    model : Model
        Its parts are used; its priors are not.
    data : Inspections
        The schedule of inspections, and each unit's start.
    observed : bool or array, default True
        Whether the readings in ``data`` are observed, or other values to observe.
    start : float or "first", optional
        As for :meth:`degbayes.Model.fit`.
    reference : Reference, optional
        The level and the age at which ``rate`` and the clock's parameters are stated. With the
        default of 1 and 1, ``rate`` is Paris' C; values inside the data sample far better.
    fineness : float, default 1
        Scales the number of quadrature nodes that the switching likelihood picks for itself.
    dims : str, optional
        The name of the variable's dimension.
    **parameters
        Scalars ``rate``, ``sigma`` and those of the law and the clock. A switching environment
        takes ``generator``, increasing ``speeds`` and, if not stationary, ``initial_law``. Unit
        effects take ``unit_multiplier``, with one entry for each unit.

    Examples
    --------
    >>> with pm.Model():
    ...     rate, sigma = pm.LogNormal("rate", -6, 2), pm.LogNormal("sigma", -4, 2)
    ...     DegradationPath("levels", db.Model.named("gamma"), data, rate=rate, sigma=sigma)
    """

    def __new__(
        cls,
        name: str,
        model: Specification,
        data: Inspections,
        *,
        observed: Any = True,
        start: Start = None,
        dims: str | None = None,
        **options: Any,
    ) -> TensorVariable:
        """Add the variable to the current PyMC model."""
        steps = _steps(model, data, start)
        if observed is True:
            steps.check(model)
            by_level = data.design is Design.TIMES_AT_LEVELS
            observed = pytensor.shared(steps.spans.end_time if by_level else steps.spans.end_level)
        observed = None if observed is False else observed
        return _make(
            partial(pm.CustomDist, name, observed=observed, dims=dims), model, steps, **options
        )

    @classmethod
    def dist(
        cls, model: Specification, data: Inspections, *, start: Start = None, **options: Any
    ) -> TensorVariable:
        """The same distribution outside any model, for ``pm.logp`` and ``pm.draw``."""
        return _make(pm.CustomDist.dist, model, _steps(model, data, start), **options)


def _steps(model: Specification, data: Inspections, start: Start) -> Steps:
    model.check_design(data.design)
    return Steps.of(data, choose_origin(model.law, data, start))


def _make(
    create: Callable[..., TensorVariable],
    model: Specification,
    steps: Steps,
    reference: Reference = Reference(),  # noqa: B008
    fineness: Any = 1.0,
    **parameters: Any,
) -> TensorVariable:
    inputs = as_inputs(model, parameters, reference, fineness)
    for name in parameters:
        if name == "unit_multiplier":
            if inputs[name].ndim != 1:
                raise ModelError("unit_multiplier must be a vector, with one entry for each unit.")
        elif inputs[name].ndim > len(model.shape(name)):
            raise ModelError(f"{name} must be a scalar. Units differ through unit_multiplier.")

    by_level = steps.data.design is Design.TIMES_AT_LEVELS
    owner = np.repeat(np.arange(len(steps.counts)), steps.counts)
    first = steps.offsets[owner]
    layout = {
        "chosen_start": steps.spans.start_level if by_level else steps.spans.start_time,
        "chosen_end": steps.spans.end_level if by_level else steps.spans.end_time,
        "unit_start": (steps.spans.start_time if by_level else steps.spans.start_level)[first],
        "is_first": np.arange(len(steps)) == first,
        "owner": owner,
        "offsets": steps.offsets,
    }
    # As shared variables the data stay out of the compiled code, which any data set then reuses.
    inputs |= {name: pytensor.shared(np.array(array)) for name, array in layout.items()}

    names, design = list(inputs), steps.data.design
    cores = ",".join(
        f"({','.join(f'd{i}_{axis}' for axis in range(tensor.ndim))})"
        for i, tensor in enumerate(inputs.values())
    )
    return create(
        *inputs.values(),
        dist=lambda *tensors: _draw(Graph.of(model, names, tensors), design),
        logp=lambda value, *tensors: _logp(Graph.of(model, names, tensors), design, value),
        support_point=lambda rv, size, *tensors: _mean_path(
            Graph.of(model, names, tensors), design
        ),
        signature=f"{cores}->(steps)",
        class_name="DegradationPath",
    )


def _spans(graph: Graph, design: Design, start: Any, end: Any) -> Spans:
    """Pair the chosen ends of each step with the observed ones."""
    chosen = graph.inputs["chosen_start"], graph.inputs["chosen_end"]
    return (
        Spans(start, end, *chosen)
        if design is Design.TIMES_AT_LEVELS
        else Spans(*chosen, start, end)
    )


def _multiplier(graph: Graph) -> TensorVariable:
    multiplier = graph.inputs["unit_multiplier"]
    return multiplier[graph.inputs["owner"]] if multiplier.ndim else multiplier


def _logp(graph: Graph, design: Design, value: TensorVariable) -> TensorVariable:
    previous = pt.concatenate([value[:1], value[:-1]])
    start = pt.where(graph.inputs["is_first"], graph.inputs["unit_start"], previous)
    spans = _spans(graph, design, start, value)
    table = graph.table(spans, _multiplier(graph), value.shape)
    total, _ = graph.likelihood(table, step_kind(design), graph.inputs["offsets"])
    logp = total + log_jacobian(pt, graph.model, design, spans, *graph.given).sum()
    if design is Design.TIMES_AT_LEVELS:
        logp = pt.where(pt.all(value > start), logp, -np.inf)
    elif graph.model.law.positive:
        logp = pt.where(pt.all(value > 0), logp, -np.inf)
    return graph.checked(logp)


def _from_totals(graph: Graph, design: Design, totals: TensorVariable) -> TensorVariable:
    start = graph.inputs["unit_start"]
    if design is Design.TIMES_AT_LEVELS:
        return graph.age_after(start, totals)
    return graph.model.law.level_after(pt, start, totals, *graph.given)


def _draw(graph: Graph, design: Design) -> TensorVariable:
    start, offsets = graph.inputs["unit_start"], graph.inputs["offsets"]
    table = graph.table(_spans(graph, design, start, start), _multiplier(graph), start.shape)
    by_level = design is Design.TIMES_AT_LEVELS
    level = graph.inputs["chosen_start"] if by_level else start
    barriers = graph.model.law.barrier(pt, level.take(offsets[:-1], mode="clip"), *graph.given)
    return _from_totals(graph, design, graph.simulate(table, by_level, offsets, barriers))


def _mean_path(graph: Graph, design: Design) -> TensorVariable:
    start, inputs = graph.inputs["unit_start"], graph.inputs
    table = graph.table(_spans(graph, design, start, start), 1.0, start.shape)
    pace = abs(inputs["rate"]) * _multiplier(graph)
    each = table[STEP_RISE] / pace if design is Design.TIMES_AT_LEVELS else table[STEP_GAP] * pace
    running = pt.concatenate([[0.0], each.cumsum()])
    return _from_totals(graph, design, running[1:] - running[inputs["offsets"][inputs["owner"]]])
