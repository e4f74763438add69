"""Where standard normal variables lie, given an event whose probit is linear in them."""

import numpy as np
from scipy.special import erfcx

from degbayes.kernels.compiling import Floats


def tilted(offset: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """The mean of ``z``, and a root of its covariance, given an event.

    The event has the probability ``Phi(offset + slope @ z)``. Leading axes are kept.
    """
    size = np.sqrt(1 + np.vecdot(slope, slope))
    lean, probit = slope / size[..., None], offset / size
    hazard = np.sqrt(2 / np.pi) / erfcx(-np.minimum(probit, 25) / np.sqrt(2))
    narrowing = np.clip(hazard * (hazard + probit), 0, 1 - 1e-6)
    shrink = narrowing / (1 + np.sqrt(1 - narrowing * np.vecdot(lean, lean)))
    outer = lean[..., :, None] * lean[..., None, :]
    return hazard[..., None] * lean, np.eye(slope.shape[-1]) - shrink[..., None, None] * outer
