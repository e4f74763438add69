"""Simulated units of a user's simulator."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.posterior.population import Population
from degbayes.prediction.approximate.passages import lives_on_a_grid
from degbayes.prediction.user_code import compiling


@lru_cache(maxsize=16)
def _compiled(function: Callable[..., Any], count: int) -> Any:
    def run(rng: Any, times: Floats, starts: Floats, values: Floats) -> Floats:
        found = np.empty(times.shape)
        for u in range(len(times)):
            levels = inner(rng, times[u].copy(), starts[u], *to_fixed_tuple(values[u], count))
            if len(levels) != times.shape[1]:
                raise ModelError("The simulator must return one level for each of its times.")
            for k in range(len(levels)):
                found[u, k] = levels[k]
        return found

    table = numba.float64[:, ::1]
    signature = table(numba.typeof(np.random.default_rng(0)), table, numba.float64[::1], table)
    with compiling("simulator", "Use loops, NumPy, the methods of rng"):
        inner = numba.njit(getattr(function, "py_func", function), error_model="numpy")
        return numba.njit(signature, nogil=True, error_model="numpy")(run)


class CustomUnits(NamedTuple):
    """Unit ``i`` has draw ``i`` of the population, and begins at row ``i`` of the rest."""

    population: Population
    time: Floats
    level: Floats

    def levels_at(self, ages: Floats, rng: np.random.Generator) -> Floats:
        """Simulate the level of each unit (rows) at increasing ages (columns)."""
        process: Any = self.population.model.process
        values = np.column_stack([self.population.values[name] for name in process.arguments])
        times = np.hstack([self.time, np.maximum(ages, self.time)]).astype(float, order="C")
        run = _compiled(process.code("simulate"), values.shape[1])
        levels = run(rng, times, self.level[:, 0].astype(float), values.astype(float, order="C"))
        if (lost := np.isnan(levels).any(axis=1)).any():
            pairs = zip(process.arguments, values[lost.argmax()], strict=True)
            raise ModelError(
                f"The {process} returned NaN for {', '.join(f'{k} = {v:.3g}' for k, v in pairs)}. "
                "Return inf for a unit that has broken, or rule such values out with the priors."
            )
        return levels[:, 1:]

    def ages_at(self, levels: Floats, rng: np.random.Generator) -> Floats:
        """Refuse: the simulator knows only times."""
        raise ModelError("A custom simulator gives levels at chosen times, and not the reverse.")

    def lives(self, threshold: float, rng: np.random.Generator) -> Floats:
        """Simulate each unit's age at a threshold."""
        return lives_on_a_grid(self, threshold, 256, rng)

    def take(self, rows: Any) -> "CustomUnits":
        """Some of the units."""
        return CustomUnits(self.population.take(rows), self.time[rows], self.level[rows])
