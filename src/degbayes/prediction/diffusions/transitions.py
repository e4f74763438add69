"""The density of one reading given the last: a closed form, or else a mean over bridges."""

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.kernels.diffusions import bridges
from degbayes.prediction.diffusions.chart import Chart
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.numerics import in_threads, slices

_NODES, _TOLERANCE, _MOST_STEPS = 320, 1e-3, 256
#: How far a table reaches past the readings, in places: at an end of the domain, and on the line.
_MARGIN, _OPEN_MARGIN = 9.0, 4.0
_ENTRIES_AT_ONCE = 60_000


def log_transitions(
    motion: Motion,
    start: Floats,
    end: Floats,
    gap: Floats,
    limit: Floats | None = None,
    side: float = 1.0,
    fineness: float = 1.0,
) -> Floats:
    """Log densities of the ends, and doubts about them, indexed by those two, draw and step.

    ``start`` and ``end`` are by step, or by draw and step. A path may not touch its step's
    ``limit``, which lies on the given ``side``. Doubling ``fineness`` cuts the error sixteenfold.
    """
    shape = len(motion), len(gap)
    start, end = np.broadcast_to(start, shape), np.broadcast_to(end, shape)
    count = max(_ENTRIES_AT_ONCE // (len(gap) + _NODES), 1)

    def solve(draws: slice) -> Floats:
        with np.errstate(all="ignore"):
            return _solve(motion.take(draws), start[draws], end[draws], gap, limit, side, fineness)

    return np.concatenate(in_threads(solve, slices(len(motion), count)), axis=1)


def _solve(
    motion: Motion,
    start: Floats,
    end: Floats,
    gap: Floats,
    limit: Floats | None,
    side: float,
    fineness: float,
) -> Floats:
    equation, found = motion.equation, np.zeros((2, *end.shape))
    closed = equation.log_transition
    found[0] = closed(np, end, gap, start, **motion.values) if closed else np.nan
    open_ = np.isnan(found[0]) & ~np.isnan(end)
    if limit is None and not open_.any():
        return found

    low, high = np.nanmin([start, end]), np.nanmax([start, end])
    noise = np.nanmedian(equation.evaluate("noise", np, start, motion.values) * np.sqrt(gap))
    chart = Chart(equation.domain, (low + high) / 2, max(high - low, noise), side)
    starts, ends = chart.place(start), chart.place(end)
    tables = _tables(motion, chart, np.hstack([starts, ends]), int(_NODES * max(fineness, 0.5)))
    tops = np.full(len(gap), np.inf) if limit is None else chart.place(limit)

    def bridged(chosen: np.ndarray, relative: bool) -> Floats:
        steps = starts, np.where(chosen, ends, np.nan), np.array(gap, float), tops
        care = _TOLERANCE / fineness**4, int(_MOST_STEPS * min(fineness**2, 2))
        return bridges.log_transitions(tables, *steps, relative, *care)

    if limit is not None and closed:
        found += bridged(~open_, True)
    if open_.any():
        logs, doubts = bridged(open_, False)
        logs -= np.log(equation.evaluate("noise", np, end, motion.values))
        found = np.where(open_, [logs, doubts], found)
    return found


def _tables(motion: Motion, chart: Chart, places: Floats, size: int) -> Floats:
    """Each draw's table for the kernel. Half its columns span that draw's finite ``places``."""
    places = np.where(np.isfinite(places), places, np.nan)
    low, high = (pick.reduce(places, axis=1, keepdims=True) for pick in (np.fmin, np.fmax))
    half = np.maximum((high - low) / 2, 0.02)
    margin = _OPEN_MARGIN if np.isinf(chart.domain).all() else _MARGIN
    # Each of two derivatives uses up two nodes at either end.
    s, step = np.linspace(-2, 2, size + 9, retstep=True)
    flare = np.maximum(margin - half, 0) / 32
    z, pace = (low + high) / 2 + half * s + flare * s**5, half + 5 * flare * s**4

    def slope(values: Floats) -> Floats:
        inner = 8 * (values[:, 3:-1] - values[:, 1:-3]) - (values[:, 4:] - values[:, :-4])
        return np.pad(inner / (12 * step), [(0, 0), (2, 2)], constant_values=np.nan)

    def integral(values: Floats) -> Floats:
        """From the middle outwards, so that a formula that fails far out spoils nothing nearer."""
        cells = step * ((values[:, 1:] + values[:, :-1]) / 2 - step * np.diff(slope(values)) / 12)
        behind, ahead = np.split(cells, [len(s) // 2], axis=1)
        return np.c_[-behind[:, ::-1].cumsum(axis=1)[:, ::-1], 0 * half, ahead.cumsum(axis=1)]

    equation, level = motion.equation, chart.level(z)
    drift, noise = (
        equation.evaluate(role, np, level, motion.values) for role in equation.arguments
    )
    per_place = chart.stretch(z) / np.where(noise > 0, noise, np.nan)
    per_node, drift = per_place * pace, chart.side * drift / noise
    if equation.ito:
        drift -= slope(np.log(noise)) / (2 * per_node)
    rows = z, integral(per_node), per_place, drift, slope(drift) / per_node
    return np.stack([*rows, integral(drift * per_node)], axis=1)
