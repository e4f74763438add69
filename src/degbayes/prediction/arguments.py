"""Checks on the numbers that a question is asked with."""

from __future__ import annotations

import numbers
import secrets
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from degbayes.errors import QuestionError

if TYPE_CHECKING:
    from degbayes.kernels.compiling import Floats


def as_numbers(given: ArrayLike, what: str) -> Floats:
    """Return an array of floats, none of them NaN."""
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if np.isnan(array).any():
        raise QuestionError(f"{what} must be numbers, not {given!r}.")
    return array


def as_times(times: ArrayLike) -> Floats:
    """Return times of 0 or more; infinity is the long run."""
    if ((points := as_numbers(times, "The times")) < 0).any():
        raise QuestionError(f"The times must be 0 or more, and {points.min():g} is not.")
    return points


def as_finite(given: float, what: str) -> float:
    """Return one finite number."""
    try:
        value = float(given)
    except (TypeError, ValueError):
        value = np.nan
    if not np.isfinite(value):
        raise QuestionError(f"{what} must be a finite number, not {given!r}.")
    return value


def as_positive(given: float, what: str) -> float:
    """Return one finite number above 0."""
    if (value := as_finite(given, what)) <= 0:
        raise QuestionError(f"{what} must be above 0, not {given!r}.")
    return value


def as_probabilities(given: ArrayLike, what: str) -> Floats:
    """Return an array of probabilities strictly between 0 and 1."""
    array = as_numbers(given, what)
    if (outside := (array <= 0) | (array >= 1)).any():
        raise QuestionError(
            f"{what} must lie strictly between 0 and 1, and {array[outside][0]:g} does not. "
            "Write 90% as 0.9."
        )
    return array


def as_interval(given: float) -> float:
    """Return the probability of an interval."""
    return float(as_probabilities(as_finite(given, "The interval"), "The interval"))


def as_levels(given: ArrayLike) -> Floats:
    """Return a list of one or more finite levels."""
    if np.isinf(levels := _listed(as_numbers(given, "The levels"), "level")).any():
        raise QuestionError(f"The levels must be finite, not {given!r}.")
    return levels


def as_chances(given: ArrayLike) -> Floats:
    """Return a list of one or more probabilities strictly between 0 and 1."""
    return _listed(as_probabilities(given, "A probability"), "probability")


def _listed(values: Floats, what: str) -> Floats:
    if values.ndim > 1 or not values.size:
        raise QuestionError(f"Give one {what}, or a list of them.")
    return np.array(values, ndmin=1)


def choose_seed(seed: int | None) -> int:
    """Check a seed, or choose one that can be reported."""
    return secrets.randbelow(2**31) if seed is None else as_count(seed, "The seed", 0)


def as_count(given: int, what: str, lowest: int = 1) -> int:
    """Return a whole number of at least ``lowest``."""
    if not isinstance(given, numbers.Integral) or given < lowest:
        raise QuestionError(f"{what} must be a whole number of at least {lowest}, not {given!r}.")
    return int(given)
