"""Arrays that hold all units' entries end to end; unit ``i`` owns ``offsets[i]:offsets[i + 1]``."""

import numpy as np
from numpy.typing import NDArray


def owners(offsets: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each entry, the index of its unit."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def taken(
    offsets: NDArray[np.int64], units: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The indices of some units' entries, and the offsets that go with those alone."""
    counts = offsets[units + 1] - offsets[units]
    kept = np.concatenate([[0], np.cumsum(counts)])
    return np.arange(kept[-1]) + np.repeat(offsets[units] - kept[:-1], counts), kept
