"""The likelihood of records, steady or switching, with its gradient."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from degbayes.kernels import independent, switching
from degbayes.kernels.compiling import SOURCE_DIGEST


class Likelihood(Op):
    """Outputs are the weighted total, each unit's value, and the total's gradients.

    The kernel finds value and gradient in one pass, so the pullback of the total only rescales
    outputs that are there already.
    """

    __props__ = ("process",)
    kernel: Callable[..., tuple[Any, ...]]
    #: The dtype and number of dimensions of each input.
    signature: tuple[tuple[str, int], ...]
    #: The positions of the inputs that have a gradient.
    differentiable: tuple[int, ...]

    def __init__(self, process: type) -> None:
        self.process = process

    def make_node(self, *arguments: Any) -> Apply:
        inputs = []
        for argument, (dtype, ndim) in zip(arguments, self.signature, strict=True):
            inputs.append(pt.as_tensor_variable(argument).astype(dtype))
            if inputs[-1].ndim != ndim:
                raise TypeError(f"Input {len(inputs)} of {self} must have {ndim} dimensions.")
        gradients = [inputs[i].type() for i in self.differentiable]
        return Apply(self, inputs, [pt.dscalar(), inputs[3].type(), *gradients])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), shapes[3], *(shapes[i] for i in self.differentiable)]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        arguments = [np.array(x, order="C") if x.ndim else float(x) for x in inputs]
        values, *gradients = type(self).kernel(self.process(), *arguments)
        total = np.asarray((values * inputs[3]).sum())
        for output, result in zip(outputs, [total, values, *gradients], strict=True):
            output[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i in self.differentiable] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        by_total, by_unit, *by_gradients = (
            None if isinstance(c.type, DisconnectedType) else c for c in cotangents
        )
        if any(c is not None for c in by_gradients):
            gradients = [grad_not_implemented(self, i, inputs[i]) for i in self.differentiable]
        elif by_unit is None:
            gradients = [by_total * gradient for gradient in outputs[2:]]
        else:
            weights = by_unit if by_total is None else by_unit + by_total * inputs[3]
            gradients = self(*inputs[:3], weights, *inputs[4:])[2:]
        found = dict(zip(self.differentiable, gradients, strict=True))
        return [found[i] if i in found else disconnected_type() for i in range(len(inputs))]


class IndependentLikelihood(Likelihood):
    """Op over :func:`degbayes.kernels.independent.likelihood_and_gradient`."""

    kernel = independent.likelihood_and_gradient
    signature = (("float64", 2), ("int64", 1), ("int64", 1), ("float64", 1))
    differentiable = (0,)


class SwitchingLikelihood(Likelihood):
    """Op over :func:`degbayes.kernels.switching.likelihood_and_gradient`."""

    kernel = switching.likelihood_and_gradient
    signature = (*IndependentLikelihood.signature, *(("float64", ndim) for ndim in (2, 1, 1, 0)))
    differentiable = (0, 4, 5, 6)


# The copies give every call the same array types, so that each kernel compiles only once.


@register_funcify_default_op_cache_key(IndependentLikelihood)
def _independent_in_numba(op: IndependentLikelihood, **_: Any) -> tuple[Callable[..., Any], int]:
    process, kernel = op.process(), independent.likelihood_and_gradient

    @numba_njit
    def independent_likelihood(steps: Any, kinds: Any, offsets: Any, weights: Any) -> Any:
        values, by_steps = kernel(
            process, steps.copy(), kinds.copy(), offsets.copy(), weights.copy()
        )
        return np.array((values * weights).sum()), values, by_steps

    return independent_likelihood, SOURCE_DIGEST


@register_funcify_default_op_cache_key(SwitchingLikelihood)
def _switching_in_numba(op: SwitchingLikelihood, **_: Any) -> tuple[Callable[..., Any], int]:
    process, kernel = op.process(), switching.likelihood_and_gradient

    @numba_njit
    def switching_likelihood(steps: Any, kinds: Any, offsets: Any, weights: Any, *rest: Any) -> Any:
        generator, speeds, initial, fineness = rest
        records = steps.copy(), kinds.copy(), offsets.copy(), weights.copy()
        environment = generator.copy(), speeds.copy(), initial.copy(), fineness.item()
        results = kernel(process, *records, *environment)
        return (np.array((results[0] * weights).sum()), *results)

    return switching_likelihood, SOURCE_DIGEST
