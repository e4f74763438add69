"""A model together with its data: checked, anchored, and with every prior settled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from degbayes.data import Inspections
from degbayes.errors import DataError
from degbayes.kernels.compiling import Floats
from degbayes.parts import refusals, rough, rough_cells
from degbayes.parts.base import Reference, Scales
from degbayes.parts.gaussian import effect_names
from degbayes.parts.grid import Grid
from degbayes.parts.origin import Entries, choose_origin, falls, observed_entries
from degbayes.parts.priors import Fixed, Prior
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Start, Steps


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that defines a posterior.

    Attributes
    ----------
    origin : float or None
        The level at age 0 of units with no reading then; None takes first readings as given.
    start : float or None
        The level at which a new unit starts, if the user chose one.
    grid : Grid or None
        The cells on which a model that works in cells simulates and forecasts.
    """

    model: Specification
    data: Inspections
    origin: float | None
    start: float | None
    reference: Reference
    priors: dict[str, Prior]
    grid: Grid | None = None

    @cached_property
    def steps(self) -> Steps:
        """The readings as steps."""
        return Steps.of(self.model, self.data, self.origin)

    @property
    def entries(self) -> Entries:
        """Where a new unit begins."""
        if self.start is not None:
            return Entries.at(0.0, self.start)
        return observed_entries(self.steps)

    @cached_property
    def first_estimates(self) -> tuple[dict[str, float], rough.Anchor | None]:
        """Rough values of the shared parameters, and an anchor if the unit effects need one."""
        steps = rough.failures_as_readings(self.steps)
        values, _ = rough.rough_fit(steps, self.reference)
        if self.model.in_cells:
            return rough_cells.refine(steps, self.reference, self.priors, values)
        if not self.model.measurement and effect_names(self.model, steps.everything()) in (
            [],
            ["rate"],
        ):
            return values, None
        return rough.refine(steps, self.reference, self.priors, values)

    @property
    def sampled(self) -> dict[str, Prior]:
        """The priors of the parameters that are not fixed."""
        return {name: prior for name, prior in self.priors.items() if not isinstance(prior, Fixed)}

    @property
    def fixed(self) -> dict[str, Floats]:
        """The values of the parameters that are."""
        return {
            name: np.full(self.model.shape(name), prior.value, dtype=float)
            for name, prior in self.priors.items()
            if isinstance(prior, Fixed)
        }


def settle[S: Specification](model: S, data: Inspections, start: Start) -> S:
    """Fill in from the data what the model left open: references, the gauge's step, direction."""
    stresses = [s.settled(s.among(data.stresses, data.source), data.source) for s in model.stresses]
    gauge = model.measurement and model.measurement.settled(data.level, data.source)
    direction = "falling" if falls(model, data, start) else model.direction
    law = model.law.settled(data.columns.level)
    return model.changed(law=law, stresses=stresses, measurement=gauge, direction=direction)


def check(model: Specification, data: Inspections, start: Start = None) -> Steps:
    """Refuse data that the model cannot be fitted to; return the settled model's steps."""
    model = settle(model, data, start)
    steps = Steps.of(model, data, choose_origin(model, data, start))
    refusals.check_readings(steps)
    refusals.check_failures(steps)
    refusals.check_enough(steps)
    spans = rough.failures_as_readings(steps).spans
    either_way = model.signed_rate or model.process.whole
    if not either_way and model.sign * (spans.end_level - spans.start_level).sum() <= 0:
        raise DataError(
            f"{data.source}: the levels do not {'rise' if model.sign > 0 else 'fall'} overall, and "
            f"{model.label} needs a signal that does. Check the threshold and --start; if there is "
            "no trend, use the wiener model."
        )
    return steps


def pose(model: Specification, data: Inspections, start: Start = None) -> Problem:
    """Check ``data`` against ``model``, and choose the reference point and the priors."""
    steps = check(model, data, start)
    model, seen = steps.model, rough.failures_as_readings(steps)
    level = model.law.reference_level(seen.spans.end_level)
    reference = Reference(level, float(seen.data.time.max()))
    model.law.check(seen.data.level, reference)
    if model.process.diffuses:
        reference, scales = rough.diffusion_scales(seen, reference)
    elif model.process.whole:
        scales = Scales()
    else:
        scales = rough.rough_fit(seen, reference)[1]
    chosen = None if start in (None, "first") else steps.origin
    priors, grid = model.all_priors(scales), _grid(steps, scales) if model.in_cells else None
    return Problem(model, data, steps.origin, chosen, reference, priors, grid)


def _grid(steps: Steps, scales: Scales) -> Grid:
    """The levels of the longest record, or cells of the median step's clock time."""
    if steps.model.axis == "time":
        return Grid(np.array([0.0, scales.gap]))
    longest = steps.record(int(steps.counts.argmax()))
    return Grid.through(np.append(longest.begin_level, longest.end_level), steps.model.law.positive)
