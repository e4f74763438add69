"""A cheap first picture of the posterior, to tell the sampler where to start and how to step."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from degbayes.errors import ComputationError
from degbayes.inference.density import Density
from degbayes.kernels.compiling import Floats
from degbayes.parts.problem import rough_fit

_SWITCHING_STARTS = 4
_RIVAL_WITHIN = 6.0
_LOWEST_CURVATURE = 0.5


class Frame(NamedTuple):
    """Coordinates in which the posterior is roughly standard normal.

    ``axes`` rotates and scales the shared parameters. The units' offsets are standard already.
    """

    centre: Floats
    axes: Floats

    def to_point(self, whitened: Floats) -> Floats:
        """Map coordinates, along the last axis, to points of the density."""
        point, shared = whitened + self.centre, len(self.axes)
        point[..., :shared] = self.centre[:shared] + whitened[..., :shared] @ self.axes.T
        return point

    def from_point(self, point: Floats) -> Floats:
        """Invert :meth:`to_point`."""
        whitened, shared = point - self.centre, len(self.axes)
        whitened[:shared] = np.linalg.solve(self.axes, whitened[:shared])
        return whitened

    def evaluate(self, density: Density, whitened: Floats) -> tuple[float, Floats]:
        """The log density and its gradient in these coordinates."""
        logp, gradient = density(self.to_point(whitened))
        gradient[: len(self.axes)] = gradient[: len(self.axes)] @ self.axes
        return logp, gradient


def find_modes(density: Density, rng: np.random.Generator) -> tuple[Frame, list[Floats]]:
    """Return a frame around the best mode found, and every mode nearly as good.

    Chains start from all of these, so that R-hat can see a posterior with several.
    """
    problem = density.problem
    first = density.point_at(rough_fit(problem.model, problem.steps, problem.reference)[0])
    starts = [first]
    if not problem.model.environment.steady:
        # The rough fit says nothing about the environment, so try several.
        hidden = np.isin(density.names, list(problem.model.environment.quantities))
        starts += list(
            first + 0.7 * hidden * rng.normal(size=(_SWITCHING_STARTS - 1, density.size))
        )

    modes = [_climb(density, start) for start in starts if np.isfinite(density(start)[0])]
    if not modes:
        raise ComputationError(
            f"{problem.model.label} gives these readings no probability at its starting values. "
            "Check any priors that you set, or choose another model."
        )
    modes.sort(key=lambda mode: -mode[0])
    best, point = modes[0]
    return _frame_at(density, point), [p for logp, p in modes if logp > best - _RIVAL_WITHIN]


def _climb(density: Density, point: Floats) -> tuple[float, Floats]:
    """Maximise by L-BFGS, twice, each time in a frame fitted to the current point."""
    for _ in range(2):
        frame, floor = _frame_at(density, point), density(point)[0]

        def cost(
            whitened: Floats, frame: Frame = frame, floor: float = floor
        ) -> tuple[float, Floats]:
            logp, gradient = frame.evaluate(density, whitened)
            if np.isfinite(logp) and np.isfinite(gradient).all():
                return floor - logp, -gradient
            # A steep bowl sends the line search back towards the start.
            return 1 + float(whitened @ whitened), 2 * whitened

        options = {"maxfun": 150, "ftol": 1e-6, "gtol": 1e-2}
        best = minimize(cost, np.zeros(density.size), jac=True, method="L-BFGS-B", options=options)
        point = frame.to_point(best.x)
    return density(point)[0], point


def _frame_at(density: Density, point: Floats) -> Frame:
    shared, step = density.shared, 1e-5
    rows = [
        (density(point - nudge)[1] - density(point + nudge)[1])[:shared] / (2 * step)
        for nudge in step * np.eye(shared, density.size)
    ]
    hessian = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    scales = np.maximum(np.abs(curvatures), _LOWEST_CURVATURE) ** -0.5
    return Frame(point, (directions * scales) @ directions.T)
