"""First passages, read off paths that were simulated on a grid."""

import warnings
from typing import Any

import numpy as np

from degbayes.errors import ApproximationWarning, ComputationError
from degbayes.kernels.compiling import Floats

_PILOT, _MOST_STEPS, _ENTRIES_AT_ONCE = 1000, 1024, 4_000_000
_WIDENINGS, _TRIES, _STRETCHES, _FURTHEST, _LEFT_RUNNING = 12, 30, 12, 1e6, 2e-4
#: If every other age of a grid gives lives this much different, the grid is too rough.
ROUGH = 0.03
#: A path that wanders is seen only on the grid, so it crosses this many sd of a step too late.
_OVERSHOOT = 0.5826


def lives_on_a_grid(units: Any, threshold: float, steps: int, rng: np.random.Generator) -> Floats:
    """The age at which each path first reaches a threshold; infinite if it seems never to."""
    sign, count = units.population.model.sign, len(units.time)
    pilot = units.take(np.linspace(0, count - 1, np.clip(count // 5, 200, _PILOT)).astype(int))
    first, lives = _choose_grid(pilot, threshold, steps, rng), np.empty(count)
    # Paths that return need short cells for as long as many are left, and not only at first.
    later = first[-1] * np.linspace(1, 4, 2 * len(first))[1:]
    grid = first
    for rows in np.array_split(np.arange(count), -(-count * len(first) // _ENTRIES_AT_ONCE)):
        some, before = units.take(rows), 1.0
        for _ in range(_STRETCHES):
            waited = crossings(grid, sign * some.levels_at(some.time + grid, rng), sign * threshold)
            running = np.isinf(waited).mean()
            if (
                running <= _LEFT_RUNNING
                or running > 0.9 * before
                or grid[-1] > _FURTHEST * first[-1]
            ):
                break
            more = later if grid is first else grid[-1] * 4 ** np.linspace(0, 1, 33)[1:]
            grid, before = np.append(grid, more), running
        lives[rows] = some.time[:, 0] + waited
    if (never := np.isinf(lives).mean()) > 10 * _LEFT_RUNNING:
        warnings.warn(
            f"Many simulated paths ({never:.0%}) never reach {threshold:g}, and count as never "
            "failing. If they could, by a brief excursion, those failures are missed.",
            ApproximationWarning,
            stacklevel=2,
        )
    return lives


def _choose_grid(pilot: Any, threshold: float, steps: int, rng: np.random.Generator) -> Floats:
    """Waits that span most lives, and are so close that halving their number changes little."""
    model, horizon = pilot.population.model, pilot.population.reference.time / 16
    widenings, share, error = 0, 0.5, 0.0
    for _ in range(_TRIES):
        grid = horizon * np.linspace(0, 1, steps + 1) ** 1.5
        levels = model.sign * pilot.levels_at(pilot.time + grid, rng)
        waits = crossings(grid, levels, model.sign * threshold)
        middle = np.quantile(waits, share, method="lower")
        if middle == np.inf and widenings < _WIDENINGS:
            horizon, widenings = 4 * horizon, widenings + 1
        elif middle == np.inf and np.isfinite(waits).any():
            share = np.isfinite(waits).mean() / 2
        elif 0 < middle < horizon / 8:
            horizon = 4 * middle
        elif (
            error := roughness(grid, levels, model.sign * threshold)
        ) > ROUGH and steps < _MOST_STEPS:
            steps = min(4 * steps, _MOST_STEPS)
        else:
            break
    if error > ROUGH:
        raise ComputationError(
            f"Under {model.label}, paths move so quickly beside their lives that {steps:,} steps "
            "miss some of their crossings. For a rare escape, use a diffusion, or degbayes.rare."
        )
    return grid


def roughness(grid: Floats, levels: Floats, threshold: float) -> float:
    """By how much the mean life, up to the grid's end, changes if every other age is dropped.

    Paths that turn back within a step fool that comparison, so their doing so counts too.
    """
    kept = len(grid) - 1 + len(grid) % 2
    fine, coarse = (
        np.minimum(crossings(grid[:kept:k], levels[:, :kept:k], threshold), grid[kept - 1])
        for k in (1, 2)
    )
    change, noise = (coarse - fine).mean(), (coarse - fine).std() / np.sqrt(len(fine))
    with np.errstate(invalid="ignore"):
        steps = np.diff(levels) - np.median(np.diff(levels), axis=0)
        turning = -np.nan_to_num(np.sign(steps[:, 1:] * steps[:, :-1])).mean()
    return float(max((abs(change) - noise) / max(fine.mean(), 1e-300), turning / 2, 0.0))


def crossings(grid: Floats, levels: Floats, threshold: float) -> Floats:
    """When each rising path (rows) first reaches a threshold, between the times of a grid."""
    with np.errstate(invalid="ignore", divide="ignore"):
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
