"""Opening a saved fit of any kind."""

import os
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from degbayes.api.fit import Fit
from degbayes.errors import AssumptionWarning, FileError, ModelError
from degbayes.parts.custom import Custom
from degbayes.posterior import storage
from degbayes.posterior.diagnostics import MAX_QUADRATURE_ERROR
from degbayes.posterior.record import FitRecord
from degbayes.prediction.evidence import cheap_to_score, log_likelihoods
from degbayes.prediction.replicas import MOST_STRAYS, Schedule

if TYPE_CHECKING:
    from degbayes.api.lifetimes import LifetimeComparison, LifetimeFit
    from degbayes.api.states import StateFit

_CHECKED_DRAWS, _SAMPLED_SCORE_SLACK = 16, 1.0
_CHECKED_FLEETS = 400


def load(
    path: str | os.PathLike[str], *, law: Custom | None = None, process: Custom | None = None
) -> "Fit | LifetimeFit | LifetimeComparison | StateFit":
    """Open what a ``save`` method wrote. It needs no PyMC, and runs nothing from the file.

    A fit with code of your own always loads, and forecasts only if that ``law`` or ``process`` is
    passed in.
    """
    if part := law or process:
        if not isinstance(part, Custom):
            raise ModelError(f"Only a part that holds your own code is passed in, not the {part}.")
        return Fit(_with_code(storage.load(path), part))
    try:
        return Fit(storage.load(path))
    except FileError:
        # Only now is it worth importing the other kinds of model.
        from degbayes.api.lifetimes import load_lifetimes
        from degbayes.api.states import StateFit
        from degbayes.lifetimes.storage import FORMAT
        from degbayes.states import storage as states

        if states.FORMAT.holds(path):
            return StateFit(states.load(path))
        if not FORMAT.holds(path):
            raise
    return load_lifetimes(path)


def _check_simulator(record: FitRecord) -> None:
    """Warn if a simulator, which has no scores to reproduce, gives paths unlike the fitted ones."""
    schedule, rng = Schedule.of(record.problem.steps), np.random.default_rng(0)
    simulated = schedule.simulated_summaries(record.population.thin(_CHECKED_FLEETS), rng)
    if schedule.strays(simulated) > MOST_STRAYS:
        warnings.warn(
            f"With this code, the {record.problem.model.process} gives paths unlike the fitted "
            "ones. If it is not the original, fit again.",
            AssumptionWarning,
            stacklevel=4,
        )


def _with_code(record: FitRecord, part: Custom) -> FitRecord:
    """Give a fit a part's functions, if that reproduces the scores that the fit holds."""
    model = record.problem.model
    if not isinstance(stored := getattr(model, part.role), Custom):
        raise ModelError(f"The fit has the {stored}, and not the {part}. It needs no code.")
    whole = model.changed(**{part.role: stored.with_code_of(part)})
    record = replace(record, problem=replace(record.problem, model=whole))
    if whole.approximate:
        _check_simulator(record)
        return record
    unit = int(record.problem.steps.counts.argmax())
    own, draws = record.problem.steps.record(unit), np.arange(_CHECKED_DRAWS)
    found = log_likelihoods(record.scored.take(draws), [own])[:, 0]
    miss = np.abs(np.mean(found - record.unit_log_likelihood[draws, unit]))
    slack = MAX_QUADRATURE_ERROR if whole.process.diffuses else 1e-4
    if not miss < (slack if cheap_to_score(whole, own) else _SAMPLED_SCORE_SLACK):
        raise ModelError(
            f"This is not the function that the {stored} was fitted with: it gives the readings "
            "another likelihood. Pass the original, or fit again."
        )
    return record
