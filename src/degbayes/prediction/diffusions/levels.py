"""The chance that a diffusion is beyond a level at one instant."""

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts.base import exprel
from degbayes.prediction.diffusions.chart import Chart, gauss
from degbayes.prediction.diffusions.mesh import Mesh
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.solver import Solver
from degbayes.prediction.diffusions.transitions import log_transitions
from degbayes.prediction.numerics import log_complement, log_sum

#: Panels outwards from the level, in standard deviations.
_EDGES = np.r_[0, 2.0 ** np.arange(-7, 1), 1.5, 2, 3, 4, 6, 9, 13]
_NODES, _WEIGHTS = (x.ravel() for x in gauss(_EDGES[:-1], np.diff(_EDGES), 5))
_STEPS, _FAR, _WIDEST = 60, 8.0, 2.0


def centre_and_spread(motion: Motion, start: float, time: float) -> tuple[Floats, Floats]:
    """Roughly each draw's mean level and its sd, with the drift linearised along the way."""
    (low, high), evaluate = motion.equation.domain, motion.equation.evaluate
    level, variance = np.full((len(motion), 1), start), np.zeros((len(motion), 1))
    with np.errstate(all="ignore"):
        for step in np.diff(time * np.geomspace(1e-6, 1, _STEPS), prepend=0.0):
            drift, noise = (evaluate(role, np, level, motion.values) for role in ("drift", "noise"))
            nudge = 1e-3 * np.sqrt(variance + noise**2 * step + (drift * step) ** 2)
            growth = step * (evaluate("drift", np, level + nudge, motion.values) - drift) / nudge
            growth = np.nan_to_num(growth).clip(max=2.0)
            moved = level + drift * step * exprel(np, growth)
            wider = variance * np.exp(2 * growth) + noise**2 * step * exprel(np, 2 * growth)
            going = (moved > low) & (moved < high) & (wider < 1e200)
            level, variance = np.where(going, moved, level), np.where(going, wider, variance)
    return level, np.sqrt(variance)


def log_level_tails(
    motion: Motion, start: float, time: float, level: float
) -> tuple[Floats, float]:
    """Each draw's log chances of being below and above a level, and their relative doubt.

    The tail on the far side from the centre is integrated, and the other is its complement.
    """
    low, high = motion.equation.domain
    if time == 0 or not low < level < high:
        above = start > level if time == 0 else level <= low
        return np.repeat([[-np.inf], [0.0]] if above else [[0.0], [-np.inf]], len(motion), 1), 0.0
    centre, spread = centre_and_spread(motion, start, time)
    chart, side = (
        Chart((low, high), level, float(np.median(spread))),
        np.sign(level - centre + 1e-300),
    )
    widest = spread / chart.stretch(chart.place(level)) if np.isinf([low, high]).all() else _WIDEST
    scale = np.minimum(spread / chart.stretch(chart.place(centre)), widest)
    places, far = chart.place(level) + side * scale * _NODES, _runaway(motion, start, time, level)
    ends = chart.level(places)
    ends = np.where((ends > low) & (ends < min(high, far)), ends, np.nan)
    logs, doubts = log_transitions(motion, np.array(start), ends, np.full(len(_NODES), time))
    terms = np.where(
        np.isnan(ends), -np.inf, logs + np.log(scale * _WEIGHTS * chart.stretch(places))
    )
    tail, upward = log_sum(terms), side[:, 0] > 0
    with np.errstate(invalid="ignore"):
        doubt = np.nansum(np.exp(terms - log_sum(tail)) * np.minimum(doubts, 1.0))
    if far < np.inf and upward.any():
        gone = Solver(Mesh(motion, np.array([start]), far), 0.01).law(np.array([time]))
        tail = np.where(upward, np.logaddexp(tail, np.fmax(gone.logs[:, 0, 0, 1], -np.inf)), tail)
    tail = np.minimum(tail, 0.0)
    other = log_complement(tail)
    return np.where(upward, [other, tail], [tail, other]), float(doubt)


def _runaway(motion: Motion, start: float, time: float, level: float) -> float:
    """A level so high that a path there has as good as exploded; infinite if paths never do."""
    low, high = motion.equation.domain
    if high < np.inf or motion.equation.log_transition:
        return np.inf
    top = max(start, level)
    far = top + np.exp(_FAR) * (top - low if low > -np.inf else abs(level - start) or 1.0)
    return far if (motion.tabulate(np.array([far]))[0] * time > far - top).any() else np.inf
