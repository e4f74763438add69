"""Newton-Raphson for a likelihood that may have no maximum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats

_ITERATIONS = 200
_HALVINGS = 40
_LONGEST_STEP = 4.0
_TOLERANCE = 1e-7
#: Less curvature than this is a standard error above 1000, in coordinates of order 1.
FLAT = 1e-6

#: A point to the value there, its gradient, and minus its Hessian.
type Objective = Callable[[Floats], tuple[float, Floats, Floats]]


class Summit(NamedTuple):
    """Where a climb ended; if no maximum was ``found``, ``loosest`` is the coordinate at fault."""

    point: Floats
    value: float
    information: Floats
    found: bool
    loosest: int


def observed_information(
    gradient: Callable[[Floats], Floats], at: Floats, axes: Floats, step: float
) -> Floats:
    """Minus the Hessian along the rows of ``axes``, by central differences of the gradient."""
    rows = np.array([gradient(at - nudge) - gradient(at + nudge) for nudge in step * axes])
    found = rows @ axes.T / (2 * step)
    return (found + found.T) / 2


def maximise(objective: Objective, start: Floats) -> Summit:
    """Climb with step halving. Where the value only creeps to a limit, the steps never shrink."""
    point, (value, gradient, information) = start, objective(start)
    found, loosest = False, 0
    for _ in range(_ITERATIONS):
        curvatures, directions = np.linalg.eigh(information)
        loosest = int(np.abs(directions[:, 0]).argmax())
        step = directions @ (gradient @ directions / np.maximum(np.abs(curvatures), FLAT**2))
        longest, flat = np.abs(step).max(), curvatures[0] < FLAT
        if (longest < _TOLERANCE or flat) and gradient @ step < _TOLERANCE:
            found = not flat
            break
        step *= min(1.0, _LONGEST_STEP / longest)
        for _ in range(_HALVINGS):
            trial = objective(point + step)
            if trial[0] > value - 1e-11 * (1 + abs(value)) and np.isfinite(trial[2]).all():
                break
            step /= 2
        else:
            break
        point, (value, gradient, information) = point + step, trial
    return Summit(point, value, information, found, loosest)
