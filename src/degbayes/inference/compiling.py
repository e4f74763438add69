"""A problem's log posterior and its gradient, as one compiled function."""

from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile import get_mode
from pytensor.graph import ancestors, graph_replace, rewrite_graph

from degbayes.distributions.cells import BY_UNIT
from degbayes.inference.building import build
from degbayes.inference.machine_code import Compiled
from degbayes.parts.problem import Problem

# This rewrite takes a third of the time, and finds nothing worth having here. The in-place ones are
# slow too, but must stay: without them, fused updates overwrite an array that they share.
_NOT_WORTH_IT = "local_greedy_distributor"


def density_graph(problem: Problem) -> tuple[Any, list[Any], list[str], list[str]]:
    """The point, the outputs, and the names of the hidden variables and of the own values.

    The outputs are the density, its gradient, and the units' own values, and, if units can hop,
    their shares of the density.
    """
    graph = build(problem, pytensor.shared(np.array(1.0), name="fineness"))
    point, pieces, start = pt.dvector("point"), list[Any](), 0
    for name in problem.sampled:
        shape = problem.model.shape(name)
        end = start + int(np.prod(shape))
        pieces.append(pt.specify_shape(point[start:end], end - start) if shape else point[start])
        start = end
    hidden = [variable.name for variable in graph.free_RVs[len(pieces) :]]
    for name in hidden:
        ends = (pytensor.shared(np.array(0), name=f"{name} {side}") for side in ("start", "stop"))
        pieces.append(point[slice(*ends)])

    own = [v for v in graph.deterministics if graph.named_vars_to_dims.get(v.name) == ("unit",)]
    own_values = pt.concatenate(graph.replace_rvs_by_values(own)) if own else pt.zeros(0)
    logp, by_unit = graph.logp(), pt.zeros(0)
    if problem.model.hops:
        offsets = graph.logp(graph.free_RVs[-len(hidden) :], sum=False)
        by_unit = sum(offsets, next(v for v in ancestors([logp]) if v.name == BY_UNIT))
    # The transforms keep every parameter valid, so the checks would only cost time.
    logp, by_unit = rewrite_graph(
        [logp, by_unit], include=["local_remove_check_parameter"], clone=False
    )
    gradient = pt.concatenate([g.ravel() for g in pt.grad(logp, graph.value_vars)])
    replacements = dict(zip(graph.value_vars, pieces, strict=True))
    outputs = graph_replace([logp, gradient, own_values, by_unit], replacements)

    return point, outputs, hidden, [variable.name for variable in own]


def compile_density(problem: Problem) -> Compiled:
    """Compile :func:`density_graph`."""
    point, outputs, *names = density_graph(problem)
    function = compile_graph([point], outputs, mode=get_mode("NUMBA").excluding(_NOT_WORTH_IT))
    # The same function again, but releasing the GIL so that chains run side by side.
    jitted = function.vm.jit_fn
    freed = numba.jit(cache=True, **jitted.targetoptions | {"nogil": True})(jitted.py_func)
    return Compiled(freed, [v.name for v in function.get_shared()], *names)
