"""From a problem of states to the record of its fit."""

import numpy as np

from degbayes.estimation.retrying import sample
from degbayes.inference.sampling import Settings
from degbayes.kernels.compiling import Floats
from degbayes.progress import Progress
from degbayes.states.density import StateDensity
from degbayes.states.doubts import doubts
from degbayes.states.problem import StateProblem
from degbayes.states.record import StateRecord

_FEW_JUMPS = 10


def usual_target_accept(problem: StateProblem) -> float:
    """A jump that is seldom seen leaves a skewed posterior, on which longer steps diverge."""
    return 0.95 if problem.form.seen.min() < _FEW_JUMPS or problem.form.terms else 0.9


def fit(problem: StateProblem, settings: Settings, seed: int, progress: Progress) -> StateRecord:
    """Sample the posterior, and look for reasons to doubt it."""
    density, names = StateDensity(problem), list(problem.priors)

    def sampled(points: Floats) -> dict[str, Floats]:
        values = problem.values(density.vectors(points))
        return {str(slot): values[:, slot] for slot in density.slots}

    stage = f"Sampling {density.label}"
    progress(stage, None)
    posterior, statistics, diagnostics = sample(
        density, density.mode(), sampled, settings, seed, stage, progress
    )
    values = np.tile(problem.values(problem.guess), (*statistics["diverging"].shape, 1))
    values[..., density.slots] = np.dstack([posterior[str(slot)] for slot in density.slots])
    cautions = doubts(problem, problem.vectors(values.reshape(-1, len(names))))
    return StateRecord(problem, values, statistics, diagnostics, seed, cautions)
