"""Simulated units of a user's simulator, and lives read off simulated paths."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.posterior.population import Population
from degbayes.prediction.user_code import compiling

_PILOT_STEPS, _STRETCHES, _LEFT_RUNNING = 12, 12, 2e-4
_ROWS_AT_ONCE = 20_000
#: A path that wanders is seen only on the grid, so it crosses this many sd of a step too late.
_OVERSHOOT = 0.5826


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


def lives_on_a_grid(units: Any, threshold: float, steps: int, rng: np.random.Generator) -> Floats:
    """The age at which each path first reaches a threshold; infinite if it seems never to."""
    sign, count = units.population.model.sign, len(units.time)
    pilot = units.take(np.arange(0, count, max(count // 200, 1)))
    # A pilot finds the scale of the lives, so that the grid can be fine where most of them end.
    waits = units.population.reference.time * 4.0 ** np.arange(-4, _PILOT_STEPS - 4)
    for reach in range(4, _PILOT_STEPS + 1):
        past = sign * (pilot.levels_at(pilot.time + waits[:reach], rng) - threshold) >= 0
        if (gone := np.maximum.accumulate(past, axis=1).mean(axis=0))[-1] > 0.5:
            break
    horizon, lives = 2 * waits[min(np.searchsorted(gone, 0.5), reach - 1)], np.empty(count)
    for first in range(0, count, _ROWS_AT_ONCE):
        rows = np.arange(first, min(first + _ROWS_AT_ONCE, count))
        some, grid, before = units.take(rows), horizon * np.linspace(0, 1, steps + 1) ** 1.5, 1.0
        for stretch in range(1, _STRETCHES):
            waited = crossings(grid, sign * some.levels_at(some.time + grid, rng), sign * threshold)
            running = np.isinf(waited).mean()
            if running <= _LEFT_RUNNING or (stretch > 2 and running > 0.9 * before):
                break
            grid, before = np.append(grid, grid[-1] * 4 ** np.linspace(0, 1, 17)[1:]), running
        lives[rows] = some.time[:, 0] + waited
    return lives


def crossings(grid: Floats, levels: Floats, threshold: float) -> Floats:
    """When each rising path (rows) first reaches a threshold, between the times of a grid."""
    with np.errstate(invalid="ignore"):
        short = threshold - _overshoot(grid, levels, threshold) - levels
        ever, step = (short <= 0).any(axis=1), (short <= 0).argmax(axis=1)
        before, after = (short[np.arange(len(short)), k] for k in (np.maximum(step - 1, 0), step))
        share = np.where(np.isfinite(after) & (step > 0), before / (before - after), 0.5)
    times = grid[step] - (1 - share) * np.diff(grid, prepend=grid[0])[step]
    return np.where(ever, times, np.inf)


def _overshoot(grid: Floats, levels: Floats, threshold: float) -> Floats:
    """Broadie, Glasserman and Kou's shift of a barrier, which is 0 for paths that only rise."""
    some, widths = levels[:2000], np.diff(grid, prepend=grid[0])
    steps = np.diff(some) / np.sqrt(widths[1:])
    ahead = np.maximum.accumulate(some, axis=1)[:, :-2] < threshold
    if not (steps[:, :-1][ahead] < 0).any():
        return np.zeros(len(grid))
    near = ahead & (some[:, :-2] >= np.quantile(some[:, :-2][ahead], 0.9))
    # The median change from step to step is blind to the drift and to rare jumps.
    noise = np.nanmedian(np.abs(np.diff(steps))[near]) / (0.6745 * np.sqrt(2))
    return _OVERSHOOT * np.nan_to_num(noise, posinf=0.0) * np.sqrt(widths)
