"""From a lifetime problem to the record of its fit: sample, diagnose, and retry once."""

from degbayes.estimation.retrying import sample
from degbayes.inference.sampling import Settings
from degbayes.kernels.compiling import Floats
from degbayes.lifetimes.density import LifetimeDensity
from degbayes.lifetimes.problem import LifetimeProblem
from degbayes.lifetimes.record import LifetimeRecord
from degbayes.progress import Progress

_FEW_FAILURES = 10


def usual_target_accept(problem: LifetimeProblem) -> float:
    """Few failures leave a skewed posterior, on which longer steps diverge."""
    few = problem.failures.failed.sum() < _FEW_FAILURES or any(problem.one_sided)
    return 0.97 if few else 0.85


def fit(
    problem: LifetimeProblem, settings: Settings, seed: int, progress: Progress
) -> LifetimeRecord:
    """Sample the posterior."""
    density, stage = LifetimeDensity(problem), f"Sampling {problem.model.label}"

    def values(points: Floats) -> dict[str, Floats]:
        every = problem.values(density.unpack(points)[0])
        return {name: every[name] for name in problem.sampled}

    sampled = sample(density, density.mode(), values, settings, seed, stage, progress)
    return LifetimeRecord(problem, *sampled, seed)
