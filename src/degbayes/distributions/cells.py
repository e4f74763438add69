"""The three faces of a path whose model works in cells: see :mod:`degbayes.parts.cells`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable

from degbayes.distributions.graph import Graph, as_float, stack
from degbayes.ops.cells import ChainLikelihood, LognormalLikelihood
from degbayes.parts import algebra
from degbayes.parts.cells import Cells, cell_table
from degbayes.parts.course import Course
from degbayes.parts.layout import Layout

#: The name, in the graph of a chain's density, of the vector of each unit's share.
BY_UNIT = "log density by unit"


class CellPath:
    """A path's density and draws, given its graph."""

    def __init__(self, graph: Graph, layout: Layout) -> None:
        self.graph, self.model, self.layout = graph, graph.model, layout
        values, self.effects = dict(graph.inputs), list[Any]()
        own = values.pop("unit_multiplier")
        if self.model.environment.markov:
            for name in self.model.varying:
                if name == "rate":
                    self.effects.append(pt.log(own))
                else:
                    values[name] = graph.inputs[name].mean()
                    self.effects.append(graph.inputs[name] - values[name])
        self.course = Course(pt, self.model, layout, values, graph.given[1])

    def _cells(self, layout: Layout) -> Cells:
        return Cells(replace(self.course, layout=layout), self.model.varying)

    def _log_factor(self, cells: Cells, effects: list[Any]) -> Any:
        """What each unit's effects add to the log rate of its steps, along the level."""
        slopes = [slope[self.layout.cell] for slope in cells.slopes]
        return algebra.dot(slopes, [effect[self.layout.owner] for effect in effects])

    def log_density(self, layout: Layout) -> TensorVariable:
        """The log density of the readings in a layout."""
        model, values, cells = self.model, self.course.values, self._cells(layout)
        records = layout.offsets, pt.ones(layout.offsets.shape[0] - 1)
        if model.environment.markov:
            (rises, jacobian), factor = cells.increments(), self._log_factor(cells, self.effects)
            likelihood = ChainLikelihood(type(model.process.kernels))
            steps = rises * pt.exp(factor), layout.width_index, *records, layout.widths
            total = likelihood(*steps, values["sigma"][None], *self.graph.chain, values["fineness"])
            by_unit = total[1] + layout.by_unit(pt, jacobian + factor)
            by_unit.name = BY_UNIT
            logp = total[0] + (jacobian + factor).sum()
            return check_parameters(logp, ~pt.isnan(by_unit), msg="jumps few enough to filter")

        found, size = cells.gaussian(model.environment.scatter(pt, values)), len(model.varying)
        entries = [x for row in model.effect_covariance(values, model.varying) for x in row]
        covariance = pt.stack([as_float(x) for x in entries]) if size else pt.zeros(0)
        tilts = (
            pt.stack(found.tilts, axis=1) if found.tilts else pt.zeros((*records[1].shape, size))
        )
        table = stack(found.rows, found.rows[0].shape), found.variance[None]
        total = LognormalLikelihood()(
            found.misses, found.index, *records, *table, covariance.reshape((size, size)), tilts
        )
        return total[0] + found.log_jacobian.sum()

    def totals(self, random: bool) -> tuple[TensorVariable, Course]:
        """Each unit's running clock time or rise, drawn or typical; and the course that it has."""
        model, layout, course = self.model, self.layout, self.course
        along_level, effects = model.axis == "level", self.effects
        width = abs(layout.end_level - layout.start_level) if along_level else course.gap
        if not random:
            multiplier = 1.0
        elif model.environment.markov:
            table = stack([0.0, width, 0.0, 1.0, 1.0, course.values["sigma"]], width.shape)
            barriers = pt.full(layout.begin_time.shape, np.inf)
            totals = self.graph.simulate(table, False, layout.offsets, barriers)
            before = pt.where(
                layout.first_steps(pt), 0.0, pt.concatenate([totals[:1], totals[:-1]])
            )
            multiplier = (totals - before) / width
        else:
            lower = algebra.cholesky(pt, model.effect_covariance(course.values, model.varying))
            normals = [pm.Normal.dist(size=layout.begin_time.shape) for _ in lower]
            multiplier, effects = self._lognormal(width), algebra.times(lower, normals)
        if along_level:
            factor = self._log_factor(self._cells(layout), effects)
            time = course.rise / course.values["rate"] * pt.exp(-factor)
            return course.running(time * multiplier), course
        own = model.own_values(pt, course.values, dict(zip(model.varying, effects, strict=False)))
        course = replace(course, values={**course.values, **own})
        return course.running(course.mean_rise * multiplier), course

    def _lognormal(self, width: TensorVariable) -> TensorVariable:
        scatter = self.model.environment.scatter(pt, self.course.values)
        (decay, renewal, loading, noise, cross), whole = cell_table(pt, scatter, width)
        fresh, moved, own = (pm.Normal.dist(size=width.shape) for _ in range(3))
        first, root = self.layout.first_steps(pt), pt.sqrt(renewal)

        def advance(first: Any, fresh: Any, decay: Any, step: Any, state: Any) -> Any:
            start = pt.where(first, fresh, state)
            return decay * start + step, start

        _, state = pytensor.scan(
            advance,
            sequences=[first, pt.sqrt(scatter.variance) * fresh, decay, root * moved],
            outputs_info=[pt.zeros(()), None],
            return_updates=False,
        )
        rest = pt.sqrt(pt.maximum(noise - cross**2 / renewal, 0.0))
        return pt.exp(loading * state + cross / root * moved + rest * own - whole / 2)
