"""The reliability equations for rates that do not separate, solved with control of the error.

The Laplace transform in time turns ``dR/dt = C dR/dz + Q R`` into linear ordinary differential
equations along the level. Paths with no switch or a single one, which make the jumps and the
corners of ``R``, are taken out and summed directly. The rest is a Fourier series of the law
tilted towards the time asked about, so that a tail keeps its relative accuracy.

The series is held in octaves of frequency. Each has its own mesh of levels and is compared with
two coarser ones, and the last octave shows what truncation costs. Whichever error is the
largest is reduced first.
"""

from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import special

from degbayes.deterministic.atoms import Atoms
from degbayes.deterministic.chain import Chain
from degbayes.deterministic.rates import Timetable
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.exposure import Complexes
from degbayes.kernels.flows.stages import single_switches, transform
from degbayes.prediction.exposure.inversion import taper

SF, CDF, PDF = range(3)

_FIRST_TERMS = 32
_FIRST_PANELS, _MAX_PANELS = 8, 2048
_MAX_OCTAVES = 11
_MAX_WORK = 1.5e8
_RUNGS = 8 * np.sinh(np.arange(81) / 8)
_LOG_OUTSIDE = -32.0


class _Window(NamedTuple):
    """A tilt, the log of the transform there, and the times that hold the tilted law."""

    tilt: float
    log_norm: float
    opens: float
    length: float


