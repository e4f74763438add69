"""The likelihood and the posterior of an extreme value law, as functions of a point."""

import numpy as np

from degbayes.estimation.climbing import top
from degbayes.extremes.laws import ExtremeLaw
from degbayes.inference.frames import Frame
from degbayes.kernels.compiling import Floats

STEP = 1e-5
STENCIL = STEP * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_PRIOR_STEP = 1e-2


def slopes(heights: Floats) -> Floats:
    """Central differences, from the values on the stencil along the first axis."""
    return (heights[1:4] - heights[4:]) / (2 * STEP)


class LawDensity:
    """The log posterior and its gradient, for :func:`degbayes.inference.sampling.run_chains`."""

    size = shared = 3
    threaded = False

    def __init__(self, law: ExtremeLaw) -> None:
        self.law, self.label, self._peaks = law, f"the {law.label} law", law.peaks.grouped()

    def log_densities(self, points: Floats) -> Floats:
        """The log density at each row of points."""
        values, total = self.law.unpack(points)
        for name, prior in self.law.priors.items():
            free = prior.to_free(values[name][:, 0])
            # A prior's density is on its free scale. A wide step keeps rounding from the gradient.
            slope = prior.from_free(free + _PRIOR_STEP) - prior.from_free(free - _PRIOR_STEP)
            total = total + prior.log_density(free) - np.log(slope)
        return total + self.law.log_likelihood(np, values, self._peaks)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient."""
        with np.errstate(all="ignore"):
            heights = self.log_densities(point + STENCIL)
        if not np.isfinite(heights).all():
            return -np.inf, np.zeros(self.size)
        return float(heights[0]), slopes(heights)

    def mode(self) -> Frame:
        """The frame at the top."""
        return top(self, self.law.start(), "maxima")
