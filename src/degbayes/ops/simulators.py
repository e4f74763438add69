"""The jitted simulators as PyTensor random variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.graph import Apply
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from degbayes.kernels.compiling import SOURCE_DIGEST, Floats
from degbayes.kernels.simulate import simulate


class PathTotals(RandomVariable):
    """Random variable over :func:`degbayes.kernels.simulate.simulate`; it takes no batch."""

    __props__ = (*RandomVariable.__props__, "process", "passages")
    name = "path_totals"
    signature = "(r,s),(o),(u),(k,k),(k),(k)->(s)"
    dtype = "float64"

    def __init__(self, process: type, passages: bool, **options: Any) -> None:
        super().__init__(**options)
        self.process, self.passages = process, passages

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> Floats:
        *arrays, _size = arguments
        return simulate(
            self.process(), rng, self.passages, *(np.array(a, order="C") for a in arrays)
        )


@numba_core_rv_funcify.register(PathTotals)
def _totals_in_numba(op: PathTotals, node: Apply) -> tuple[Callable[..., Any], int]:
    process, passages = op.process(), op.passages

    @numba_njit
    def path_totals(
        rng: Any, steps: Any, offsets: Any, barriers: Any, generator: Any, speeds: Any, initial: Any
    ) -> Any:
        chain = generator.copy(), speeds.copy(), initial.copy()
        return simulate(
            process, rng, passages, steps.copy(), offsets.copy(), barriers.copy(), *chain
        )

    return path_totals, SOURCE_DIGEST
