"""Coordinates in which a posterior is roughly standard normal, and the climb to its mode."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import minimize

from degbayes.kernels.compiling import Floats

_LOWEST_CURVATURE = 0.5


class LogDensity(Protocol):
    """A log posterior and its gradient, as a function of ``size`` free coordinates.

    The first ``shared`` may be correlated, and the rest are roughly standard normal. Chains run
    side by side if it is ``threaded``.
    """

    label: str
    size: int
    shared: int
    threaded: bool

    def __call__(self, point: Floats) -> tuple[float, Floats]: ...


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

    def evaluate(self, density: LogDensity, whitened: Floats) -> tuple[float, Floats]:
        """The log density and its gradient in these coordinates."""
        logp, gradient = density(self.to_point(whitened))
        gradient[: len(self.axes)] = gradient[: len(self.axes)] @ self.axes
        return logp, gradient


def climb(density: LogDensity, point: Floats) -> tuple[float, Floats]:
    """Maximise by L-BFGS, twice, each time in a frame fitted to the current point."""
    for _ in range(2):
        frame, floor = frame_at(density, point), density(point)[0]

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


def frame_at(density: LogDensity, point: Floats) -> Frame:
    """The frame that the curvature at a point gives."""
    shared, step = density.shared, 1e-5
    rows = [
        (density(point - nudge)[1] - density(point + nudge)[1])[:shared] / (2 * step)
        for nudge in step * np.eye(shared, density.size)
    ]
    hessian = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    scales = np.maximum(np.abs(curvatures), _LOWEST_CURVATURE) ** -0.5
    return Frame(point, (directions * scales) @ directions.T)
