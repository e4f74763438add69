"""The transition density of any diffusion, as a mean over Brownian bridges.

Let ``u`` be the coordinate in which the noise is 1, ``A`` the drift there, ``B`` its integral, and
``V = (A^2 + A') / 2``. The density is the normal one, times ``exp(B(end) - B(start))``, times the
mean of ``exp(-int V dt)`` over bridges. That mean is a sum over a lattice around the likeliest
path. Its time step is halved, and extrapolated, until it settles.
"""

import math

import numpy as np

from degbayes.kernels.compiling import Floats, inlined, jit

#: The rows of a table, whose columns are rising places.
PLACE, U, U_SLOPE, DRIFT, DRIFT_SLOPE, B = range(6)

# The squared spacing of the lattice, in variances of one time step. It errs by 4e-7 a step.
_MESH, _BAND, _REACH = 0.64, 8, 6.0
_KERNEL = np.exp(-_MESH * np.arange(-_BAND, _BAND + 1) ** 2 / 2)
_CLEAR, _MAX_NEWTON, _UNSETTLED = 30.0, 30, 0.1


@inlined
def _cell(nodes: Floats, x: float, near: int) -> int:
    """The cell that holds ``x``, or the nearest; it is looked for at ``near`` first."""
    for i in range(max(near - 1, 0), min(near + 2, len(nodes) - 1)):
        if nodes[i] <= x < nodes[i + 1]:
            return i
    return min(max(int(np.searchsorted(nodes, x)) - 1, 0), len(nodes) - 2)


@inlined
def _hermite(nodes: Floats, values: Floats, slopes: Floats, x: float) -> float:
    i = _cell(nodes, x, 0)
    width, rise = nodes[i + 1] - nodes[i], values[i + 1] - values[i]
    s = (x - nodes[i]) / width
    bow = (1 - s) * (slopes[i] * width - rise) - s * (slopes[i + 1] * width - rise)
    return values[i] + s * (rise + (1 - s) * bow)


@jit
def _cubics(u: Floats, v: Floats) -> Floats:
    """For each cell, the powers of ``x - u[i]`` in the cubic through the four nearest nodes."""
    found = np.empty((len(u) - 1, 4))
    for i in range(len(u) - 1):
        k = min(max(i - 1, 0), len(u) - 4)
        a, b, c = u[k] - u[i], u[k + 1] - u[i], u[k + 2] - u[i]
        first = (v[k + 1] - v[k]) / (u[k + 1] - u[k])
        middle = (v[k + 2] - v[k + 1]) / (u[k + 2] - u[k + 1])
        last = (v[k + 3] - v[k + 2]) / (u[k + 3] - u[k + 2])
        second = (middle - first) / (u[k + 2] - u[k])
        third = ((last - middle) / (u[k + 3] - u[k + 1]) - second) / (u[k + 3] - u[k])
        found[i, 0], found[i, 3] = v[i], third
        found[i, 1] = first - second * (a + b) + third * (a * b + a * c + b * c)
        found[i, 2] = second - third * (a + b + c)
    return found


@inlined
def _potential(u: Floats, cubics: Floats, x: float, near: int) -> tuple[float, float, float, int]:
    """``V`` with its two derivatives, and the cell."""
    i = _cell(u, x, near)
    s, a, b, c, d = x - u[i], cubics[i, 0], cubics[i, 1], cubics[i, 2], cubics[i, 3]
    return a + s * (b + s * (c + s * d)), b + s * (2 * c + 3 * s * d), 2 * c + 6 * s * d, i


@jit
def _relax(u: Floats, cubics: Floats, path: Floats, dt: float, work: Floats) -> None:
    """Move the inner points of a path towards the least action, by Newton's method."""
    ratios, pulls, cell = work[0], work[1], 0
    ratios[0] = pulls[0] = 0.0
    for _ in range(_MAX_NEWTON):
        for k in range(1, len(path) - 1):
            _, slope, bend, cell = _potential(u, cubics, path[k], cell)
            pull = path[k - 1] - 2 * path[k] + path[k + 1] - dt * dt * slope
            ratios[k] = 1 / (2 + dt * dt * max(bend, 0.0) - ratios[k - 1])
            pulls[k] = (pull + pulls[k - 1]) * ratios[k]
        move = largest = 0.0
        for k in range(len(path) - 2, 0, -1):
            move = pulls[k] + ratios[k] * move
            path[k] = min(max(path[k] + move, (path[k] + u[0]) / 2), (path[k] + u[-1]) / 2)
            largest = max(largest, abs(move))
        if largest * largest < 0.1 * dt:
            return


