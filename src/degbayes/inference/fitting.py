"""From a problem to the record of its fit: sample, diagnose, and retry once if need be."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from degbayes.inference.arrangements import heaviest
from degbayes.inference.assembling import assemble
from degbayes.inference.checking import cautious, diagnose, refit_frame, safer
from degbayes.inference.density import Density
from degbayes.inference.doubts import find_doubts
from degbayes.inference.frames import Frame
from degbayes.inference.hopping import run_hopping_chains
from degbayes.inference.laplace import find_modes
from degbayes.inference.sampling import Settings, run_chains
from degbayes.kernels.compiling import Floats
from degbayes.parts.problem import Problem
from degbayes.posterior.diagnostics import MAX_QUADRATURE_ERROR, Diagnostics
from degbayes.posterior.record import FitRecord, populate
from degbayes.prediction.evidence import cheap_to_score, log_likelihoods
from degbayes.progress import Progress

_CONFIRMING_DRAWS, _PROBES = 20, 8
_FINENESSES = 0.5, 0.6, 0.7, 0.85, 1.0
_COSTLY_SCORES = 1000


def fit(problem: Problem, settings: Settings, seed: int, progress: Progress) -> FitRecord:
    """Sample the posterior, and score each unit in each draw."""
    label, rng = problem.model.label, np.random.default_rng(seed)

    def attempt(
        frame: Frame, starts: list[Floats], settings: Settings, stage: str
    ) -> tuple[Floats, xr.Dataset, Diagnostics]:
        run = starts, settings, int(rng.integers(2**62)), partial(progress, stage)
        points, statistics = (
            run_hopping_chains(density, *run)
            if problem.model.hops
            else run_chains(density, frame, *run)
        )
        return (
            points,
            statistics,
            diagnose(
                points, statistics, quadrature_error(density, points.reshape(-1, density.size))
            ),
        )

    density = Density(problem)
    # The kernels' small matrix products only lose by competing with the chains for cores.
    with threadpool_limits(1, "blas"):
        frame, modes = find_modes(density, rng)
        if problem.model.environment.switches:
            settings = cautious(settings, frame, density.names == "jump_rates")
            coarsen(density, frame.to_point(2 * rng.standard_normal((_PROBES, density.size))))
        modes, rivals = heaviest(density, modes, rng) if problem.model.hops else (modes, ())
        points, statistics, diagnostics = attempt(frame, modes, settings, f"Sampling {label}")

        if not diagnostics.converged:
            if not diagnostics.quadrature_error <= MAX_QUADRATURE_ERROR:
                density.fineness = max(1.0, 2 * density.fineness)
            # Each chain's last point is kept as a start, so that a real second mode still shows.
            starts = [*modes, *points[:, -1]]
            points, statistics, diagnostics = attempt(
                refit_frame(frame, points),
                starts,
                safer(settings, diagnostics),
                f"Sampling {label} again, more carefully",
            )
            diagnostics = replace(diagnostics, retried=True)

        # Scores and forecasts meet other records, for which the coarser rule was not confirmed.
        density.fineness = max(1.0, density.fineness)
        if problem.model.measurement or problem.model.in_cells:
            progress(f"Scoring each unit under {label}", None)
        idata = _assemble(density, points, statistics)
    sampled = density.values_at(points.reshape(-1, density.size))
    doubts = find_doubts(problem, populate(problem, sampled, density.fineness).values)
    return FitRecord(problem, idata, diagnostics, seed, density.fineness, rivals + doubts)


def coarsen(density: Density, points: Floats) -> None:
    """Use as few nodes as leave the total log-likelihood far within its allowed error."""
    for density.fineness in _FINENESSES:
        if quadrature_error(density, points) < MAX_QUADRATURE_ERROR / 4:
            return


def quadrature_error(density: Density, points: Floats) -> float:
    """How far the log density moves, at some of the draws, when the quadrature is doubled."""
    if not density.problem.model.environment.switches:
        return 0.0
    some = points[:: max(1, len(points) // _CONFIRMING_DRAWS)]
    coarse = np.array([density(point)[0] for point in some])
    density.fineness *= 2
    fine = np.array([density(point)[0] for point in some])
    density.fineness /= 2
    return float(np.abs(fine - coarse).max())


def _assemble(density: Density, points: Floats, statistics: xr.Dataset) -> xr.DataTree:
    """Complete the draws, and score each unit in them."""
    problem, (chains, draws, _) = density.problem, points.shape
    flat = points.reshape(-1, density.size)
    population = populate(problem, density.values_at(flat), density.fineness)
    records = [problem.steps.record(unit) for unit in range(len(problem.data.units))]
    cheap = all(cheap_to_score(problem.model, record) for record in records)
    kept = np.arange(0, draws, 1 if cheap else max(1, chains * draws // _COSTLY_SCORES))
    scored = population.take((draws * np.arange(chains)[:, None] + kept).ravel())
    scores = log_likelihoods(scored, records).reshape(chains, len(kept), -1)
    return assemble(problem, population.values | density.own_values(flat), statistics, scores, kept)
