"""Paths of least action, which carry a diffusion's unlikely moves when its noise is small."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_bvp, solve_ivp
from scipy.linalg import expm

from degbayes.errors import ComputationError
from degbayes.kernels.compiling import Floats
from degbayes.prediction.diffusions.chart import Chart, gauss
from degbayes.prediction.diffusions.motion import Motion

_STEP = 2e-3
_STENCIL = np.arange(-2, 3) * _STEP
_FIRST = np.array([1, -8, 0, 8, -1]) / (12 * _STEP)
_SECOND = np.array([-1, 16, -30, 16, -1]) / (12 * _STEP**2)
_FARTHEST = 60.0


class Field(NamedTuple):
    """The equation at some places of a chart. Slopes are along ``u``, in which the noise is 1."""

    noise: Floats
    speed: Floats  # of the place, per unit of u
    drift: Floats  # over the noise
    slope: Floats
    curvature: Floats
    noise_slope: Floats  # of its log


def field(motion: Motion, chart: Chart, places: Floats) -> Field:
    """Differentiate the formulas of a single draw."""
    around = np.add.outer(places, _STENCIL)
    (drift,), (noise,) = motion.tabulate(chart.level(around))
    with np.errstate(all="ignore"):
        speed, drift = noise / chart.stretch(around), chart.side * drift / noise
        own, slope = speed[..., 2], drift @ _FIRST
        curvature = own * ((speed @ _FIRST) * slope + own * (drift @ _SECOND))
        return Field(
            noise[..., 2],
            own,
            drift[..., 2],
            own * slope,
            curvature,
            own * (np.log(noise) @ _FIRST),
        )


def flow(motion: Motion, chart: Chart, place: float, times: Floats) -> Floats:
    """The noise-free path's places, and the log of its sensitivity to the first level."""

    def slopes(_: float, state: Floats) -> list[Floats]:
        at = field(motion, chart, state[0])
        # A path that explodes stops far out.
        moving = abs(state[0] - place) < _FARTHEST
        return np.nan_to_num([at.speed * at.drift, at.slope + at.drift * at.noise_slope]) * moving

    found = solve_ivp(slopes, (0, times[-1]), [place, 0], "LSODA", times, rtol=1e-10, atol=1e-12)
    if not found.success or not np.isfinite(found.y).all():
        raise ComputationError(
            "The noise-free path explodes before then. Ask about an earlier time."
        )
    return found.y


class Extremal(NamedTuple):
    """A path's action, the WKB log density that it gives, and the action's slope in the start."""

    action: float
    log_density: float
    start_slope: float


def least_action(motion: Motion, start: float, level: float, time: float) -> Extremal:
    """Solve Hamilton's equations by collocation, from two guesses, and keep the better path."""
    drift, noise = (c[0, 0] for c in motion.coefficients(np.array([start, level])))
    scale = max(
        abs(level - start), 0.01 * min(abs(drift) * time, noise * np.sqrt(time))
    ) or noise * np.sqrt(time)
    chart = Chart(motion.equation.domain, start, scale)
    ends, shares = chart.place([start, level]), (1 - np.cos(np.linspace(0, np.pi, 101))) / 2
    at_ends = field(motion, chart, ends)
    guesses = [ends[0] + (ends[1] - ends[0]) * shares]
    try:
        free = flow(motion, chart, ends[0], time * shares)[0]
        late = shares * np.exp(-np.abs(at_ends.slope).max() * time * (1 - shares))
        guesses.append(free + (ends[1] - free[-1]) * late)
    except ComputationError:
        pass
    found = [path for guess in guesses if (path := _extremal(motion, chart, time, shares, guess))]
    if not found:
        raise ComputationError(
            f"No single path of least action was found from {start:g} to {level:g} in a time of "
            f"{time:g}, so the approximation does not apply. Shorten the time, or simulate."
        )
    return min(found)


def _extremal(
    motion: Motion, chart: Chart, time: float, shares: Floats, guess: Floats
) -> Extremal | None:
    """The local minimum near a guess. The unknowns are the place, and the push that noise gives."""
    at = field(motion, chart, guess)
    pushes = np.gradient(guess, shares * time) / at.speed - at.drift
    span, unit = (
        np.ptp(guess) or 1.0,
        max(np.abs(pushes).max(), 1e-3 * np.abs(at.drift).max()) or 1.0,
    )

    def slopes(_: Floats, state: Floats) -> Floats:
        at = field(motion, chart, guess[0] + span * state[0])
        return time * np.array(
            [at.speed * (at.drift + unit * state[1]) / span, -at.slope * state[1]]
        )

    first = np.array([(guess - guess[0]) / span, pushes / unit])
    with np.errstate(all="ignore"):
        path = solve_bvp(
            slopes,
            lambda a, b: [a[0], b[0] - first[0, -1]],
            shares,
            first,
            tol=1e-7,
            max_nodes=20_000,
        )
    if not path.success:
        return None

    nodes, weights = gauss(path.x[:-1], np.diff(path.x), 2)
    places, pushes = path.sol(nodes) * np.array([span, unit])[:, None, None]
    at, weights = field(motion, chart, guess[0] + places), weights * time
    log_spread = _log_spread(at.slope, at.curvature * pushes, np.diff(path.x) * time)
    if np.isnan(log_spread):
        return None
    noise = field(motion, chart, guess[[0, -1]]).noise
    action = 0.5 * (weights * pushes**2).sum()
    crowding = 0.5 * (weights * (at.slope + motion.equation.ito * at.noise_slope * pushes)).sum()
    log_density = -action - crowding - 0.5 * (np.log(2 * np.pi) + log_spread) - np.log(noise[1])
    return Extremal(float(action), float(log_density), float(-unit * path.y[1, 0] / noise[0]))


def _log_spread(slope: Floats, bend: Floats, steps: Floats) -> float:
    """Log of the Jacobi field at the end, or NaN if it has a zero, when the path is no minimum.

    It solves ``(j, k)' = (slope j + k, -bend j - slope k)`` from ``(0, 1)``, by Magnus steps of
    fourth order. The coefficients are given at each step's two Gauss nodes.
    """
    early, late = np.array([[slope, np.ones_like(slope)], [-bend, -slope]]).transpose(2, 3, 0, 1)
    steps = steps[:, None, None]
    moves = expm(
        steps * (early + late) / 2 + steps**2 * (late @ early - early @ late) / np.sqrt(48)
    )
    state, log = np.array([0.0, 1.0]), 0.0
    for move in moves:
        state = move @ state
        if not state[0] > 0:
            return np.nan
        state, log = state / state[0], log + np.log(state[0])
    return log
