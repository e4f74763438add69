"""Paths of a diffusion, from its formulas compiled to machine code."""

import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaExperimentalFeatureWarning
from numba.np.unsafe.ndarray import to_fixed_tuple

from degbayes.errors import ComputationError, QuestionError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.diffusions import paths
from degbayes.parts.equations import Formula, Role
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.starts import Start
from degbayes.prediction.user_code import compiling

_SIGNATURE = numba.float64(numba.float64, numba.float64[::1])
_MOST_STEPS = 1e11


class DiffusionPaths(NamedTuple):
    """Simulated paths. One that has failed keeps the threshold.

    Attributes
    ----------
    time : ndarray
        The times asked about.
    level, brownian : ndarray
        The level, and the Brownian motion that drove it until it failed, by path and time.
    life : ndarray
        When each path reached the threshold; infinite if it had not by the last time.
    """

    time: Floats
    level: Floats
    brownian: Floats
    life: Floats


@lru_cache(maxsize=64)
def _compiled(formula: Formula, role: Role, first: int, count: int) -> Any:
    """The formula as a function of the level and a row of values, its own from ``first`` on."""

    def with_values(level: float, values: Floats) -> float:
        return inner(np, level, *to_fixed_tuple(values[first:], count)) * 1.0

    def without(level: float, values: Floats) -> float:
        return inner(np, level) * 1.0

    remedy = "failure_time needs no compiling, and its sample() draws lives."
    with compiling(f"{role} function", "Use arithmetic, xp's functions", remedy):
        inner = numba.njit(getattr(formula, "py_func", formula), error_model="numpy")
        return numba.cfunc(_SIGNATURE, error_model="numpy")(with_values if count else without)


def simulate(
    motion: Motion,
    start: Start,
    times: Floats,
    count: int,
    step: float,
    scheme: str,
    threshold: float,
    side: float,
    rng: np.random.Generator,
) -> DiffusionPaths:
    """Follow ``count`` paths, each under its own draw, in steps of at most ``step``."""
    if scheme not in paths.SCHEMES:
        raise QuestionError(f"scheme must be one of {', '.join(paths.SCHEMES)}, not {scheme!r}.")
    steps = np.ceil(np.diff(times, prepend=0.0) / step * (1 - 1e-12))
    if steps.sum() * count > _MOST_STEPS:
        raise QuestionError(
            f"That takes {steps.sum() * count:.1g} steps. Lengthen the step, or use failure_time."
        )
    draws, starts = rng.integers(len(motion), size=count), start.draw(count, rng)
    found = follow(motion, draws, starts, times, steps, scheme, threshold, side, rng)
    if (lost := ~np.isfinite(found.level)).any():
        raise ComputationError(
            f"By time {times[lost.any(axis=0)][0]:g} a path has exploded, or has left the levels "
            "at which the drift and noise are defined. Give a threshold or a domain, or shorten "
            "the step."
        )
    return found


def follow(
    motion: Motion,
    draws: Integers,
    starts: Floats,
    times: Floats,
    steps: Floats,
    scheme: str,
    threshold: float,
    side: float,
    rng: np.random.Generator,
) -> DiffusionPaths:
    """One path for each of some draws, with so many ``steps`` up to each time from the last."""
    equation, names = motion.equation, motion.equation.arguments
    drift = _compiled(equation.drift, "drift", 0, len(names["drift"]))
    noise = _compiled(equation.noise, "noise", len(names["drift"]), len(names["noise"]))
    columns = [motion.values[name] for name in names["drift"] + names["noise"]]
    values = np.hstack([np.empty((len(motion), 0)), *columns])[draws]
    how = equation.domain, equation.ito, paths.SCHEMES.index(scheme)
    journey: Any = starts, times, steps.astype(np.int64), float(threshold), float(side)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NumbaExperimentalFeatureWarning)
        return DiffusionPaths(times, *paths.simulate(rng, drift, noise, values, *how, *journey))
