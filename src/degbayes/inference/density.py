"""A posterior density as one compiled function of a flat vector."""

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile import get_mode
from pytensor.graph import graph_replace, rewrite_graph

from degbayes.inference.building import build
from degbayes.kernels.compiling import Floats
from degbayes.parts.problem import Problem

# Below this many steps a gradient is quicker than handing the GIL to another thread.
_THREADS_FROM_STEPS = 1500


class Density:
    """The log posterior and its gradient on the free scale.

    A point holds the shared parameters, then the offsets for what units hide. nutpie's own
    route from a PyMC model compiles several functions anew in every process; this is a single
    one, which PyTensor caches on disk.

    Attributes
    ----------
    shared : int
        How many of the ``size`` coordinates belong to the shared parameters.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._fineness = problem, pytensor.shared(np.array(1.0))
        model, self.label = problem.model, problem.model.label
        costly = (
            model.hides_path or not model.environment.steady or problem.data.failures is not None
        )
        self.threaded = costly or len(problem.steps) >= _THREADS_FROM_STEPS
        self._shapes = {name: model.shape(name) for name in problem.sampled}
        self._cuts = np.cumsum([int(np.prod(shape)) for shape in self._shapes.values()]).tolist()
        self.shared = self._cuts[-1]

        graph, point = build(problem, self._fineness), pt.dvector("point")
        bounds = zip([0, *self._cuts], self._cuts, self._shapes.values(), strict=False)
        pieces = [
            pt.specify_shape(point[a:b], b - a) if shape else point[a] for a, b, shape in bounds
        ]
        self._offsets, self.size = {}, self.shared
        for variable in graph.free_RVs[len(pieces) :]:
            length = len(problem.steps if "path" in variable.name else problem.data.units)
            self._offsets[variable.name] = slice(self.size, self.size + length)
            # Shared bounds keep the data's size out of the compiled code.
            ends = (pytensor.shared(np.array(end)) for end in (self.size, self.size + length))
            pieces.append(point[slice(*ends)])
            self.size += length
        own = [v for v in graph.deterministics if graph.named_vars_to_dims.get(v.name) == ("unit",)]
        self._own_names, logp = [variable.name for variable in own], graph.logp()
        own_values = pt.concatenate(graph.replace_rvs_by_values(own)) if own else pt.zeros(0)
        # The transforms keep every parameter valid, so the checks would only cost time.
        logp = rewrite_graph(logp, include=["local_remove_check_parameter"], clone=False)
        gradient = pt.concatenate([g.ravel() for g in pt.grad(logp, graph.value_vars)])
        replacements = dict(zip(graph.value_vars, pieces, strict=True))
        outputs = graph_replace([logp, gradient, own_values], replacements)

        # This one rewrite takes a third of the time, and finds nothing worth having here.
        mode = get_mode("NUMBA").excluding("local_greedy_distributor")
        self._function = compile_graph([point], outputs, mode=mode)
        # The same function again, but releasing the GIL so that chains run side by side.
        jitted = self._function.vm.jit_fn
        self._jitted = numba.jit(cache=True, **jitted.targetoptions | {"nogil": True})(
            jitted.py_func
        )
        self.fineness = 1.0
        # Freeing one large block tells glibc to keep its heap between gradients. Otherwise it
        # hands the work arrays back each time, and page faults double the cost.
        np.empty(30 * 2**20, dtype=np.uint8)

    @property
    def names(self) -> np.ndarray:
        """The variable that each coordinate belongs to."""
        return np.repeat([*self._shapes, "offset"], np.diff([0, *self._cuts, self.size]))

    @property
    def fineness(self) -> float:
        """Scale factor on the switching likelihood's number of quadrature nodes."""
        return float(self._fineness.get_value())

    @fineness.setter
    def fineness(self, value: float) -> None:
        self._fineness.set_value(np.array(value, dtype=float))
        self._data = [variable.get_value() for variable in self._function.get_shared()]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient."""
        logp, gradient, _ = self._jitted(point, *self._data)
        return float(logp), gradient

    def own_values(self, points: Floats) -> dict[str, Floats]:
        """Each unit's offsets, and its own value of each parameter that varies, at some points."""
        found = {k: points[:, own] for k, own in self._offsets.items() if k.startswith("unit_")}
        if self._own_names:
            values = np.array([self._jitted(point, *self._data)[2] for point in points])
            found |= dict(
                zip(self._own_names, np.hsplit(values, len(self._own_names)), strict=True)
            )
        return found

    def point_at(self, values: dict[str, float]) -> Floats:
        """The point with these values, and the centre of its prior for any other parameter."""
        free = []
        for name, prior in self.problem.sampled.items():
            with np.errstate(all="ignore"):
                x = prior.to_free(values.get(name, prior.centre))
            x = x if np.isfinite(x) else prior.to_free(prior.centre)
            free.append(np.full(self._shapes[name], x).ravel())
        return np.concatenate([*free, np.zeros(self.size - self.shared)])

    def values_at(self, points: Floats) -> dict[str, Floats]:
        """The shared parameters, for points along the last axis."""
        *columns, _ = np.split(points, self._cuts, axis=-1)
        return {
            name: prior.from_free(free).reshape(points.shape[:-1] + self._shapes[name])
            for (name, prior), free in zip(self.problem.sampled.items(), columns, strict=True)
        }
