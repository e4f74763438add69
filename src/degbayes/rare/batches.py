"""Work in batches that each have their own random numbers, so that no order of running matters."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

import numpy as np

from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.rare.normals import STREAMS, fill

type Seed = int | np.random.Generator | None


class Normals:
    """A source of standard normal numbers, which takes its state from a generator."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._state = rng.integers(2**64, size=4 * STREAMS, dtype=np.uint64)

    def __call__(self, rows: int, columns: int) -> Floats:
        out = np.empty((math.ceil(rows * columns / (2 * STREAMS)), 2 * STREAMS))
        fill(self._state, out)
        return out.ravel()[: rows * columns].reshape(rows, columns)


def generator(seed: Seed) -> np.random.Generator:
    """The generator that a seed stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise QuestionError(f"seed must be a whole number of at least 0, not {seed!r}.") from None


def in_batches[R](
    task: Callable[[int, np.random.Generator], R],
    size: int,
    batch: int,
    rng: np.random.Generator,
    executor: Executor,
) -> Iterator[R]:
    """Share ``size`` paths among calls of ``task(paths, rng)``, and give the results in order."""
    sizes = [min(batch, size - first) for first in range(0, size, batch)]
    return executor.map(task, sizes, rng.spawn(len(sizes)))
