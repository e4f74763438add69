"""What a fit owes to a prior or to an assumption, rather than to its data."""

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts import rough
from degbayes.parts.priors import LogNormal
from degbayes.parts.problem import Problem

# A lognormal prior's tail, cut off on one side only, leaves about this much sd in the log.
_UNDECIDED_LOG_SD = 0.45
_BARELY_NARROWED = 0.75
_ODD_FIRST_STEP = 2.0
_BEYOND_CHANCE = 5.0


def find_doubts(problem: Problem, draws: dict[str, Floats]) -> tuple[str, ...]:
    """One sentence for each doubt."""
    return tuple(filter(None, (_noise_or_process(problem, draws), _first_steps(problem))))


def _noise_or_process(problem: Problem, draws: dict[str, Floats]) -> str | None:
    """Say so if the readings cannot split their scatter between the gauge and the path."""
    model = problem.model
    if not (model.hides_path and model.measurement):
        return None
    undecided = []
    for name in ("sigma", *model.measurement.declared):
        if (prior := problem.sampled.get(name)) is not None:
            seen = np.log(draws[name]).std()
            firm = isinstance(prior, LogNormal) and seen > _BARELY_NARROWED * prior.log_sd
            if seen > _UNDECIDED_LOG_SD or firm:
                undecided.append(name)
    if not undecided:
        return None
    return (
        f"Under {model.label}, the readings cannot tell scatter along a path from gauge error, so "
        f"the prior decides {' and '.join(undecided)}. Give the gauge's precision if you know it "
        "(--set measurement.sd=VALUE), or read each unit more often."
    )


def _first_steps(problem: Problem) -> str | None:
    """Say so if the step from an assumed start is out of all proportion to the later ones."""
    steps, model = problem.steps, problem.model
    assumed = steps.from_origin & (steps.counts > 0)
    if problem.start is not None or model.estimates_start or not assumed.any():
        return None
    later = rough.between_readings(steps)
    if len(later) < 6:
        return None
    values, fitted = rough.bend(model, later, problem.reference)
    whole = rough.normal_profile(model, steps.everything(), values, problem.reference)
    first = steps.offsets[:-1][assumed]
    rise, gap = whole.rise[first].sum(), whole.gap[first].sum()
    chance = fitted.sigma * np.sqrt(gap + gap**2 / fitted.gap.sum())
    if not rise - _BEYOND_CHANCE * chance > _ODD_FIRST_STEP * fitted.rate * gap > 0:
        return None
    return (
        f"Under {model.label}, the step from level {problem.origin:g} at time 0 to the first "
        f"reading is {rise / (fitted.rate * gap):.3g} times what the later readings suggest. If "
        "units did not start there, the forecasts are wrong: give --start LEVEL, or --start first."
    )
