"""From a problem that has only a simulator to the record of its approximate fit."""

from dataclasses import replace
from functools import partial

import numpy as np

from degbayes.inference.assembling import assemble, sample_stats
from degbayes.inference.checking import diagnose
from degbayes.inference.matching import KEPT_SHARE, Matcher, Matches
from degbayes.inference.sampling import Settings
from degbayes.kernels.compiling import Floats
from degbayes.parts.problem import Problem
from degbayes.posterior.record import FitRecord
from degbayes.prediction.numerics import effective_size, log_sum
from degbayes.prediction.replicas import MOST_STRAYS
from degbayes.progress import Progress


def fit(problem: Problem, settings: Settings, seed: int, progress: Progress) -> FitRecord:
    """Match the summaries, check the matches, and try once more with more of them if need be."""
    label, rng, matcher = problem.model.label, np.random.default_rng(seed), Matcher(problem)
    proposal, _ = matcher.close_in(rng, partial(progress, f"Closing in on {label}"))
    count = int(max(0.6 * settings.chains * settings.draws, 600) / KEPT_SHARE)
    for retried in (False, True):
        progress(f"Simulating {label}{' again' * retried}", None)
        matches = matcher.match(proposal, count * (3 if retried else 1), rng)
        points = _as_chains(matches, settings, rng)
        statistics = sample_stats({"diverging": np.zeros(points.shape[:2], bool)})
        # Resampling repeats points, so only their weights can say how many they are worth.
        size = min(effective_size(matches.log_weight), settings.chains * settings.draws)
        diagnostics = replace(diagnose(points, statistics), min_ess=float(size), retried=retried)
        if diagnostics.converged:
            break
    values = matcher.parameters.population(points.reshape(-1, points.shape[-1])).values
    misfit = (
        f"{label} cannot reproduce {matches.strays} of the {matcher.observed.size} summaries of "
        "these paths, and a fit by simulation is then unreliable. Try another model."
    )
    doubts = (misfit,) * (matches.strays > MOST_STRAYS)
    idata = assemble(problem, values, statistics, None)
    return FitRecord(problem, idata, diagnostics, seed, 1.0, doubts)


def _as_chains(matches: Matches, settings: Settings, rng: np.random.Generator) -> Floats:
    """Resample each chain from its own share of the matches, so that chains can disagree."""
    chains = []
    for own in np.array_split(np.arange(len(matches.points)), settings.chains):
        weight = np.exp(matches.log_weight[own] - log_sum(matches.log_weight[own]))
        marks = (rng.random() + np.arange(settings.draws)) / settings.draws
        chosen = np.searchsorted(weight.cumsum(), marks).clip(max=len(own) - 1)
        chains.append(matches.points[own[rng.permutation(chosen)]])
    return np.array(chains)