@jit
def _log_mean(
    u: Floats, cubics: Floats, path: Floats, dt: float, top: float, work: Floats
) -> float:
    """Log of the free density times the mean over bridges that stay below ``top``."""
    count, spacing, walled = len(path) - 1, math.sqrt(_MESH * dt), top < math.inf
    anchor, old, new = top if walled else path[0], work[0], work[1]
    # Lattice nodes count from the anchor, so that a wall lies on one. The two ends need not.
    here, stride, width, cell = (path[0] - anchor) / spacing, 0.0, 0, 0
    old[0], total = 1.0, (count - 1) * math.log(spacing) - count * math.log(2 * math.pi * dt) / 2
    for k in range(1, count + 1):
        there = (path[k] - anchor) / spacing
        if k < count:
            there = min(np.rint(there), -1.0) if walled else np.rint(there)
        turn, stride = there - here - stride, there - here
        centre, _, _, cell = _potential(u, cubics, anchor + spacing * here, cell)
        mass = 0.0
        for j in range(-width, width + 1):
            x = anchor + spacing * (here + j)
            if width and u[0] < x < min(u[-1], top):
                v, _, _, cell = _potential(u, cubics, x, cell)
                old[width + j] *= math.exp(min(_MESH * j * turn - dt * (v - centre), 600.0))
            elif width:
                old[width + j] = 0.0
            mass += old[width + j]
        total += math.log(mass) - dt * centre * (0.5 if k == 1 else 1.0) - _MESH * stride**2 / 2

        wider = math.ceil(_REACH * math.sqrt(k * (count - k) / count / _MESH))
        for j in range(-wider, wider + 1):
            arriving = 0.0
            for i in range(max(j - _BAND, -width), min(j + _BAND, width) + 1):
                share = old[width + i] * _KERNEL[_BAND + j - i]
                clearance = 2 * _MESH * (here + i) * (there + j)
                if walled and clearance < _CLEAR:
                    share *= -math.expm1(-max(clearance, 0.0))
                arriving += share
            new[wider + j] = arriving / mass
        old, new, here, width = new, old, there, wider
    return total + math.log(old[0]) - dt * _potential(u, cubics, path[-1], cell)[0] / 2


@jit
def _settle(
    u: Floats,
    cubics: Floats,
    ends: tuple[float, float, float],
    time: float,
    relative: bool,
    tolerance: float,
    work: Floats,
) -> tuple[float, float, float]:
    """The extrapolated log, its error if that is over the tolerance, and the least estimate."""
    path, count, top = work[2], 1, ends[2]
    path[0], path[1] = ends[0], ends[1]
    last = once = value = error = least = math.inf
    while True:
        now, dt = path[: count + 1], time / count
        before, last = last, _log_mean(u, cubics, now, dt, top, work)
        if relative:
            last -= _log_mean(u, cubics, now, dt, math.inf, work)
        least = min(least, last)
        earlier, once = once, last + (last - before) / 3
        value, error = once + (once - earlier) / 15, abs(once - earlier)
        if error < tolerance:
            return value, 0.0, least
        if 2 * count + 64 > len(path):
            return (value, error, least) if error < 1 else (min(last, before), math.inf, least)
        for k in range(count, 0, -1):
            path[2 * k], path[2 * k - 1] = path[k], (path[k] + path[k - 1]) / 2
        count *= 2
        _relax(u, cubics, path[: count + 1], time / count, work)


@inlined
def _leak(table: Floats, edge: int, inward: float, start: float, end: float, time: float) -> float:
    """The chance that a bridge meets an edge of the table from which the drift does not keep it."""
    drift = inward * table[DRIFT, edge]
    if drift > 0 and 2 * drift * drift >= abs(table[DRIFT_SLOPE, edge]):
        return 0.0
    return math.exp(-2 * (start - table[U, edge]) * (end - table[U, edge]) / time)


@inlined
def _log_peak(table: Floats, end: float, time: float) -> float:
    """About the highest that a log density can be, for the drift's slope near ``end``."""
    slope = table[DRIFT_SLOPE, _cell(table[U], end, 0)]
    return math.log((1 / time + 2 * abs(slope)) / (2 * math.pi)) / 2


@jit
def log_transitions(
    tables: Floats,
    starts: Floats,
    ends: Floats,
    times: Floats,
    tops: Floats,
    relative: bool,
    tolerance: float,
    most: int,
) -> Floats:
    """Log densities in ``u`` and their doubts, indexed by those two, draw and step.

    ``starts`` and ``ends`` are places by draw and step; a NaN is skipped. A path may not touch its
    step's place in ``tops``. With ``relative``, the answer is only the log chance that it did not.
    A bridge has at most ``most`` time steps.
    """
    found = np.zeros((2, *ends.shape))
    work = np.empty((3, most + 64))
    for draw in range(len(tables)):
        usable = np.flatnonzero(np.isfinite(tables[draw].sum(axis=0)))
        if len(usable) < 4:
            found[0, draw], found[1, draw] = -math.inf, math.inf
            continue
        table = tables[draw, :, usable[0] : usable[-1] + 1].copy()
        places, u, drift = table[PLACE], table[U], table[DRIFT]
        cubics = _cubics(u, (drift * drift + table[DRIFT_SLOPE]) / 2)
        for s, time in enumerate(times):
            if math.isnan(ends[draw, s]):
                continue
            start = _hermite(places, u, table[U_SLOPE], max(starts[draw, s], places[0]))
            end, top = _hermite(places, u, table[U_SLOPE], ends[draw, s]), math.inf
            if tops[s] < places[-1]:
                top = _hermite(places, u, table[U_SLOPE], tops[s])
                top = top if 2 * (top - start) * (top - end) < _CLEAR * time else math.inf
            if relative and top == math.inf:
                continue
            log, doubt, least = -math.inf, 0.0, -math.inf
            if u[0] < end < min(u[-1], top):
                limits = relative, tolerance, work
                log, doubt, least = _settle(u, cubics, (start, end, top), time, *limits)
            if not relative:
                tilt = _hermite(u, table[B], drift, end) - _hermite(u, table[B], drift, start)
                # Where V falls without limit at an edge, a lattice node there ruins the sum.
                log, peak = log + tilt, _log_peak(table, end, time)
                if doubt > _UNSETTLED and log > peak:
                    log, doubt = min(least + tilt, peak), math.inf
                doubt += _leak(table, 0, 1.0, start, end, time)
                doubt += _leak(table, -1, -1.0, start, end, time) if top == math.inf else 0.0
            found[0, draw, s], found[1, draw, s] = log if log < math.inf else -math.inf, doubt
    return found
