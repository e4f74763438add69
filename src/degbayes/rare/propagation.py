"""Kernel propagation: carry the surviving paths of a Markov process forward, with no sampling.

The mass that passes the level at each step is added up, so nothing is taken from 1.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from degbayes.errors import ComputationError, ModelError
from degbayes.kernels.compiling import Floats
from degbayes.prediction.numerics import slices
from degbayes.rare.batches import Normals, generator
from degbayes.rare.checks import Law
from degbayes.rare.estimator import Estimator
from degbayes.rare.markov import Markov
from degbayes.rare.results import Figure

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_TOLERANCE = 1e-8
_ROUGH_TOLERANCE = 0.05
_SMALLEST = 1e-280
_MOST_NODES = 4096
_MOST_WORK = 2e10  # multiplications in one pass
_ROWS = 128
_TOO_FINE = "its steps are too small beside the range that the signal covers"


class _Mesh(NamedTuple):
    """Nodes with quadrature weights, or, with no weights, the middles of cells."""

    edges: Floats
    nodes: Floats
    weights: Floats | None

    def masses(self, law: Law, centres: Floats, scales: Floats) -> Floats:
        """The share that goes to each node, in a step with each centre and scale."""
        centres, scales = centres[:, None], scales[:, None]
        if self.weights is not None:
            return law.pdf((self.nodes - centres) / scales) * self.weights / scales
        edges = (self.edges - centres) / scales
        below, above = law.cdf(edges), law.sf(edges)
        return np.where(below[:, 1:] < 0.5, np.diff(below), -np.diff(above))


class _Totals(NamedTuple):
    """The mass that passed the level, that strayed off the mesh, and that the rule made or lost."""

    passed: float
    strayed: float
    defect: float


class _Passage:
    """The chance that the plain signal leaves the range from ``low`` to ``high``."""

    def __init__(self, process: Markov, low: float, high: float) -> None:
        self._process, self._allowed = process, (low, high)
        self._transition = process.transition

    def cover(self, visited: Floats) -> None:
        """Lay the meshes over the allowed part of the range of some values."""
        low, high = np.clip(visited[[0, -1]], *self._allowed)
        points = np.union1d(np.linspace(low, high, 1025), visited.clip(low, high))
        sd = np.ptp(self._transition.noise.ppf([0.01, 0.99])) / 4.65
        density = 1 / (sd * self._transition.at((points[1:] + points[:-1]) / 2)[1])
        # Distance is measured in the sd of one step, which may vary from place to place.
        self._ruler = np.append(0.0, (np.diff(points) * density).cumsum()), points
        self.length = float(self._ruler[0][-1])

    def fits(self, nodes: float) -> bool:
        """Whether so many nodes are within the limits of memory and time."""
        return nodes <= _MOST_NODES and nodes**2 * self._process.steps <= _MOST_WORK

    def by_cells(self, cells: int) -> _Totals:
        """Move the mass of each cell from its middle: slow to converge, but good for any law."""
        edges = self._edges(cells)
        return self._carry(_Mesh(edges, (edges[1:] + edges[:-1]) / 2, None))

    def by_quadrature(self, panels: int) -> _Totals:
        """Use Gauss and Legendre's rule, which converges quickly if the densities are smooth."""
        edges = self._edges(panels)
        halves = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + halves * (1 + _NODES)
        return self._carry(_Mesh(edges, nodes.ravel(), (halves * _WEIGHTS).ravel()))

    def _edges(self, parts: int) -> Floats:
        return np.interp(np.linspace(0, self.length, parts + 1), *self._ruler)

    def _step(self, mesh: _Mesh, law: Law, centres: Floats, scales: Floats) -> Floats:
        """For each step, a row of what goes to each node, past the level, and off the mesh."""

        def outside(low: float, high: float) -> Floats:
            return np.array([law.cdf((low - centres) / scales), law.sf((high - centres) / scales)])

        passing, leaving = outside(*self._allowed), outside(mesh.edges[0], mesh.edges[-1])
        rows = np.empty((len(centres), len(mesh.nodes) + 2))
        for part in slices(len(rows), _ROWS):
            rows[part, :-2] = mesh.masses(law, centres[part], scales[part])
        rows[:, -2], rows[:, -1] = passing.sum(axis=0), (leaving - passing).sum(axis=0)
        return rows

    def _carry(self, mesh: _Mesh) -> _Totals:
        transition, steps = self._transition, self._process.steps
        with np.errstate(all="ignore"):
            matrix = self._step(mesh, transition.noise, *transition.at(mesh.nodes))
            if self._process.starts:
                mass = self._step(mesh, transition.start, np.zeros(1), np.ones(1))[0]
            else:
                first = transition.at(np.array([transition.start]))
                mass, steps = self._step(mesh, transition.noise, *first)[0], steps - 1
            gone = mass[-2:].copy()
            for _ in range(steps):
                mass = mass[:-2] @ matrix
                gone += mass[-2:]
            return _Totals(gone[0], gone[1], abs(mass[:-2].sum() + gone.sum() - 1))


