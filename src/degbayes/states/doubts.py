"""Reasons to doubt a fit of states: priors that decide, and histories that belie the model."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc

from degbayes.errors import DataError
from degbayes.kernels.compiling import Floats
from degbayes.parts.priors import Gamma
from degbayes.prediction.numerics import log_sum
from degbayes.states import structure
from degbayes.states.labels import arrows
from degbayes.states.maximum import FEW_JUMPS, maximum_likelihood
from degbayes.states.problem import StateProblem, pose
from degbayes.states.rates import ContinuousForm
from degbayes.states.sojourns import stays_of

# The log of a rate that visits bound only from above has an sd of 1.28; after one jump, 0.80.
_UNBOUNDED = 1.05
# The sd of a log prior over the draws: 0.71 for a normal one that the data leave alone, and 1 for
# an exponential one.
_PRIOR_MATTERS = 0.35
_SURPRISING = 1e-3
_ENOUGH_STEPS = 10


def doubts(problem: StateProblem, vectors: Floats) -> tuple[str, ...]:
    """Each doubt, as words; ``vectors`` are posterior draws."""
    return (
        *_observation(problem),
        *_found_failed(problem),
        *_prior_decides(problem, vectors),
        *_missing_jumps(problem),
        *_memory(problem, np.median(vectors, axis=0)),
    )


def _observation(problem: StateProblem) -> Iterator[str]:
    data, form, repeats = problem.data, problem.form, structure.repeats(problem.data)
    if problem.model.panel:
        if (
            len(repeats) >= _ENOUGH_STEPS
            and not (form.steps.source == form.steps.target)[
                ~data.closing[form.steps.first + 1]
            ].any()
        ):
            yield (
                "No visit finds a unit in the same state as the one before, so the rows look like "
                "a log of changes. If they are, these rates are wrong: pass --observed continuous."
            )
        return
    if repeats.sum() > 0.05 * len(repeats):
        yield (
            f"{repeats.sum():,} rows repeat the state before them, as visits do. If changes came "
            "between the rows, and not at them, these rates are wrong: pass --observed panel."
        )
    last = form.steps.take(data.closing[form.steps.first + 1])
    going = np.isin(last.target, form.edges[:, 0])
    if (cut := int((going & (last.source != last.target)).sum())) > going.sum() / 2:
        yield (
            f"{cut:,} of the histories stop at a change of state. If they were watched for longer, "
            "their last stays are missing, and stays seem too short. End each with a row that "
            "repeats its state at the time when watching stopped."
        )


def _found_failed(problem: StateProblem) -> Iterator[str]:
    data = problem.data
    late = data.opening & (data.time > 0) & ~np.isin(data.state, problem.form.edges[:, 0])
    if late.any():
        yield (
            f"{late.sum():,} of the {len(data.units):,} units are first seen after time 0, in a "
            "state that is never left. They add nothing to the fit, which makes early failures "
            "seem rarer than they are. If all units were new at time 0, give each a row then."
        )


def _prior_decides(problem: StateProblem, vectors: Floats) -> Iterator[str]:
    values, names = problem.values(vectors), []
    for slot, (name, prior) in enumerate(problem.priors.items()):
        if not problem.defaults[slot]:
            continue
        draws, spread = values[:, slot], vectors[:, slot].std()
        if name.startswith("weight"):
            name = name.replace("weight", "probability", 1)
            decides = problem.form.seen[slot] < FEW_JUMPS
        elif isinstance(prior, Gamma):
            decides = problem.form.seen[slot] < FEW_JUMPS or spread > _UNBOUNDED
            decides |= prior.rate * draws.std() > _PRIOR_MATTERS
        else:
            decides = prior.log_density(prior.to_free(draws)).std() > _PRIOR_MATTERS
        if decides:
            names.append(name)
    if names:
        yield (
            f"The data do not settle {', '.join(names)}, so the default priors decide "
            f"{'them' if len(names) > 1 else 'it'} in part, and any forecast that depends on "
            f"{'them' if len(names) > 1 else 'it'}. It takes more such jumps, closer visits, or a "
            "prior of your own (--prior)."
        )


def _missing_jumps(problem: StateProblem) -> Iterator[str]:
    """A likelihood-ratio test of the moves that were assumed to pass through other states."""
    left_out = structure.indirect(problem.data, problem.form.edges)
    if problem.model.transitions or not len(left_out):
        return
    wider = pose(problem.model.model_copy(update={"transitions": "seen"}), problem.data)
    try:
        gain = 2 * (
            maximum_likelihood(wider).log_likelihood - maximum_likelihood(problem).log_likelihood
        )
    except DataError:
        return
    if (chance := chdtrc((~wider.fixed).sum() - (~problem.fixed).sum(), gain)) < _SURPRISING:
        yield (
            f"The visits fit much better if {' and '.join(arrows(left_out, problem.data.states))} "
            f"can be direct (-2 log L falls by {gain:.1f}, p = {chance:.1g}). Compare "
            "--transitions seen, or state the jumps that are possible with --transitions."
        )


def _memory(problem: StateProblem, vector: Floats) -> Iterator[str]:
    """A likelihood-ratio test of each state's exponential stays against Weibull ones."""
    if not isinstance(form := problem.form, ContinuousForm):
        return
    stays, found = stays_of(problem.data, form.steps, form.hazards(vector)), []
    for state in np.unique(stays.source):
        own = stays.source == state
        logs, ended = np.log(stays.length[own]), stays.target[own] != state
        if ended.sum() < FEW_JUMPS:
            continue

        def cost(shape: float, logs: Floats = logs, ended: Floats = logs[ended]) -> float:
            return len(ended) * float(log_sum(shape * logs) - np.log(shape)) - shape * ended.sum()

        best = minimize_scalar(cost, bounds=(0.05, 50))
        if chdtrc(1, 2 * (cost(1) - best.fun)) < _SURPRISING:
            found.append(f"{problem.data.states[state]} (Weibull shape {best.x:.2g})")
    if found:
        yield (
            f"The stays in {' and '.join(found)} are not exponential, as a Markov system assumes, "
            "so probabilities at a given time may be far off. Fit a semi-Markov system with "
            "--sojourn weibull."
        )
