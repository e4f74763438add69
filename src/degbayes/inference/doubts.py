"""What a fit owes to a prior or to an assumption, rather than to its data."""

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts import rough
from degbayes.parts.misfits import describe_misfits
from degbayes.parts.priors import LogNormal
from degbayes.parts.problem import Problem

# A lognormal prior's tail, cut off on one side only, leaves about this much sd in the log.
_UNDECIDED_LOG_SD = 0.45
_BARELY_NARROWED = 0.75
_ODD_FIRST_STEP = 2.0
_ODD_LAST_STEP = 1.3
_BEYOND_CHANCE = 5.0
_MERGED_STEP, _VAGUE_STEP, _VAGUE_SHARE, _VAGUE_STAY = 0.1, 0.3, 0.6, 0.5
_STEEP_STEP = np.log(2.0)


def find_doubts(problem: Problem, draws: dict[str, Floats]) -> tuple[str, ...]:
    """One sentence for each doubt."""
    misfits = describe_misfits(problem.steps, draws, problem.reference)
    hidden = _noise_or_process(problem, draws), _states(problem, draws), _coarse(problem, draws)
    return tuple(filter(None, (*hidden, _first_steps(problem), _failures(problem), misfits)))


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


def _states(problem: Problem, draws: dict[str, Floats]) -> str | None:
    """Say so if the readings cannot tell the hidden states apart, or pin them down."""
    model = problem.model
    if not model.environment.switches:
        return None
    steps, faults = draws["speed_steps"], []
    if "speed_steps" in problem.sampled:
        merged = (np.median(steps, axis=0) < _MERGED_STEP) | (np.log(steps).std(0) > _VAGUE_STEP)
        faults += [f"states {i} and {i + 1} may have one speed" for i in np.flatnonzero(merged)]
    if "jump_rates" in problem.sampled:
        share, stay = (np.log(draws[k]).std(axis=0) for k in ("initial_law", "mean_sojourn"))
        vague = np.flatnonzero((share > _VAGUE_SHARE) | (stay > _VAGUE_STAY))
        faults += [
            f"the prior decides how often state {i} comes or how long it lasts" for i in vague
        ]
    if not faults:
        return None
    count = steps.shape[1] + 1
    fewer = f"--set environment.states={count - 1}" if count > 2 else "a model without switching"
    more = f"; and {len(faults) - 3} more" if len(faults) > 3 else ""
    return (
        f"The readings cannot identify the {count} states of {model.label}: {'; '.join(faults[:3])}"
        f"{more}. Do not interpret the generator or the speeds, and compare with {fewer}."
    )


def _coarse(problem: Problem, draws: dict[str, Floats]) -> str | None:
    """Say so if the law changes much within steps over which the model holds it at its mean."""
    model, spans = problem.model, problem.steps.spans
    if not model.in_cells:
        return None
    given = {name: np.median(value, axis=0) for name, value in draws.items()}, problem.reference
    start, end = (model.law.log_growth(np, z, *given) for z in (spans.start_level, spans.end_level))
    if (share := np.mean(np.abs(end - start) > _STEEP_STEP)) < 0.1:
        return None
    return (
        f"The growth rate changes more than twofold within {share:.0%} of the steps, and "
        f"{model.label} holds it at its mean over each. So its scatter describes steps like these, "
        "and forecasts that start or end within one are rough."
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


def _failures(problem: Problem) -> str | None:
    """Say so if the failures come far from where the readings put the threshold."""
    steps, model, failures = problem.steps, problem.model, problem.data.failures
    if failures is None or steps.limits is None or len(steps) < 6 or not failures.failed.any():
        return None
    values, fitted = rough.bend(model, steps, problem.reference)
    seen = rough.failures_as_readings(steps)
    whole = rough.normal_profile(model, seen.everything(), values, problem.reference)
    last = seen.offsets[1:][failures.failed] - 1
    rise, gap = whole.rise[last].sum(), whole.gap[last].sum()
    # A failure between two looks may have come at either, and the failed units are the fast ones.
    doubt = (failures.upper - np.maximum(failures.lower, steps.last.time))[failures.failed] / 2
    slack = (
        fitted.rate * whole.gap[last] * doubt / (seen.last.time - steps.last.time)[failures.failed]
    )
    chance = fitted.sigma * np.sqrt(gap + gap**2 / fitted.gap.sum())
    if rise > fitted.rate * gap:
        # A step that ends in failure is a lucky one, by about the scatter between two looks.
        slack = slack + fitted.sigma * np.sqrt(np.maximum(whole.gap[last], np.median(fitted.gap)))
    miss = abs(rise - fitted.rate * gap) - slack.sum() - _BEYOND_CHANCE * chance
    if not miss > (_ODD_LAST_STEP - 1) * fitted.rate * gap > 0:
        return None
    side = "sooner" if rise > fitted.rate * gap else "later"
    return (
        f"Under {model.label}, the failures came {side} than the readings allow for this "
        "threshold, and the fit is a compromise between the two. Check the threshold, or learn it "
        "with --set threshold=weibull."
    )
