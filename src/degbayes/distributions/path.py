"""The distribution of the readings of a set of units."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from degbayes.data import Design, Inspections
from degbayes.distributions.cells import CellPath
from degbayes.distributions.graph import Graph, as_float, as_inputs, stack
from degbayes.errors import ModelError
from degbayes.ops.hidden import Placement
from degbayes.parts.base import Reference
from degbayes.parts.course import Course, tabulate
from degbayes.parts.layout import Layout
from degbayes.parts.origin import choose_origin
from degbayes.parts.refusals import check_failures, check_readings
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Start, Steps

_LAYOUT = "layout "


class DegradationPath:
    r"""The readings of the units in ``data``, under :math:`\Phi(Z_t) - \Phi(Z_0) = L(E_t)`.

    The variable is one vector: the level of each reading, or its time if ``data`` holds times at
    chosen levels, in the order of ``data``. Readings that only start a record are left out. The
    hidden environment is summed out exactly, and the density is in the data's units. Any failures
    in ``data`` count in the density too.

    What else a record hides is a function of standard normal variables: ``path_offset`` for the
    true path behind noisy readings, ``first_reading`` for the error of a first reading that is
    taken as given, and ``threshold_offset`` for a random threshold. Those that are needed and not
    passed are added to the PyMC model, with ``name`` as a prefix. The density is exact once they
    are integrated out, and draws make a fresh path.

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
        Scalars ``rate``, ``sigma`` and those of the other parts. A switching environment takes
        ``generator``, increasing ``speeds`` and, if not stationary, ``initial_law``. A parameter
        with a unit effect takes one entry for each unit; for the rate, as ``unit_multiplier``.
        A lognormal rate integrates its unit effects out, and so takes their spreads and
        ``unit_correlation`` instead.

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
            check_readings(steps)
            check_failures(steps)
            by_level = data.design is Design.TIMES_AT_LEVELS
            readings = steps.spans.end_time if by_level else steps.spans.end_level
            observed = pytensor.shared(readings, name="observed")
        observed = None if observed is False else observed
        for hidden, size in steps.hidden_variables.items():
            if hidden not in options:
                options[hidden] = pm.Normal(
                    f"{name}_{hidden}",
                    shape=pytensor.shared(np.array(size), name=f"size of {hidden}"),
                )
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
    return Steps.of(model, data, choose_origin(model, data, start))


def _make(
    create: Callable[..., TensorVariable],
    model: Specification,
    steps: Steps,
    reference: Reference = Reference(),  # noqa: B008
    fineness: Any = 1.0,
    **parameters: Any,
) -> TensorVariable:
    if missing := [name for name in steps.hidden_variables if name not in parameters]:
        raise ModelError(
            f"These records also need standard normal values for {', '.join(missing)}."
        )
    hidden = {name: as_float(parameters.pop(name)) for name in steps.hidden_variables}
    inputs = as_inputs(model, model.parts, parameters, reference, fineness) | hidden
    own = {"unit_multiplier", *model.varying} - {"rate"} if model.environment.markov else set()
    for name in parameters:
        if name in own:
            if inputs[name].ndim != 1:
                raise ModelError(f"{name} must be a vector, with one entry for each unit.")
        elif inputs[name].ndim > len(model.shape(name)):
            raise ModelError(f"{name} must be a scalar. Units differ only through unit effects.")

    # As shared variables the data stay out of the compiled code, which any data set then reuses.
    arrays = steps.everything().arrays
    inputs |= {
        _LAYOUT + k: pytensor.shared(np.array(v), name=_LAYOUT + k) for k, v in arrays.items()
    }
    names, design = list(inputs), steps.data.design

    def path(tensors: tuple[Any, ...]) -> _Path:
        return _Path(Graph.of(model, names, tensors), design)

    cores = ",".join(
        f"({','.join(f'd{i}_{axis}' for axis in range(tensor.ndim))})"
        for i, tensor in enumerate(inputs.values())
    )
    return create(
        *inputs.values(),
        dist=lambda *tensors: path(tensors).draw(),
        logp=lambda value, *tensors: path(tensors).logp(value),
        support_point=lambda rv, size, *tensors: path(tensors).typical(),
        signature=f"{cores}->(steps)",
        class_name="DegradationPath",
    )