def _solve(process: Markov, reaches: list[Floats], peak: float) -> Figure:
    """Widen the mesh until what strays off it cannot matter, and then refine it."""
    signs, start = process.view.signs, process.transition.start
    low, high = -peak if -1 in signs else -math.inf, peak if 1 in signs else math.inf
    if low >= high or not (process.starts or low <= start <= high):
        return Figure.around(0.0, 0.0)
    passage = _Passage(process, low, high)
    for visited in reaches:
        passage.cover(visited)
        if not passage.fits(cells := math.ceil(max(passage.length, 32))):
            raise ComputationError(_TOO_FINE)
        rough = passage.by_cells(cells)
        if rough.strayed <= 0.1 * _TOLERANCE * rough.passed:
            break
    if not rough.passed > _SMALLEST:
        raise ComputationError("a level is out of its reach, and may be out of the signal's")
    passed, error = _smooth(passage) or _rough(passage)
    if not error < _ROUGH_TOLERANCE:
        raise ComputationError("its quadrature did not settle")
    return Figure.around(math.log(passed), error)


def _smooth(passage: _Passage) -> tuple[float, float] | None:
    """The probability and its relative error, if quadrature converges."""
    counts = [math.ceil(max(passage.length / 7, 4) * 1.4**k) for k in range(5)]
    found = (passage.by_quadrature(each) for each in counts if passage.fits(each * len(_NODES)))
    for coarse, fine in pairwise(found):
        if not (fine.defect < 1e-3 and fine.passed > _SMALLEST):
            break
        if (error := abs(coarse.passed / fine.passed - 1) + fine.defect) < _TOLERANCE:
            return fine.passed, max(error + fine.strayed / fine.passed, 1e-12)
    return None


def _rough(passage: _Passage) -> tuple[float, float]:
    """The same from cells, with an error that holds for first-order convergence or better."""
    finest = max(each for each in (1, 512, 1024, 2048) if passage.fits(each))
    if finest < 8 * passage.length:
        raise ComputationError(_TOO_FINE)
    coarse, middle, fine = (passage.by_cells(finest // each) for each in (4, 2, 1))
    change = max(abs(coarse.passed - middle.passed) / 2, 2 * abs(middle.passed - fine.passed))
    return fine.passed, max((change + fine.strayed) / max(fine.passed, _SMALLEST), 1e-12)


class KernelPropagation(Estimator[Markov]):
    """Good to about 1e-8 where the law of a step is smooth."""

    name = "kernel propagation"
    needs = "a scalar Markov process"
    kind = Markov
    tolerance = 1e-7

    def figures(self, peaks: Floats) -> list[Figure]:
        task: Callable[[float], Figure] = partial(_solve, self.process, self._reaches)
        try:
            return list(self.settings.executor.map(task, peaks))
        except ComputationError as reason:
            raise ComputationError(f"Kernel propagation cannot serve here: {reason}.") from None

    @cached_property
    def _reaches(self) -> list[Floats]:
        """Ever wider sets of values, from paths with their noise enlarged.

        Unlike a range drawn round the usual values, these hold none that the signal cannot take.
        """
        if self.process.steps * 32**2 > _MOST_WORK / 100:
            raise ComputationError("Kernel propagation cannot serve here: the steps are too many.")
        noise, reaches = Normals(generator(0))(64, self.process.inputs), list[Floats]()
        for gain in (1, 2, 3, 4, 6, 8, 12):
            try:
                with np.errstate(all="ignore"):
                    paths = self.process.trace((gain * noise).clip(-37, 37))
            except (ModelError, ComputationError):
                if not reaches:
                    raise
                break
            if not np.isfinite(paths).all():
                break
            reaches.append(
                np.sort(paths, axis=None)[np.linspace(0, paths.size - 1, 513, dtype=int)]
            )
        return reaches
