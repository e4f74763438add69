"""Checks on what a process is described with."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats

type Curve = float | Callable[..., Any]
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


def from_normal(given: Law, noise: Floats) -> Floats:
    """Turn standard normal numbers into draws of a law, keeping the accuracy of both tails."""
    tails, upper, draws = ndtr(-np.abs(noise)), noise > 0, np.empty(noise.shape)
    draws[upper], draws[~upper] = given.isf(tails[upper]), given.ppf(tails[~upper])
    return draws


def apply(curve: Curve, *points: Floats) -> Floats:
    """Evaluate a constant, or a function that takes either arrays or plain numbers."""
    points = np.broadcast_arrays(*points)
    if not callable(curve):
        return np.full(points[0].shape, curve, dtype=float)
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(curve(*(each.copy() for each in points)), dtype=float)
            if values.shape == points[0].shape:
                return values
        except (TypeError, ValueError):
            pass
        return np.vectorize(curve, otypes=[float])(*points)


def evaluate(curve: Curve, name: str, *points: Floats) -> Floats:
    """Like :func:`apply`, where every value must be finite."""
    values = apply(curve if callable(curve) else finite(curve, name), *points)
    if (bad := ~np.isfinite(values)).any():
        where = ", ".join(f"{each[bad][0]:g}" for each in np.broadcast_arrays(*points))
        raise ModelError(f"{name}({where}) is {values[bad][0]}, and must be a finite number.")
    return values