class _Path:
    """The three faces of the variable."""

    def __init__(self, graph: Graph, design: Design) -> None:
        arrays = {
            k.removeprefix(_LAYOUT): v for k, v in graph.inputs.items() if k.startswith(_LAYOUT)
        }
        self.graph, self.model, self.layout = graph, graph.model, Layout(design, **arrays)
        self.by_level = design is Design.TIMES_AT_LEVELS
        self.course = Course(pt, self.model, self.layout, *graph.given)
        self.cells = CellPath(graph, self.layout) if self.model.in_cells else None

    def logp(self, value: TensorVariable) -> TensorVariable:
        """The log density of a vector of readings."""
        model, layout = self.model, self.layout
        first, before = layout.first_steps(pt), pt.concatenate([value[:1], value[:-1]])
        start = pt.where(first, layout.start_time if self.by_level else layout.start_level, before)
        if self.by_level:
            layout = replace(layout, start_time=start, end_time=value)
        else:
            layout = replace(layout, start_level=start, end_level=value)

        course, rises, log_weight = replace(self.course, layout=layout), None, 0.0
        if model.hides_path and model.measurement:
            rows = [*course.sketch(), *course.bounds(), self.graph.inputs.get("path_offset", 0.0)]
            placement = Placement(model.process.steps, model.measurement.boxed)
            rises, log_weights, _ = placement(stack(rows, value.shape), layout.offsets)
            log_weight = log_weights.sum()
        if self.cells:
            logp = self.cells.log_density(layout)
        else:
            logp = course.joint(self.graph.run, rises).log_density + log_weight
        if self.by_level or self.cells:
            onward = value > start if self.by_level or model.sign > 0 else value < start
            logp = pt.where(pt.all(onward), logp, -np.inf)
        elif model.law.positive:
            logp = pt.where(pt.all(value > 0), logp, -np.inf)
        return self.graph.checked(logp)

    def draw(self) -> TensorVariable:
        """Draw with the jitted simulator."""
        model, layout, course = self.model, self.layout, self.course
        if self.cells:
            return self._from_totals(*self.cells.totals(random=True))
        if model.process.scatters:
            rows = tabulate(
                pt, model, layout.start_level, layout.end_level, course.gap, *course.given
            )
            barriers = model.scale.barrier(pt, course.start, *self.graph.given)
            barriers = pt.broadcast_to(barriers, layout.begin_time.shape)
            totals = self.graph.simulate(
                stack(rows, layout.owner.shape), self.by_level, layout.offsets, barriers
            )
        else:
            totals = course.running(course.mean_rise)
        truth = self._from_totals(totals, course)
        if model.measurement is None:
            return truth
        return model.measurement.read(
            pt, truth, pm.Normal.dist(size=layout.owner.shape), self.graph.inputs
        )

    def typical(self) -> TensorVariable:
        """The mean path."""
        course = self.course
        if self.cells:
            return self._from_totals(*self.cells.totals(random=False))
        if not self.by_level:
            return self._from_totals(course.running(abs(course.mean_rise)), course)
        pace = abs(course.values["rate"]) * course.given[0]["unit_multiplier"]
        return self._from_totals(course.running(course.rise / pace), course)

    def _from_totals(self, totals: TensorVariable, course: Course) -> TensorVariable:
        """Levels from each unit's running rise, or ages from its running clock time."""
        if not self.by_level:
            return course.level_after(totals)
        layout, never = self.layout, pt.isinf(totals)
        begun = course.clock_time(layout.start_time, layout.start_spell)[
            layout.offsets[layout.owner]
        ]
        ages = course.age_at(begun + pt.where(never, 0.0, totals), layout.end_spell)
        return pt.where(never, totals, ages)
