"""The true path behind noisy readings, with its gradient as a second Op."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from degbayes.kernels.compiling import SOURCE_DIGEST
from degbayes.kernels.hidden import place, place_adjoint


class Placement(Op):
    """Op over :func:`degbayes.kernels.hidden.place`."""

    __props__ = ("family", "boxed")

    def __init__(self, family: int, boxed: bool) -> None:
        self.family, self.boxed = family, boxed

    def make_node(self, sketch: Any, offsets: Any) -> Apply:
        sketch = pt.as_tensor_variable(sketch, ndim=2).astype("float64")
        offsets = pt.as_tensor_variable(offsets, ndim=1).astype("int64")
        return Apply(self, [sketch, offsets], [pt.dvector(), pt.dvector(), pt.dtensor3()])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        count = shapes[0][1]
        return [(count,), (count,), (count, 2, shapes[0][0])]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        sketch, offsets = (np.array(x, order="C") for x in inputs)
        results = place(sketch, offsets, self.family, self.boxed)
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True, False], [False, False, False]]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        pulled = (
            pt.zeros_like(outputs[0]) if isinstance(c.type, DisconnectedType) else c
            for c in cotangents[:2]
        )
        by_sketch = _PlacementAdjoint(self.boxed)(*inputs, outputs[0], outputs[2], *pulled)
        return [by_sketch, disconnected_type()]


class _PlacementAdjoint(Op):
    __props__ = ("boxed",)

    def __init__(self, boxed: bool) -> None:
        self.boxed = boxed

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[0]]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        arguments: list[Any] = [*(np.array(x, order="C") for x in inputs), self.boxed]
        outputs[0][0] = place_adjoint(*arguments)


@register_funcify_default_op_cache_key(Placement)
def _placement_in_numba(op: Placement, **_: Any) -> tuple[Callable[..., Any], int]:
    family, boxed = op.family, op.boxed

    @numba_njit
    def placement(sketch: Any, offsets: Any) -> Any:
        # The casts keep numba from compiling the kernel anew for each literal.
        flags: Any = np.int64(family), np.bool_(boxed)
        return place(sketch.copy(), offsets.copy(), *flags)

    return placement, SOURCE_DIGEST


@register_funcify_default_op_cache_key(_PlacementAdjoint)
def _adjoint_in_numba(op: _PlacementAdjoint, **_: Any) -> tuple[Callable[..., Any], int]:
    boxed = op.boxed

    @numba_njit
    def placement_adjoint(sketch: Any, offsets: Any, rises: Any, slopes: Any, *pulled: Any) -> Any:
        flag: Any = np.bool_(boxed)
        forward = sketch.copy(), offsets.copy(), rises.copy(), slopes.copy()
        return place_adjoint(*forward, pulled[0].copy(), pulled[1].copy(), flag)

    return placement_adjoint, SOURCE_DIGEST
