"""Which states of a chain lead to which."""

import numpy as np
from numpy.typing import NDArray

from degbayes.kernels.compiling import Floats


def reachability(generator: Floats) -> NDArray[np.bool_]:
    """Entry ``[i, j]`` says whether state ``j`` can follow state ``i``, after any jumps or none."""
    reach = (generator > 0) | np.eye(len(generator), dtype=bool)
    for _ in range(len(generator).bit_length()):
        reach = reach @ reach
    return reach
