"""A posterior density as one compiled function of a flat vector."""

import numpy as np

from degbayes.inference import machine_code
from degbayes.inference.inputs import graph_inputs
from degbayes.kernels.compiling import Floats
from degbayes.parts.problem import Problem


class Density:
    """The log posterior and its gradient on the free scale.

    A point holds the shared parameters, then the offsets for what units hide. nutpie's own
    route from a PyMC model compiles several functions anew in every process; this is a single
    one, which is kept on disk.

    Attributes
    ----------
    shared : int
        How many of the ``size`` coordinates belong to the shared parameters.
    """

    threaded = True

    def __init__(self, problem: Problem) -> None:
        self.problem, model, self.label = problem, problem.model, problem.model.label
        self._shapes = {name: model.shape(name) for name in problem.sampled}
        self._cuts = np.cumsum([int(np.prod(shape)) for shape in self._shapes.values()]).tolist()
        self.shared = self._cuts[-1]

        self._arrays = graph_inputs(problem)
        key = machine_code.structure(problem, self._arrays)
        if (recalled := machine_code.recall(key)) is None:
            from degbayes.inference.compiling import compile_density
        self._compiled = recalled or compile_density(problem)
        self._offsets, self.size = {}, self.shared
        for name in self._compiled.hidden:
            end = self.size + len(problem.steps if "path" in name else problem.data.units)
            self._arrays |= {f"{name} start": np.array(self.size), f"{name} stop": np.array(end)}
            self._offsets[name], self.size = slice(self.size, end), end
        self.fineness = 1.0
        if recalled is None:
            self(self.point_at(problem.first_estimates[0]))
            machine_code.keep(key, self._compiled)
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
        return float(self._arrays["fineness"])

    @fineness.setter
    def fineness(self, value: float) -> None:
        self._arrays["fineness"] = np.array(value, dtype=float)
        self._data = [self._arrays[name] for name in self._compiled.inputs]

    def _run(self, point: Floats) -> tuple[Floats, ...]:
        # Recalled code does not check what it is given.
        checked = np.array(point, dtype=float).reshape(self.size)
        return self._compiled.function(checked, *self._data)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient."""
        return self.with_units(point)[:2]

    def with_units(self, point: Floats) -> tuple[float, Floats, Floats]:
        """Also return each unit's share of the log density, if the model lets units hop."""
        logp, gradient, _, by_unit = self._run(point)
        return float(logp), gradient, by_unit

    def own_values(self, points: Floats) -> dict[str, Floats]:
        """Each unit's offsets, and its own value of each parameter that varies, at some points."""
        found = {k: points[:, own] for k, own in self._offsets.items() if k.startswith("unit_")}
        if names := self._compiled.own:
            values = np.array([self._run(point)[2] for point in points])
            found |= dict(zip(names, np.hsplit(values, len(names)), strict=True))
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
