"""A chain's generator: its checks, and which states lead to which."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from degbayes.errors import ModelError

if TYPE_CHECKING:
    from degbayes.kernels.compiling import Floats

MAX_STATES = 20


def checked_generator(generator: Floats) -> Floats:
    """Check a generator given by hand, and make its rows sum to 0 exactly."""
    jumps = generator - np.diag(np.diag(generator))
    if (jumps < 0).any():
        i, j = np.argwhere(jumps < 0)[0]
        raise ModelError(f"generator[{i},{j}] is {jumps[i, j]:g}: a jump rate cannot be negative.")
    if (unbalanced := np.abs(generator.sum(1)) > 1e-6 * jumps.sum(1)).any():
        raise ModelError(
            f"Row {unbalanced.argmax()} of the generator does not sum to 0. "
            "Set its diagonal entry to minus the sum of the others."
        )
    return jumps - np.diag(jumps.sum(1))


def checked_law(law: Floats) -> Floats:
    """Check a law of the first state, and make it sum to 1 exactly."""
    if (law < 0).any() or abs(law.sum() - 1) > 1e-6:
        raise ModelError("initial_law must hold probabilities that sum to 1.")
    return law / law.sum()


def reachability(generator: Floats) -> NDArray[np.bool_]:
    """Entry ``[i, j]`` says whether state ``j`` can follow state ``i``, after any jumps or none."""
    reach = (generator > 0) | np.eye(len(generator), dtype=bool)
    for _ in range(len(generator).bit_length()):
        reach = reach @ reach
    return reach
