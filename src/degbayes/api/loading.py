"""Opening a saved fit of any kind."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from degbayes.api.fit import Fit
from degbayes.errors import FileError, ModelError
from degbayes.parts.custom_law import CustomLaw
from degbayes.posterior import storage
from degbayes.posterior.record import FitRecord
from degbayes.prediction.evidence import cheap_to_score, log_likelihoods

if TYPE_CHECKING:
    from degbayes.api.lifetimes import LifetimeComparison, LifetimeFit
    from degbayes.api.states import StateFit

_CHECKED_DRAWS, _SAMPLED_SCORE_SLACK = 16, 1.0


def load(
    path: str | os.PathLike[str], *, law: CustomLaw | None = None
) -> "Fit | LifetimeFit | LifetimeComparison | StateFit":
    """Open what a ``save`` method wrote. It needs no PyMC, and runs nothing from the file.

    A fit with a :class:`CustomLaw` always loads, and forecasts only if that ``law`` is passed in.
    """
    if law is not None:
        return Fit(_with_code(storage.load(path), law))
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


def _with_code(record: FitRecord, law: CustomLaw) -> FitRecord:
    """Give a fit its law's function, if that reproduces the scores that the fit holds."""
    model, stored = record.problem.model, record.problem.model.law
    if not (
        isinstance(stored, CustomLaw) and isinstance(law, CustomLaw) and law.name == stored.name
    ):
        raise ModelError(
            f"The fit has the {stored}, and not the {law}. Pass the law it was made with."
        )
    whole = model.changed(law=stored.model_copy(update={"function": law.function}))
    record = replace(record, problem=replace(record.problem, model=whole))
    unit = int(record.problem.steps.counts.argmax())
    own, draws = record.problem.steps.record(unit), np.arange(_CHECKED_DRAWS)
    found = log_likelihoods(record.scored.take(draws), [own])[:, 0]
    miss = np.abs(np.mean(found - record.unit_log_likelihood[draws, unit]))
    if not miss < (1e-4 if cheap_to_score(whole, own) else _SAMPLED_SCORE_SLACK):
        raise ModelError(
            f"This is not the function that the {stored} was fitted with: it gives the readings "
            "another likelihood. Pass the original, or fit again."
        )
    return record
