"""Sampling a density, checking the draws, and trying once more if they fail a check."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from degbayes.inference.checking import diagnose, refit_frame, safer
from degbayes.inference.frames import Frame, LogDensity
from degbayes.inference.sampling import Settings, run_chains
from degbayes.kernels.compiling import Floats
from degbayes.posterior.diagnostics import Diagnostics
from degbayes.progress import Progress

#: The posterior by ``chain`` and ``draw``, the sampler's statistics, and the checks on both.
type Sampled = tuple[xr.Dataset, xr.Dataset, Diagnostics]


def sample(
    density: LogDensity,
    frame: Frame,
    values: Callable[[Floats], dict[str, Floats]],
    settings: Settings,
    seed: int,
    stage: str,
    progress: Progress,
) -> Sampled:
    """Sample around the centre of ``frame``; ``values`` turns rows of points into parameters."""
    rng = np.random.default_rng(seed)

    def attempt(frame: Frame, settings: Settings, stage: str) -> tuple[Floats, Sampled]:
        chain_seed = int(rng.integers(2**62))
        points, statistics = run_chains(
            density, frame, [frame.centre], settings, chain_seed, partial(progress, stage)
        )
        flat = values(points.reshape(-1, density.size))
        named = {name: draws.reshape(points.shape[:2]) for name, draws in flat.items()}
        posterior = xr.Dataset(
            {name: (("chain", "draw"), draws) for name, draws in named.items()},
            coords={"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)},
        )
        diagnostics = diagnose(np.dstack([points, *named.values()]), statistics)
        return points, (posterior, statistics, diagnostics)

    points, (posterior, statistics, diagnostics) = attempt(frame, settings, stage)
    if diagnostics.converged:
        return posterior, statistics, diagnostics

    seen, longer = refit_frame(frame, points), safer(settings, diagnostics)
    posterior, statistics, diagnostics = attempt(seen, longer, f"{stage} again, more carefully")[1]
    return posterior, statistics, replace(diagnostics, retried=True)
