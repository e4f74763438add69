"""The likelihoods of models that work in cells, with their gradients."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from degbayes.kernels.cells import chain, kalman
from degbayes.kernels.compiling import digest
from degbayes.ops.likelihood import Likelihood

_DIGEST = digest(Path(chain.__file__).parent)
_RECORDS = (("float64", 1), ("int64", 1), ("int64", 1), ("float64", 1))


class ChainLikelihood(Likelihood):
    """Op over :func:`degbayes.kernels.cells.chain.filter_records`; sigma is a vector of one."""

    signature = (*_RECORDS, *(("float64", ndim) for ndim in (1, 1, 2, 1, 1, 0)))
    differentiable = (0, 5, 6, 7, 8)

    @staticmethod
    def kernel(process: Any, *inputs: Any) -> tuple[Any, ...]:
        arguments: list[Any] = [*inputs[:5], inputs[5][0], *inputs[6:], chain.GRADIENT]
        return chain.filter_records(process, *arguments)[:6]


class LognormalLikelihood(Likelihood):
    """Op over :func:`degbayes.kernels.cells.kalman.filter_records`; so is the variance."""

    signature = (*_RECORDS, *(("float64", ndim) for ndim in (2, 1, 2, 2)))
    differentiable = (0, 4, 5, 6, 7)

    def __init__(self) -> None:
        super().__init__(tuple)

    @staticmethod
    def kernel(_: Any, *inputs: Any) -> tuple[Any, ...]:
        arguments: list[Any] = [*inputs[:5], inputs[5][0], *inputs[6:], True]
        return kalman.filter_records(*arguments)[:6]


@register_funcify_default_op_cache_key(ChainLikelihood)
def _chain_in_numba(op: ChainLikelihood, **_: Any) -> tuple[Callable[..., Any], int]:
    process, kernel, wanted = op.process(), chain.filter_records, chain.GRADIENT

    @numba_njit
    def chain_likelihood(rises: Any, index: Any, offsets: Any, weights: Any, *rest: Any) -> Any:
        widths, sigma, generator, speeds, initial, fineness = rest
        records = rises.copy(), index.copy(), offsets.copy(), weights.copy(), widths.copy()
        environment = generator.copy(), speeds.copy(), initial.copy(), fineness.item()
        # The cast keeps numba from compiling the kernel anew for the literal.
        flag: Any = np.int64(wanted)
        out = kernel(process, *records, sigma[0], *environment, flag)
        total = np.array((out.values * weights).sum())
        return total, out[0], out[1], out[2], out[3], out[4], out[5]

    return chain_likelihood, _DIGEST


@register_funcify_default_op_cache_key(LognormalLikelihood)
def _lognormal_in_numba(op: LognormalLikelihood, **_: Any) -> tuple[Callable[..., Any], int]:
    kernel = kalman.filter_records

    @numba_njit
    def lognormal_likelihood(
        misses: Any, index: Any, offsets: Any, weights: Any, *rest: Any
    ) -> Any:
        cells, variance, covariance, tilts = rest
        records = misses.copy(), index.copy(), offsets.copy(), weights.copy(), cells.copy()
        flag: Any = np.bool_(True)
        out = kernel(*records, variance[0], covariance.copy(), tilts.copy(), flag)
        total = np.array((out.values * weights).sum())
        return total, out[0], out[1], out[2], out[3], out[4], out[5]

    return lognormal_likelihood, _DIGEST
