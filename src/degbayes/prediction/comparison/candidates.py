"""Which named models are worth fitting to a data set."""

from collections.abc import Sequence

import numpy as np

from degbayes.data import Design, Inspections
from degbayes.errors import DataError, ModelError
from degbayes.parts.clocks import LinearClock
from degbayes.parts.laws import Linear
from degbayes.parts.origin import choose_origin
from degbayes.parts.problem import check, settle
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Start, Steps

# Missing a real curve costs far more than fitting a few models in vain, so the bar is low.
_CURVED_FROM = 1.8
_PLAINLY_CURVED_FROM = 6.0
_FEW_STEPS = 8
_FEW_UNITS = 5
_STEPS_FOR_STATES = 10
#: Beyond this many readings, a process with gauge error takes too long to try unasked.
_MANY_HIDDEN_READINGS = 3000


def reasons_to_leave_out(
    models: Sequence[Specification], data: Inspections, start: Start
) -> dict[str, str]:
    """For each model that does not suit the data, by label, why not."""
    plain = settle(Specification(process="wiener", direction=models[0].direction), data, start)
    steps = Steps.of(plain, data, choose_origin(plain, data, start))
    # A change of stress bends a path too, and would hide or feign a curve.
    bend = np.nan if data.stresses and not data.stresses.steady else curvature(steps)
    dips = plain.sign * (steps.spans.end_level - steps.spans.start_level) <= 0
    if dips.any() and not abs(bend) > _PLAINLY_CURVED_FROM and not np.isnan(bend):
        # Gauge error drowns a curve in single steps, but not in whole records.
        whole = curvature_of_levels(steps)
        bend = bend if abs(bend) > max(_CURVED_FROM, np.nan_to_num(abs(whole))) else whole
    reasons = {model.label: _reason(model, steps, bend, start) for model in models}
    return {label: reason for label, reason in reasons.items() if reason}


def curvature(steps: Steps) -> float:
    """The t statistic of a trend in the growth rate with age, or NaN if too few steps show one.

    Each unit keeps its own mean rate where there are enough steps for that. Positive values mean
    that paths speed up.
    """
    spans, owner = steps.spans, steps.owner
    if len(steps) - np.count_nonzero(steps.counts) < _FEW_STEPS:
        owner = np.zeros_like(owner)
    freedom = len(steps) - len(np.unique(owner)) - 1
    if freedom < _FEW_STEPS - 1:
        return np.nan

    gap = spans.end_time - spans.start_time
    rate = steps.model.sign * (spans.end_level - spans.start_level) / gap
    middle = spans.start_time + gap / 2

    def within_units(x: np.ndarray) -> np.ndarray:
        return x - np.bincount(owner, gap * x)[owner] / np.bincount(owner, gap)[owner]

    y, statistics = np.sqrt(gap) * within_units(rate), []
    for age in (middle, np.log(middle)):
        x = np.sqrt(gap) * within_units(age)
        with np.errstate(all="ignore"):
            correlation = np.clip(x @ y / np.sqrt((x @ x) * (y @ y)), -1, 1)
            statistics.append(correlation * np.sqrt(freedom / (1 - correlation**2)))
    return float(max(statistics, key=abs))


def curvature_of_levels(steps: Steps) -> float:
    """The t statistic, over the units, of each record's bend away from its own straight line."""
    data, owner = steps.data, steps.data.owner
    counts, time = np.diff(data.offsets), data.time / data.time.max()
    if (counts > 2).sum() < _FEW_UNITS:
        return np.nan

    def total(x: np.ndarray) -> np.ndarray:
        return np.bincount(owner, x, len(counts))

    def centred(x: np.ndarray) -> np.ndarray:
        return x - (total(x) / np.maximum(counts, 1))[owner]

    age, statistics = centred(time), []
    for curve in (centred(time**2), centred(-np.sqrt(time))):
        bend = curve - age * (total(age * curve) / np.maximum(total(age**2), 1e-300))[owner]
        each = steps.model.sign * total(bend * data.level)[counts > 2]
        with np.errstate(all="ignore"):
            statistics.append(each.mean() / each.std(ddof=1) * np.sqrt(len(each)))
    return float(max(statistics, key=abs))


def _against_cells(model: Specification, steps: Steps) -> str | None:
    if model.axis == "level" and steps.data.design is Design.LEVELS_AT_TIMES:
        return "randomness along the level needs times recorded at chosen levels"
    if model.environment.switches and np.median(steps.counts) < _STEPS_FOR_STATES:
        return f"hidden states take at least {_STEPS_FOR_STATES} steps a unit to show"
    return None


def _reason(model: Specification, steps: Steps, bend: float, start: Start) -> str | None:
    data, sign = steps.data, steps.model.sign
    curved = model.law != Linear() or model.clock != LinearClock()
    stalled = steps.readings[sign * (steps.spans.end_level - steps.spans.start_level) <= 0]
    if model.approximate:
        return "a fit by simulation is approximate, and is made only on request (--model)"
    if model.process.diffuses:
        return "a drift that depends on the level is tried only on request (--model)"
    if model.process.rests:
        return (
            "scores of shocks may not compare with others, so they are tried on request (--model)"
        )
    if model.in_cells:
        if reason := _against_cells(model, steps):
            return reason
    elif not model.environment.steady:
        return "switching in time is slow, so it is fitted only on request (--model)"
    if model.measurement and not len(stalled):
        return "no reading turns back, so nothing calls for gauge error"
    if curved and abs(bend) < _CURVED_FROM:
        return "the paths show no curvature"
    if model.measurement and not curved and abs(bend) > _PLAINLY_CURVED_FROM:
        return "the paths plainly curve"
    if model.law.positive and (data.level <= 0).any():
        return "the law needs levels above 0"
    if model.law.positive and sign > 0 and bend < 0:
        return "the paths slow down, and the law is for growth that speeds up"
    if model.process.monotone and not model.in_cells and data.design is Design.TIMES_AT_LEVELS:
        return "a process that jumps has no likelihood for times at chosen levels"
    if model.process.monotone and not model.measurement and len(stalled):
        return (
            f"the process must advance at every step, and {len(stalled)} step(s) turn back or stay "
            f"level (first at {data.locate(int(stalled[0]))})"
        )
    if model.hides_path and model.process.monotone and len(steps) > _MANY_HIDDEN_READINGS:
        return "on so many readings it is slow, so it is fitted only on request (--model)"
    if len(steps) == 0 and (curved or model.unit_effects):
        return "failure times alone cannot show how paths curve or how units differ"
    try:
        check(model, data, start)
    except (DataError, ModelError) as error:
        return str(error).removeprefix(f"{data.source}: ").split(". ")[0]
    return None
