"""From a lifetime problem to the record of its fit: sample, diagnose, and retry once."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from degbayes.inference.checking import diagnose, refit_frame, safer
from degbayes.inference.frames import Frame
from degbayes.inference.sampling import Settings, run_chains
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
    density, rng = LifetimeDensity(problem), np.random.default_rng(seed)

    def attempt(frame: Frame, settings: Settings, stage: str) -> tuple[Floats, LifetimeRecord]:
        chain_seed = int(rng.integers(2**62))
        points, statistics = run_chains(
            density, frame, [frame.centre], settings, chain_seed, partial(progress, stage)
        )
        vectors = density.unpack(points.reshape(-1, density.size))[0]
        values = problem.values(vectors.reshape(*points.shape[:2], -1))
        posterior = xr.Dataset(
            {name: (("chain", "draw"), values[name]) for name in problem.sampled},
            coords={"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)},
        )
        checked = np.dstack([points, *(values[name] for name in problem.sampled)])
        diagnostics = diagnose(checked, statistics)
        return points, LifetimeRecord(problem, posterior, statistics, diagnostics, seed)

    frame, stage = density.mode(), f"Sampling {problem.model.label}"
    points, record = attempt(frame, settings, stage)
    if record.diagnostics.converged:
        return record

    seen, longer = refit_frame(frame, points), safer(settings, record.diagnostics)
    record = attempt(seen, longer, f"{stage} again, more carefully")[1]
    return replace(record, diagnostics=replace(record.diagnostics, retried=True))
