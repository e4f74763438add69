"""Which named models are worth fitting to a data set."""

from collections.abc import Sequence

import numpy as np

from degbayes.data import Design, Inspections
from degbayes.errors import DataError, ModelError
from degbayes.parts.clocks import LinearClock
from degbayes.parts.laws import Linear
from degbayes.parts.origin import choose_origin
from degbayes.parts.problem import check
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Start, Steps

# Missing a real curve costs far more than fitting a few models in vain, so the bar is low.
_CURVED_FROM = 1.8
_FEW_STEPS = 8


def reasons_to_leave_out(
    models: Sequence[Specification], data: Inspections, start: Start
) -> dict[str, str]:
    """For each model that does not suit the data, by label, why not."""
    steps = Steps.of(data, choose_origin(Linear(), data, start))
    bend = curvature(steps)
    reasons = {model.label: _reason(model, steps, bend, start) for model in models}
    return {label: reason for label, reason in reasons.items() if reason}


def curvature(steps: Steps) -> float:
    """The t statistic of a trend in the growth rate with age, or NaN if too few steps show one.

    Each unit keeps its own mean rate where there are enough steps for that. Positive values mean
    that paths speed up.
    """
    spans, owner = steps.spans, np.repeat(np.arange(len(steps.counts)), steps.counts)
    if len(steps) - np.count_nonzero(steps.counts) < _FEW_STEPS:
        owner = np.zeros_like(owner)
    freedom = len(steps) - len(np.unique(owner)) - 1
    if freedom < _FEW_STEPS - 1:
        return np.nan

    gap = spans.end_time - spans.start_time
    rate, middle = (spans.end_level - spans.start_level) / gap, spans.start_time + gap / 2

    def within_units(x: np.ndarray) -> np.ndarray:
        return x - np.bincount(owner, gap * x)[owner] / np.bincount(owner, gap)[owner]

    y, statistics = np.sqrt(gap) * within_units(rate), []
    for age in (middle, np.log(middle)):
        x = np.sqrt(gap) * within_units(age)
        with np.errstate(all="ignore"):
            correlation = np.clip(x @ y / np.sqrt((x @ x) * (y @ y)), -1, 1)
            statistics.append(correlation * np.sqrt(freedom / (1 - correlation**2)))
    return float(max(statistics, key=abs))


def _reason(model: Specification, steps: Steps, bend: float, start: Start) -> str | None:
    data = steps.data
    if not model.environment.steady:
        return "switching models are slow, so they are fitted only on request (--model)"
    if (model.law != Linear() or model.clock != LinearClock()) and abs(bend) < _CURVED_FROM:
        return "the paths show no curvature"
    if model.law.positive and (data.level <= 0).any():
        return "the law needs levels above 0"
    if model.law.positive and bend < 0:
        return "the paths slow down, and the law is for growth that speeds up"
    if model.process.monotone and data.design is Design.TIMES_AT_LEVELS:
        return "a process that jumps has no likelihood for times at chosen levels"
    stalled = steps.readings[steps.spans.end_level <= steps.spans.start_level]
    if model.process.monotone and len(stalled):
        return (
            f"the process must rise at every step, and {len(stalled)} step(s) fall or stay level "
            f"(first at {data.locate(int(stalled[0]))})"
        )
    try:
        check(model, data, start)
    except (DataError, ModelError) as error:
        return str(error).removeprefix(f"{data.source}: ").split(". ")[0]
    return None
