"""A first, fine look at a diffusion from far behind its start up to its threshold."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar

from degbayes.kernels.compiling import Floats
from degbayes.prediction.diffusions.chart import Chart, gauss
from degbayes.prediction.diffusions.motion import Motion

_AHEAD = 256
_FARTHEST = 100.0
# A formula that fails this far out, or after growing or shrinking this much, has only overflowed.
_FAR, _EXTREME = 15.0, 1e30


def cells(motion: Motion, chart: Chart, edges: Floats) -> tuple[Floats, Floats]:
    """Each cell's integrals of ``1 / noise`` and of the unit-noise drift, by draw and cell.

    Neither needs a derivative of the noise.
    """
    places, weights = gauss(edges[:-1], np.diff(edges), 3)
    drift, noise = motion.coefficients(chart.level(places))
    with np.errstate(all="ignore"):
        lengths = weights * chart.stretch(places) / noise
        tilts = chart.side * (lengths * (drift / noise)).sum(axis=1)
        if motion.equation.ito:
            noise = motion.coefficients(chart.level(edges))[1]
            tilts -= 0.5 * np.log(noise[:, 1:] / noise[:, :-1])
    return lengths.sum(axis=1), tilts


def log_exprel(z: Floats) -> Floats:
    """Return ``log((exp(z) - 1) / z)``."""
    size = np.maximum(np.abs(z), 1e-300)
    return np.maximum(z, 0) + np.log(-np.expm1(-size) / size)


@dataclass(frozen=True)
class Survey:
    """Fine cells, for a few typical draws. The hindmost start is at ``edges[start]``."""

    edges: Floats
    start: int
    widths: Floats
    tilts: Floats

    @classmethod
    def of(cls, motion: Motion, chart: Chart, start: float, top: float) -> Self:
        """Look between two places and behind the first, and refuse an equation that fails there."""
        motion, reach = motion.typical(), _FARTHEST
        if np.isfinite(chart.rear) and chart.rear != 0:
            # Any nearer to the end, and the level's rounding would show.
            nearest = float(chart.place(chart.rear + chart.side * 1e-8 * abs(chart.rear)))
            reach = float(np.clip(start - nearest, 1.0, reach))
        near = np.geomspace(1e-7 * min(top - start, 1.0), 0.5, 100, endpoint=False)
        behind = np.r_[near, np.arange(0.5, 8, 0.05), np.geomspace(8, _FARTHEST, 80)]
        behind = start - behind[behind <= reach]
        ahead = start + (top - start) * np.sin(np.linspace(0, np.pi / 2, _AHEAD + 1)) ** 2
        motion.coefficients(chart.level(ahead))

        sizes = np.abs(motion.tabulate(chart.level(behind)))
        with np.errstate(all="ignore"):
            growth = sizes[1] / sizes[1, :, :1]
            extreme = (growth > _EXTREME) | ((growth < 1 / _EXTREME) & (growth > 0))
            extreme |= np.isfinite(sizes[0]) & (sizes[0] / sizes[1] > 1e100)
        failed = ~(np.isfinite(sizes).all(axis=0) & (sizes[1] > 0)) & (behind < start - _FAR)
        behind = behind[: np.append((extreme | failed).any(axis=0), True).argmax()]
        edges = np.r_[behind[::-1], ahead]
        _check_noise(motion, chart, edges[::-1])
        return cls(edges, len(behind), *cells(motion, chart, edges))

    def depths(self, endless: np.ndarray) -> tuple[Floats, Floats]:
        """How little it matters what lies behind each edge, as minus a log; by the worst draw.

        The first answer is for the law at given times, and the second for all time. Behind an
        edge there may be little of the stationary mass, or little chance of getting there, or, in
        a draw that is ``endless``, little chance of coming back.
        """
        # Heights are summed outwards from the start, since those far behind it are huge.
        behind, ahead = np.split(2 * self.tilts, [self.start], axis=1)
        heights = np.c_[
            -np.cumsum(behind[:, ::-1], axis=1)[:, ::-1], 0 * ahead[:, 0], ahead.cumsum(axis=1)
        ]
        feet, heads = heights[:, :-1], heights[:, 1:]
        spread = np.log(self.widths) + log_exprel(-2 * np.abs(self.tilts))
        masses, scales = spread + np.maximum(feet, heads), spread - np.minimum(feet, heads)
        totals = np.logaddexp.accumulate(np.where(endless[:, None], scales, masses), axis=1)
        lasting = totals[:, self.start - 1, None] - np.c_[totals[:, 0], totals]
        onward = np.logaddexp.accumulate(scales[:, ::-1], axis=1)[:, ::-1]
        passing = np.maximum(lasting, np.c_[onward, onward[:, -1]] - onward[:, self.start, None])
        return np.maximum(passing.min(axis=0), 0), np.maximum(lasting.min(axis=0), 0)


def _check_noise(motion: Motion, chart: Chart, places: Floats) -> None:
    """Refuse a noise that fails at one of the places, or touches 0 between two of them."""
    noise = motion.coefficients(chart.level(places))[1]
    inner, sides = noise[:, 1:-1], np.array([noise[:, :-2], noise[:, 2:]])
    dips = (inner <= sides.min(axis=0)) & (inner < 0.95 * sides.max(axis=0))
    for draw, k in zip(*np.nonzero(dips), strict=True):
        one, middle, half = motion.take(np.array([draw])), places[k + 1], np.ptp(places[k : k + 3])

        def at(
            share: float, one: Motion = one, middle: float = middle, half: float = half
        ) -> float:
            return float(one.coefficients(chart.level([middle + half * share]))[1][0, 0])

        least = minimize_scalar(at, bounds=(-1, 1), options={"xatol": 1e-12})
        if least.fun < 1e-3 * sides[:, draw, k].max():
            level = chart.level(middle + half * least.x)
            tiny = abs(level) < 1e-6 * half * chart.stretch(middle)
            raise motion.refusal("noise vanishes", 0.0 if tiny else level)


def check_between(motion: Motion, levels: Floats) -> None:
    """Refuse an equation that fails anywhere in the range of some levels."""
    low, high = levels.min(), levels.max()
    chart = Chart(motion.equation.domain, low, high - low or 1.0)
    first, last = chart.place([low, high])
    _check_noise(motion, chart, np.linspace(first, last, _AHEAD))
