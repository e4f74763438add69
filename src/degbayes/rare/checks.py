"""Checks on what a process is described with."""

import numbers
from typing import Any

import numpy as np

from degbayes.errors import ModelError

type Law = Any  # a frozen continuous distribution of scipy.stats


def finite(given: float, name: str) -> float:
    """Return one finite number."""
    if not isinstance(given, numbers.Real) or not np.isfinite(given):
        raise ModelError(f"{name} must be a finite number, not {given!r}.")
    return float(given)


def positive(given: float, name: str) -> float:
    """Return one finite number above 0."""
    if finite(given, name) <= 0:
        raise ModelError(f"{name} must be above 0, not {given!r}.")
    return float(given)


def count(given: int, name: str) -> int:
    """Return a whole number above 0."""
    if not isinstance(given, numbers.Integral) or given < 1:
        raise ModelError(f"{name} must be a whole number above 0, not {given!r}.")
    return int(given)


def law(given: Law, name: str) -> Law:
    """Return a continuous distribution whose parameters are set, and valid."""
    if not (hasattr(given, "dist") and hasattr(given.dist, "pdf")):
        raise ModelError(
            f"{name} must be a continuous distribution of scipy.stats with its parameters, such "
            f"as stats.norm(0, 1), not {given!r}."
        )
    with np.errstate(invalid="ignore"):
        median = given.median()
    if np.ndim(median) or not np.isfinite(median):
        raise ModelError(f"The parameters of {name} must be single numbers within their ranges.")
    return given
