"""Checks on the priors and the conditions that a user gives."""

from collections.abc import Collection, Mapping
from typing import Any

from degbayes.errors import ModelError, QuestionError
from degbayes.parts.priors import Fixed, Prior
from degbayes.parts.validation import suggest


def check_prior(name: str, prior: Prior, positive: bool, remedy: str = "Use LogNormal.") -> None:
    """Refuse a prior that does not suit one number, which may have to be ``positive``."""
    if isinstance(prior, Fixed) and isinstance(prior.value, tuple):
        raise ModelError(f"priors: {name} is one number. Give one.")
    if positive and (prior.lowest < 0 or prior.centre <= 0):
        raise ModelError(f"priors: {name} is above 0, and {prior} allows other values. {remedy}")


def as_where(where: Any, columns: Collection[str], kind: str) -> Mapping[str, Any]:
    """Return values by column, for some of a model's; ``kind`` is "stress" or "covariate"."""
    if not isinstance(given := {} if where is None else where, Mapping):
        raise QuestionError(f'Give each {kind} like where={{"load": 50}}, not {where!r}.')
    for column in given:
        if column not in columns:
            remedy = suggest(str(column), columns) if columns else f"Fit with it (--{kind})."
            raise QuestionError(f"The model has no {kind} {column!r}. {remedy}")
    return given
