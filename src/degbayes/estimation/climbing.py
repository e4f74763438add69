"""Finding the mode of a posterior."""

import numpy as np

from degbayes.errors import ComputationError
from degbayes.inference.frames import Frame, LogDensity, climb, frame_at
from degbayes.kernels.compiling import Floats

_CLIMBS = 10


def top(density: LogDensity, point: Floats, data: str) -> Frame:
    """Climb until little is gained, and return the frame there; ``data`` names what is fitted."""
    height = density(point)[0]
    if not np.isfinite(height):
        raise ComputationError(
            f"At its starting values, {density.label} gives these {data} no probability. "
            "Check any priors that you set, and their units."
        )
    for _ in range(_CLIMBS):
        before, (height, point) = height, climb(density, point)
        if height < before + 0.01:
            break
    return frame_at(density, point)
