"""A semi-Markov system's probabilities, from its renewal equations on a lattice.

Each sojourn is rounded to one of the two nodes beside it, with the odds that keep its mean. The
lattice then needs to resolve only the answer: a repair may be far shorter than a step, and a
density may be infinite at 0. All terms are positive, so small probabilities keep their digits.
One lattice serves an octave of times, and is refined until halving its step changes little.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from degbayes.data.table import Mask
from degbayes.estimation.laws import Law
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.systems.renewal import renew
from degbayes.prediction.numerics import log_sum
from degbayes.states.dynamics import Dynamics, Solution, reachable, visits

# The fewest and the most steps, and the relative change at which refining stops: for known
# parameters, and for a posterior, whose Monte Carlo error is larger.
_KNOWN, _POSTERIOR = (512, 8192, 1e-5), (128, 1024, 4e-3)
_BATCH_CELLS = 400_000
#: Nodes past the end of an octave, and times within it at which a lattice is judged.
_SPARE, _CHECKS = 4, np.linspace(0.5, 1, 9)
_FLOOR = -740.0
_SHARP = 0.3

#: From entries and holding probabilities by draw, state and node, to quantities by draw and node.
type Reading = Callable[[Floats, Floats, float], Floats]


class SemiMarkov(Dynamics):
    """Each transition has a law, and by draw a probability, a scale and a shape."""

    def __init__(
        self,
        size: int,
        edges: Integers,
        laws: Sequence[Law],
        shares: Floats,
        scales: Floats,
        shapes: Floats,
    ) -> None:
        self.laws, self.scales, self.shapes = tuple(laws), scales, shapes
        waits = scales.copy()
        for e, law in enumerate(laws):
            with np.errstate(over="ignore"):
                waits[:, e] *= np.exp(law.log_mean(shapes[:, e]))
        super().__init__(size, edges, shares, waits)
        self._effort = _KNOWN if len(self) == 1 else _POSTERIOR
        self._octaves: dict[tuple[bytes, int], list[Floats]] = {}

    def keep(self, draws: slice | Integers, edges: slice | Mask) -> Self:
        laws = [self.laws[e] for e in np.arange(len(self.laws))[edges]]
        kept = (values[draws][:, edges] for values in (self.shares, self.scales, self.shapes))
        return type(self)(self.size, self.edges[edges], laws, *kept)

    def wait(self, draws: Integers, edges: Integers, rng: np.random.Generator) -> Floats:
        logs = np.empty(len(draws))
        for e, law in enumerate(self.laws):
            logs[edges == e] = law.draw(self.shapes[draws[edges == e], e], rng)
        return self.scales[draws, edges] * np.exp(logs)

    def holding(self, start: Floats, groups: Floats, times: Floats) -> Solution:
        def read(entries: Floats, held: Floats, step: float) -> Floats:
            return np.einsum("gs,dsn->gdn", groups, held)

        at_once = np.repeat((groups @ start)[:, None], len(self), axis=1)
        return self._solve(start, groups, read, at_once, times)

    def passage(self, start: Floats, down: Mask, times: Floats) -> Solution:
        def read(entries: Floats, held: Floats, step: float) -> Floats:
            failing = entries[:, down].sum(axis=1)
            density = (failing + np.roll(failing, -1, axis=1)) / (2 * step)
            return np.array([held[:, ~down].sum(axis=1), held[:, down].sum(axis=1), density])

        density = np.zeros(len(self))
        for e, (source, target) in enumerate(self.edges):
            if down[target] and start[source]:
                density += start[source] * self.shares[:, e] * self._first_density(e)
        at_once = np.array(np.broadcast_arrays(start[~down].sum(), start[down].sum(), density))
        logs, error = self._solve(start, down, read, at_once, times)
        with np.errstate(invalid="ignore"):
            hazard = np.where(logs[0] > -np.inf, logs[2] - logs[0], np.nan)
        return Solution(np.array([*logs, hazard]), np.array([*error, error[[0, 2]].max(axis=0)]))

    def _first_density(self, e: int) -> Floats:
        """The limit at 0 of a sojourn's density."""
        y = np.full(len(self), -1e9)
        with np.errstate(over="ignore"):
            return np.exp(self.laws[e].log_density(y, self.shapes[:, e]) - y) / self.scales[:, e]

    @cached_property
    def _unit(self) -> float:
        """Octaves count from the system's own scale, so that the unit of time changes nothing."""
        return float(np.exp(np.log(self.scales).mean())) if self.scales.size else 1.0

    def _solve(
        self, start: Floats, about: Floats | Mask, read: Reading, at_once: Floats, times: Floats
    ) -> Solution:
        with np.errstate(divide="ignore"):
            logs = np.repeat(np.log(at_once)[:, None], len(times), axis=1)
        error = np.zeros(logs.shape[:2])
        for t in np.flatnonzero(times > 0):
            octave = int(np.ceil(np.log2(times[t]) - np.log2(self._unit)))
            key, end = (start.tobytes() + about.tobytes(), octave), np.ldexp(self._unit, octave)
            if key not in self._octaves:
                self._octaves[key] = self._refine(start, read, end)
            found, change = _extrapolate(self._octaves[key], np.array([times[t] / end]))
            logs[:, t], error[:, t] = found[..., 0], change[..., 0]
            if self._steps_for_rhythm(end) > 2 * self._effort[1]:
                error[:, t] = np.maximum(error[:, t], np.log(2))
        return Solution(logs, error)

    def _refine(self, start: Floats, read: Reading, end: float) -> list[Floats]:
        """Log quantities over the octave up to ``end`` on four lattices, the finest first."""
        steps, most, tolerance = self._effort
        while steps < min(most, self._steps_for_rhythm(end)):
            steps *= 2
        lattices = [self._lattice(start, read, end, steps >> level) for level in (1, 2, 3)]
        while True:
            lattices = [self._lattice(start, read, end, steps), *lattices[:3]]
            logs, change = _extrapolate(lattices, _CHECKS)
            # Far in a tail, the digits of the logarithm are what counts.
            change /= np.maximum(-logs.max(axis=1) / 10, 1) ** 2
            if steps >= most or change.max() < tolerance:
                return lattices
            steps *= 2

    def _steps_for_rhythm(self, end: float) -> float:
        """A cycle of nearly fixed sojourns makes waves, which coarse lattices would all miss."""
        pairs = zip(self.laws, np.median(self.shapes, axis=0), strict=True)
        scatter = np.array([shape**law.widening for law, shape in pairs])
        sharp = scatter < _SHARP
        sharp &= reachable(self.edges[sharp], self.size)[self.edges[:, 1], self.edges[:, 0]]
        stays = np.median(self.scales, axis=0)[sharp]
        variances = (scatter[sharp] * stays) ** 2
        # The waves die once the time of a jump has scattered over a whole period.
        alive = sharp.any() and end * variances.sum() < stays.sum() ** 3
        return end / np.sqrt(variances.mean()) if alive else 0.0

    def _lattice(self, start: Floats, read: Reading, end: float, steps: int) -> Floats:
        """Log quantities by draw, midway between the nodes from just before ``end / 2`` on."""
        nodes, step, found = steps + _SPARE, end / steps, []
        batch = max(1, _BATCH_CELLS // (nodes * (len(self.edges) + self.size)))
        for first in range(0, len(self), batch):
            draws = slice(first, first + batch)
            mass, longer = self._rounded(draws, step, nodes)
            staying = np.ascontiguousarray(np.einsum("den,es->dsn", longer, self.leaving))
            staying[:, ~self.leaving.any(axis=0)] = 1
            settle = visits(self.matrix(mass[:, :, 0]), staying[:, :, 0])
            entries, held = np.zeros(staying.shape), np.zeros(staying.shape)
            entries[:, :, 0] = start
            renew(np.array(self.edges, order="C"), mass, staying, settle, entries, held)
            found.append(read(entries, held, step)[..., steps // 2 - 2 : steps + 2])
        with np.errstate(divide="ignore"):
            return np.fmax(np.log(np.concatenate(found, axis=1)), _FLOOR)

    def _rounded(self, draws: slice, step: float, nodes: int) -> tuple[Floats, Floats]:
        """By draw, transition and lag: the probability of that rounded stay, and of a longer."""
        lags = np.arange(nodes + 1)
        mass, longer = np.empty((2, len(self.shares[draws]), len(self.edges), nodes))
        for e, law in enumerate(self.laws):
            shape, mean = self.shapes[draws, e, None], self.waits[draws, e, None]
            with np.errstate(all="ignore"):
                y = np.log(lags * step) - np.log(self.scales[draws, e, None])
                log_sf = law.log_sf(y, shape)
                cell = _between(-np.expm1(log_sf), np.exp(log_sf))
                moment = _between(*law.mean_shares(y, shape)) * mean / step
                upward = np.fmin(np.fmax(moment - lags[:-1] * cell, 0), cell)
            mass[:, e], longer[:, e] = cell - upward, np.exp(log_sf[:, 1:]) + upward
            mass[:, e, 1:] += upward[:, :-1]
        return mass * self.shares[draws, :, None], longer * self.shares[draws, :, None]


def _between(below: Floats, above: Floats) -> Floats:
    """The probability of each cell, from whichever tail is the smaller there."""
    return np.maximum(np.where(below[:, 1:] < 0.5, np.diff(below), -np.diff(above)), 0)


def _interpolate(logs: Floats, at: Floats) -> Floats:
    """Read what :meth:`SemiMarkov._lattice` returns, at fractions of the octave's end."""
    steps = 2 * (logs.shape[-1] - 4)
    place = at * steps - steps // 2 + 1.5
    node = place.astype(int)
    u = place - node
    before, left, right, after = (logs[..., node + shift] for shift in (-1, 0, 1, 2))
    bend = (2 - u) * (before - 2 * left + right) + (1 + u) * (left - 2 * right + after)
    smooth = np.minimum(before, after) > _FLOOR
    return left + u * (right - left) - np.where(smooth, u * (1 - u) * bend / 6, 0)


def _limit(fine: Floats, middle: Floats, coarse: Floats) -> Floats:
    """Richardson's step. The error is of second order, or of first if sojourns are below a step."""
    gap = fine - middle
    with np.errstate(all="ignore"):
        ratio = np.fmax(np.fmin((middle - coarse) / gap, 4), 2)
    return fine + np.clip(gap / (ratio - 1), -1, 1)


def _extrapolate(lattices: list[Floats], at: Floats) -> tuple[Floats, Floats]:
    """The limit of ever finer lattices, and its relative error over the draws."""

    def distance(one: Floats, other: Floats) -> Floats:
        of_means = np.abs(log_sum(one, axis=1) - log_sum(other, axis=1))
        return np.maximum(of_means, np.median(np.abs(one - other), axis=1))

    levels = [_interpolate(lattice, at) for lattice in lattices]
    logs, nothing = _limit(*levels[:3]), levels[0] < _FLOOR + 40
    # Two limits can agree by chance, so no step is trusted to remove all the error.
    change = np.maximum(distance(logs, _limit(*levels[1:])), distance(*levels[:2]) / 10)
    return np.where(nothing, -np.inf, logs), np.where(nothing.all(axis=1), 0, change)
