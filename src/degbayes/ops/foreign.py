"""Ops over functions that hold a user's Python, which compiled graphs call back into."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions.simulator import SimulatorRV, gaussian, identity
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify

from degbayes.kernels.compiling import Floats

_STEP = 1e-4


class BatchedLikelihood(Op):
    """A log-likelihood of a vector, and its gradient by central differences.

    The function takes points in rows. All the points of a gradient go in one call, and so share
    one mesh, whose error then cancels. ``floors`` are the sizes below which steps stop shrinking.
    """

    __props__ = ("function", "floors")

    def __init__(self, function: Callable[[Floats], Floats], floors: Sequence[float]) -> None:
        self.function, self.floors = function, tuple(floors)

    def make_node(self, point: Any) -> Apply:
        point = pt.specify_shape(pt.as_tensor_variable(point).astype("float64"), len(self.floors))
        return Apply(self, [point], [pt.dscalar(), point.type()])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), shapes[0]]

    def evaluate(self, point: Floats) -> Floats:
        """The value, followed by the gradient."""
        steps = _STEP * np.maximum(np.abs(point), self.floors)
        values = self.function(point + np.vstack([0 * steps, np.diag(steps), -np.diag(steps)]))
        if not np.isfinite(values).all():
            return np.append(-np.inf, np.zeros(len(point)))
        return np.append(values[0], np.subtract(*values[1:].reshape(2, -1)) / (2 * steps))

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        found = self.evaluate(inputs[0])
        outputs[0][0], outputs[1][0] = np.asarray(found[0]), found[1:]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0])]
        return [cotangents[0] * outputs[1]]


@numba_funcify.register(BatchedLikelihood)
def _likelihood_in_numba(op: BatchedLikelihood, **_: Any) -> Callable[..., Any]:
    evaluate = op.evaluate

    @numba_njit
    def batched_likelihood(point: Any) -> Any:
        with numba.objmode(found="float64[::1]"):
            found = evaluate(point)
        return np.array(found[0]), found[1:].copy()

    return batched_likelihood


class SimulatedEstimate(SimulatorRV):
    """What a ``pm.Simulator`` draws: a vector, from a seed and a vector of parameters."""

    __props__ = (*SimulatorRV.__props__, "function")
    name = "simulated_estimate"
    signature = "(p)->(p)"
    dtype = "float64"
    _distance, _sum_stat = staticmethod(gaussian), staticmethod(identity)

    def __init__(
        self, function: Callable[[int, Floats], Floats], epsilon: Any = 1.0, **options: Any
    ) -> None:
        super().__init__(**options)
        self.function, self.epsilon = function, epsilon

    def rng_fn(self, rng: np.random.Generator, point: Floats, size: Any) -> Floats:
        points = np.broadcast_to(
            point, (*(point.shape[:-1] if size is None else size), point.shape[-1])
        )
        return np.apply_along_axis(lambda x: self.function(int(rng.integers(2**62)), x), -1, points)


@numba_core_rv_funcify.register(SimulatedEstimate)
def _estimate_in_numba(op: SimulatedEstimate, node: Apply) -> Callable[..., Any]:
    function = op.function

    @numba_njit
    def simulated_estimate(rng: Any, point: Any) -> Any:
        seed, own = rng.integers(0, 2**62), point.copy()
        with numba.objmode(found="float64[::1]"):
            found = function(seed, own)
        return found.copy()

    return simulated_estimate
