"""Evaluating the functions and the laws that a process is described with."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.rare.checks import Law, finite

type Curve = float | Callable[..., Any]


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
