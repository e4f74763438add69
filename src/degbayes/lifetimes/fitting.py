"""From a lifetime problem to the record of its fit: sample, diagnose, and retry once."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from degbayes.inference.frames import Frame
from degbayes.inference.sampling import Settings, run_chains
from degbayes.kernels.compiling import Floats
from degbayes.lifetimes.density import LifetimeDensity
from degbayes.lifetimes.problem import LifetimeProblem
from degbayes.lifetimes.record import LifetimeRecord
from degbayes.posterior.diagnostics import Diagnostics
from degbayes.progress import Progress

_SAFE_TARGET_ACCEPT = 0.99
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
        diagnostics = _diagnose(checked, statistics)
        return points, LifetimeRecord(problem, posterior, statistics, diagnostics, seed)

    frame, stage = density.mode(), f"Sampling {problem.model.label}"
    points, record = attempt(frame, settings, stage)
    if record.diagnostics.converged:
        return record

    target = _SAFE_TARGET_ACCEPT if record.diagnostics.divergences else 0
    safer = Settings(
        2 * settings.draws, 2 * settings.tune, settings.chains, max(settings.target_accept, target)
    )
    flat = points.reshape(-1, density.size)
    # A little of the old frame is kept in case the chains stuck.
    covariance = 0.9 * np.cov(flat.T) + 0.1 * frame.axes @ frame.axes.T
    seen = Frame(np.median(flat, axis=0), np.linalg.cholesky(covariance))
    record = attempt(seen, safer, f"{stage} again, more carefully")[1]
    return replace(record, diagnostics=replace(record.diagnostics, retried=True))


def _diagnose(draws: Floats, statistics: xr.Dataset) -> Diagnostics:
    with np.errstate(all="ignore"):
        r_hat = array_stats.rhat(draws, chain_axis=0, draw_axis=1)
        ess = array_stats.ess(draws, chain_axis=0, draw_axis=1)
    return Diagnostics(
        max_r_hat=float(np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf).max()),
        min_ess=float(np.nan_to_num(ess).min()),
        divergences=int(statistics["diverging"].sum()),
    )
