"""A model together with its data: checked, anchored, and with every prior settled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from degbayes.data import Design, Inspections
from degbayes.errors import DataError, ModelError
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Reference, Scales, Values
from degbayes.parts.origin import Entries, choose_origin, observed_entries
from degbayes.parts.priors import Fixed, Prior
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Start, Steps, log_jacobian, tabulate

MIN_UNITS_FOR_EFFECTS = 2


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that defines a posterior.

    Attributes
    ----------
    origin : float or None
        The level at age 0 of units with no reading then; None takes first readings as given.
    start : float or None
        The level at which a new unit starts, if the user chose one.
    """

    model: Specification
    data: Inspections
    origin: float | None
    start: float | None
    reference: Reference
    priors: dict[str, Prior]

    @cached_property
    def steps(self) -> Steps:
        """The readings as steps."""
        return Steps.of(self.data, self.origin)

    @property
    def entries(self) -> Entries:
        """Where a new unit begins."""
        if self.start is not None:
            return Entries.at(0.0, self.start)
        return observed_entries(self.steps)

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


def check(model: Specification, data: Inspections, start: Start = None) -> Steps:
    """Refuse data that the model cannot be fitted to; return their steps."""
    steps = Steps.of(data, choose_origin(model.law, data, start))
    steps.check(model)

    priors = model.all_priors(Scales())
    unknowns = sum(
        int(np.prod(model.shape(name))) for name, p in priors.items() if not isinstance(p, Fixed)
    )
    if unknowns == 0:
        raise ModelError("Every parameter is fixed, so there is nothing to fit. Use Model.given.")
    if len(steps) <= unknowns:
        raise DataError(
            f"{data.source}: too few readings. They make {len(steps)} step(s) from one reading to "
            f"the next, and {model.label} has {unknowns} unknowns, so it needs at least "
            f"{unknowns + 1}. Add readings or units, or choose a simpler model."
        )
    if model.unit_effects and np.count_nonzero(steps.counts) < MIN_UNITS_FOR_EFFECTS:
        raise DataError(
            f"{data.source}: too few units. Differences between units cannot be learned from one. "
            "Add units, or choose a model without unit effects."
        )
    spans = steps.spans
    if not model.signed_rate and (spans.end_level - spans.start_level).sum() <= 0:
        raise DataError(
            f"{data.source}: the levels do not rise overall, and {model.label} needs a rising "
            "signal. If failure is a fall, give the loss since new as the level; if there is no "
            "trend, use the wiener model."
        )
    return steps


def pose(model: Specification, data: Inspections, start: Start = None) -> Problem:
    """Check ``data`` against ``model``, and choose the reference point and the priors."""
    steps = check(model, data, start)
    level = float(np.exp(np.log(steps.spans.end_level).mean())) if model.law.positive else 1.0
    reference = Reference(level, float(data.time.max()))
    _, scales = rough_fit(model, steps, reference)
    chosen = None if start in (None, "first") else steps.origin
    return Problem(model, data, steps.origin, chosen, reference, model.all_priors(scales))


def rough_fit(
    model: Specification, steps: Steps, reference: Reference
) -> tuple[dict[str, float], Scales]:
    """Estimate the law, the clock, the rate and the scatter as if all steps were normal."""
    from scipy.optimize import minimize

    bending = model.law.default_priors(Scales()) | model.clock.default_priors(Scales())
    priors = {name: model.priors.get(name, prior) for name, prior in bending.items()}
    free = {name: prior for name, prior in priors.items() if not isinstance(prior, Fixed)}

    def values_at(point: Floats) -> dict[str, float]:
        moved = {name: float(free[name].from_free(x)) for name, x in zip(free, point, strict=True)}
        return {name: prior.centre for name, prior in priors.items()} | moved

    def cost(point: Floats) -> float:
        log_prior = sum(prior.log_density(x) for prior, x in zip(free.values(), point, strict=True))
        value = -normal_profile(model, steps, values_at(point), reference)[0] - log_prior
        return float(np.nan_to_num(value, nan=1e300, posinf=1e300, neginf=-1e300))

    point = np.array([prior.to_free(prior.centre) for prior in free.values()])
    with np.errstate(all="ignore"):
        if free:
            simplex = point + 0.3 * np.eye(len(point) + 1, len(point), -1)
            point = minimize(
                cost, point, method="Nelder-Mead", options={"initial_simplex": simplex}
            ).x
        _, rate, sigma, gap = normal_profile(model, steps, values_at(point), reference)

    if not sigma > 1e-9 * abs(rate) * np.sqrt(np.median(gap)):
        raise DataError(
            f"{steps.data.source}: the readings follow one exact curve, with no scatter to "
            "estimate. Check that the level column holds measurements (--level)."
        )
    span = float(gap.sum() / np.count_nonzero(steps.counts))
    scales = Scales(rate or sigma / span**0.5, sigma, float(np.median(gap)), span)
    return values_at(point) | {"rate": rate, "sigma": sigma}, scales


def normal_profile(
    model: Specification, steps: Steps, values: Values, reference: Reference
) -> tuple[float, float, float, Floats]:
    """Treat the rises as normal: return the best log-likelihood, rate and sigma, and the gaps."""
    values = {**values, "rate": 1.0, "sigma": 1.0}
    rise, gap, *_ = tabulate(np, model, steps.spans, values, reference)
    rate = rise.sum() / gap.sum()
    sigma = np.sqrt(np.mean((rise - rate * gap) ** 2 / gap))
    jacobian = log_jacobian(np, model, Design.LEVELS_AT_TIMES, steps.spans, values, reference)
    value = jacobian.sum() - 0.5 * np.log(2 * np.pi * np.e * sigma**2 * gap).sum()
    return float(value), float(rate), float(sigma), gap
