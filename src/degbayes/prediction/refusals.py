"""Thresholds, starts and ages about which a model has nothing to say."""

from collections.abc import Sequence

import numpy as np

from degbayes.errors import (
    QuestionError,
)
from degbayes.parts.specification import Specification
from degbayes.posterior.population import Population
from degbayes.prediction.arguments import as_finite
from degbayes.prediction.outlook import Outlook, Outlooks

_ODDS_BEHIND = np.log(20)


def check_threshold(start: float, threshold: float, model: Specification) -> None:
    """Refuse a threshold that is not ahead of the starting level, or that no path can reach."""
    sign = model.sign
    if sign * (threshold - start) <= 0:
        side, moves = ("above", "rises") if sign > 0 else ("below", "falls")
        raise QuestionError(
            f"The threshold {threshold:g} is not {side} the starting level {start:g}, and the "
            f"signal {moves}. Check its units, or set the start with --start."
        )
    if model.law.positive and threshold <= 0:
        raise QuestionError(
            f"The model's law keeps levels above 0, so it cannot forecast a fall to {threshold:g}. "
            "Give a threshold above 0, or use a linear law."
        )
    if not np.isnan(threshold) and (
        fault := model.law.refuse(threshold) or model.process.refuse(threshold)
    ):
        raise QuestionError(f"The threshold {threshold:g} is {fault}.")


def check_ahead(outlook: Outlook, threshold: float) -> None:
    """Refuse a threshold, fixed or random, that a new unit has as good as passed at its start."""
    model, values = outlook.population.model, outlook.population.values
    start = outlook.entries.hindmost(model.sign)
    check_threshold(start, threshold, model)
    law = model.random_threshold
    if (
        np.isnan(threshold)
        and law
        and model.sign * np.median(law.log_odds(np, start, values)) > _ODDS_BEHIND
    ):
        raise QuestionError(
            f"The {law} lies almost wholly {'below' if model.sign > 0 else 'above'} the starting "
            f"level {start:g}. Check its units and the signal's direction, or set --start."
        )


def check_age(outlooks: Outlooks, at: float) -> float:
    """Return an age at which the level of a new unit has a law."""
    at = as_finite(at, "The age")
    begun = max(outlook.entries.time.max() for _, outlook in outlooks)
    if at < begun:
        remedy = " Give the level at age 0 as the start." if at >= 0 else ""
        raise QuestionError(
            f"The level is unknown before age {begun:g}, where units begin.{remedy}"
        )
    return at


def check_law(population: Population, starts: Sequence[float], threshold: float | None) -> None:
    """Refuse a law that was loaded without its code, or that is undefined on the way."""
    law, ends = population.model.law, [*starts, np.nan if threshold is None else threshold]
    if not law.positive or np.nanmin(ends) <= 0:
        return
    levels = np.geomspace(np.nanmin(ends), np.nanmax(ends), 200)
    with np.errstate(all="ignore"):
        undefined = np.isnan(law.log_growth(np, levels, *population.given(1))).reshape(-1, 200)
    if undefined.any():
        raise QuestionError(
            f"The {law} is undefined at the level {levels[undefined.any(axis=0)][0]:.4g}, which "
            "lies on the way. Keep the start and the threshold within its range."
        )
