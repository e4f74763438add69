"""A cheap first picture of the posterior, to tell the sampler where to start and how to step."""

import numpy as np

from degbayes.errors import ComputationError
from degbayes.inference.density import Density
from degbayes.inference.frames import Frame, climb, frame_at
from degbayes.kernels.compiling import Floats

_SWITCHING_STARTS = 4
_RIVAL_WITHIN = 6.0
# Units that sit in lesser modes of their own can lower a joint mode by this much.
_HOPPING_STARTS, _HOPPING_RIVAL_WITHIN = 8, 40.0


def find_modes(density: Density, rng: np.random.Generator) -> tuple[Frame, list[Floats]]:
    """Return a frame around the best mode found, and every mode nearly as good.

    Chains start from all of these, so that R-hat can see a posterior with several.
    """
    problem = density.problem
    first = density.point_at(problem.first_estimates[0])
    starts, hops = [first], problem.model.hops
    count, within = (
        (_HOPPING_STARTS, _HOPPING_RIVAL_WITHIN) if hops else (_SWITCHING_STARTS, _RIVAL_WITHIN)
    )
    if problem.model.environment.switches:
        # The rough fit says nothing about the environment, so try several.
        hidden = np.isin(density.names, list(problem.model.environment.quantities))
        starts += list(first + 0.7 * hidden * rng.normal(size=(count - 1, density.size)))

    modes = [climb(density, start) for start in starts if np.isfinite(density(start)[0])]
    if not modes:
        raise ComputationError(
            f"{problem.model.label} gives these readings no probability at its starting values. "
            "Check any priors that you set, or choose another model."
        )
    modes.sort(key=lambda mode: -mode[0])
    best, point = modes[0]
    return frame_at(density, point), [p for logp, p in modes if logp > best - within]