def _graded(panels: list[int]) -> list[int]:
    """Keep each mesh half as fine as the last: on much coarser ones a feature can vanish."""
    return list(accumulate(panels, lambda before, own: max(own, before // 2)))


class Solver:
    """Answers questions about one system, and keeps the transforms that it has computed.

    ``placing`` holds rough stages, and ``spread`` a rough sd, from which tilts are chosen.
    """

    def __init__(
        self,
        chain: Chain,
        table: Timetable,
        groups: Integers,
        atoms: Atoms,
        support: tuple[float, float],
        placing: Floats,
        spread: float,
    ) -> None:
        self._chain = chain.generator, chain.law, groups
        self._table, self._atoms, self._support = table, atoms, support
        self._placing = placing
        self._halved = np.ascontiguousarray(table.clocks[:, ::2])
        unit = max(spread, 1e-3 * (support[1] - support[0]) / (1 + self._ticks) ** 0.5)
        self._tilts = np.concatenate([-_RUNGS[:0:-1], _RUNGS]) / unit
        self._meshes: dict[int, Floats] = {}
        self._octaves: dict[tuple[float, int, int], Complexes] = {}

    def solve(self, time: float, question: int, tolerance: float) -> tuple[float, float]:
        """Return the log of the answer, and an estimate of its relative error."""
        window, log_bound = self._window(time, question)
        if not window.opens < time < window.opens + window.length:
            return log_bound, 1.0
        log_unit = window.log_norm - window.tilt * time
        direct, rough = (
            single_switches(*self._chain, clocks, time, log_unit)[question]
            for clocks in (self._table.clocks, self._halved)
        )
        size = 1 / window.length if question == PDF else 1.0
        floor = abs(direct - rough) + size * (1e-12 + 1e-15 * self._ticks)
        lives, log_masses = self._atoms
        if question != PDF:
            direct += np.exp(log_masses[(lives <= time) == (question == CDF)] - log_unit).sum()

        panels = [4 * _FIRST_PANELS, 2 * _FIRST_PANELS]
        while True:
            rest, errors = self._sum(window, time, question, panels)
            value, error = direct + rest, errors.sum() + floor
            options = [[*panels[:k], 2 * n, *panels[k + 1 :]] for k, n in enumerate(panels)]
            options = [_graded(option) for option in (*options, [*panels, _FIRST_PANELS])]
            worth = np.where([self._affordable(option) for option in options], errors, 0.0)
            if not error > tolerance * value or not worth.max() > 0.05 * error:
                break
            panels = options[worth.argmax()]

        if not np.isfinite(error):
            return log_bound, 1.0
        # A sum lost in its own error still bounds the answer.
        log_value = log_unit + np.log(max(value, error))
        return log_value if question == PDF else min(log_value, 0.0), error / max(value, error)

    @cached_property
    def _ticks(self) -> float:
        return float((-np.diag(self._chain[0]) * self._table.clocks[:, -1]).max())

    @cached_property
    def _cumulants(self) -> Floats:
        """``log E[exp(tilt T)]`` on the ladder of tilts, or infinity where that underflows."""
        logs, floored = (
            transform(*self._chain, self._placing, self._tilts + 0j, floor)[0].real
            for floor in (0.0, 1e-250)
        )
        sound = np.abs(logs - floored) < 1e-9 * (1 + np.abs(logs))
        for outwards in (sound[len(_RUNGS) - 1 :], sound[len(_RUNGS) - 1 :: -1]):
            outwards[:] = np.logical_and.accumulate(outwards)
        return np.where(sound, logs, np.inf)

    def _window(self, time: float, question: int) -> tuple[_Window, float]:
        """The mildest tilt that is nearly as good as any, and Chernoff's bound on the answer.

        Preferring mild tilts lets many times share one series.
        """
        tilts, cumulants = self._tilts, self._cumulants
        allowed = (tilts >= 0, tilts <= 0, tilts == tilts)[question]
        bounds = np.where(allowed, cumulants - tilts * time, np.inf)
        rungs = np.flatnonzero(bounds < bounds.min() + 2)
        windows = [self._window_at(rung) for rung in rungs[np.abs(tilts[rungs]).argsort()]]
        shortest = min(window.length for window in windows)
        return next(window for window in windows if window.length <= 4 * shortest), bounds.min()

    def _window_at(self, rung: int) -> _Window:
        tilts, cumulants = self._tilts, self._cumulants
        with np.errstate(divide="ignore", invalid="ignore"):
            limits = (cumulants - cumulants[rung] - _LOG_OUTSIDE) / (tilts - tilts[rung])
        opens = limits[:rung].max(initial=self._support[0])
        closes = limits[rung + 1 :].min(initial=self._support[1])
        # Room on both sides keeps the corners at the two ends apart in a periodic series.
        margin = 0.1 * (closes - opens)
        return _Window(tilts[rung], cumulants[rung], opens - margin, 12 * margin)

    def _sum(
        self, window: _Window, time: float, question: int, panels: list[int]
    ) -> tuple[float, Floats]:
        """The series, and its errors: one for each octave's mesh, and then truncation's."""
        fine, coarse, coarsest = (
            np.concatenate([self._octave(window, k, n // fewer) for k, n in enumerate(panels)])
            for fewer in (1, 2, 4)
        )
        count = len(fine)
        z = window.tilt + 2j * np.pi * np.arange(count) / window.length
        at_time = np.exp(-1j * z.imag * (time - window.opens))
        if question == PDF:
            weights = at_time
        else:
            reach = window.opens + (question == SF) * window.length - time
            weights = np.empty(count, dtype=complex)
            weights[0] = abs(reach) * special.exprel(-window.tilt * reach)
            weights[1:] = np.sign(reach) * (at_time - np.exp(-window.tilt * reach))[1:] / z[1:]
        weights *= 2 / window.length
        weights[0] /= 2

        # Moduli, since a real part may pass through 0 just where the error is at its worst.
        kept, terms = taper(count), fine * weights
        truncation = 3 * abs(terms @ (kept - np.pad(taper(count // 2), (0, count // 2))))
        edges = np.append(0, _FIRST_TERMS * 2 ** np.arange(len(panels) - 1))
        steps = np.array([fine - coarse, (coarse - coarsest) / 4]) * weights * kept
        # Two meshes can agree by luck, so a third is asked too.
        meshes = np.abs(np.add.reduceat(steps, edges, axis=1)).max(axis=0)
        return float(terms.real @ kept), np.append(meshes, truncation)

    def _octave(self, window: _Window, octave: int, panels: int) -> Complexes:
        """Fourier coefficients of the tilted law, less its atoms and its single switches."""
        key = window.tilt, octave, panels
        if key not in self._octaves:
            last = _FIRST_TERMS * 2**octave
            z = window.tilt + 2j * np.pi * np.arange(octave and last // 2, last) / window.length
            logs, shares = transform(*self._chain, self._mesh(panels), z, 0.0)
            shift, (lives, log_masses) = window.log_norm + 1j * z.imag * window.opens, self._atoms
            with np.errstate(all="ignore"):
                atoms = np.exp(log_masses + z[:, None] * lives - shift[:, None]).sum(axis=1)
                self._octaves[key] = np.exp(logs - shift) * (1 - shares) - atoms
        return self._octaves[key]

    def _mesh(self, panels: int) -> Floats:
        if panels not in self._meshes:
            self._meshes[panels] = self._table.stages(panels)
        return self._meshes[panels]

    def _affordable(self, panels: list[int]) -> bool:
        terms = _FIRST_TERMS * 2.0 ** np.maximum(np.arange(len(panels)) - 1, 0)
        work = 4 * float(terms @ panels) * (20 + len(self._chain[1]) ** 2)
        return work <= _MAX_WORK and len(panels) <= _MAX_OCTAVES and max(panels) <= _MAX_PANELS
