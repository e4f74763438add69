"""A diffusion as a sequence of ever finer ladders."""

from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.diffusions.ladder import OPEN
from degbayes.prediction.diffusions.chart import Chart
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.survey import Survey, cells, log_exprel

# The coarsest ladder leaves out what matters less than exp(-_DEPTH); each finer one squares that.
_DEPTH = 12.0
_CELL, _MOST_CELLS = 0.4, 200


class Ladders(NamedTuple):
    """One ladder for each draw, and the rung of each start, as the kernels take them."""

    widths: Floats
    tilts: Floats
    floors: Floats
    discrete: bool
    rungs: Integers


class Mesh:
    """Cells between far behind the starts and the threshold, which all the draws share.

    Each refinement halves every cell and reaches further back, so that comparing two of them
    shows both kinds of error.

    Attributes
    ----------
    endless : ndarray of bool
        The draws whose level can wander off behind the start, so that their mean life is infinite.
    remote : ndarray of bool
        Those for which the rear of the domain is infinitely far away, in units of the noise.
    order : ndarray of int
        For each start, its position among the rungs.
    """

    exact = False

    def __init__(self, motion: Motion, starts: Floats, threshold: float) -> None:
        side = float(np.sign(threshold - starts[0]))
        hindmost = side * (side * starts).min()
        self._motion = motion
        self._chart = Chart(motion.equation.domain, hindmost, abs(threshold - hindmost), side)
        places, self.order = np.unique(self._chart.place(starts), return_inverse=True)
        top = float(self._chart.place(threshold))
        survey = Survey.of(motion, self._chart, places[0], top)
        self.endless, self.remote = self._rear(motion, survey.edges[0])
        depths = survey.depths(self._rear(motion.typical(), survey.edges[0])[0])
        self._edges = _spread(survey, depths[1], np.r_[survey.edges[0], places, top])
        self._rungs = np.searchsorted(self._edges, places)
        self._depths = [np.interp(self._edges, survey.edges, depth) for depth in depths]

    def __len__(self) -> int:
        return len(self._motion)

    def size(self, refinement: int, lasting: bool) -> int:
        """How many cells a ladder has."""
        return (len(self._edges) - 1 - self._cut(refinement, lasting)) << refinement

    def ladders(self, refinement: int, lasting: bool, draws: slice) -> Ladders:
        """The ladders of some draws; ``lasting`` if they must hold until the end of time."""
        cut, motion = self._cut(refinement, lasting), self._motion.take(draws)
        coarse = np.arange(len(self._edges) - cut)
        fine = np.arange((coarse[-1] << refinement) + 1) / 2**refinement
        edges = np.interp(fine, coarse, self._edges[cut:])
        floors = np.where(
            (self.endless | self.remote)[draws], OPEN, self._beyond(motion, edges[0])[0]
        )
        rungs = (self._rungs - cut) << refinement
        return Ladders(*cells(motion, self._chart, edges), floors, False, rungs)

    def _cut(self, refinement: int, lasting: bool) -> int:
        """The lowest edge in use. Where none is deep enough it wavers, to show what that costs."""
        deep = np.flatnonzero(self._depths[lasting][: self._rungs[0]] >= _DEPTH * 2**refinement)
        return min(max(int(deep.max(initial=0)), refinement % 2), self._rungs[0] - 1)

    def _beyond(self, motion: Motion, place: float) -> tuple[Floats, Floats, Floats]:
        """The mass behind a place, if it thins out geometrically as in the next two cells.

        Also, the logs of the first cell's mass and width over the second's.
        """
        widths, tilts = cells(motion, self._chart, place + np.array([0.0, 0.02, 0.04]))
        masses = np.log(widths) + log_exprel(np.array([-2.0, 2.0]) * tilts)
        thinning = masses[:, 0] - masses[:, 1]
        with np.errstate(all="ignore"):
            floors = widths[:, 0] * np.exp(log_exprel(2 * tilts[:, 0]) - log_exprel(-thinning))
            floors /= -thinning
        return (
            np.where((thinning < 0) & (floors < np.inf), floors, 0.0),
            thinning,
            np.log(widths[:, 0] / widths[:, 1]),
        )

    def _rear(self, motion: Motion, place: float) -> tuple[np.ndarray, np.ndarray]:
        _, thinning, narrowing = self._beyond(motion, place)
        return thinning > -1e-7, narrowing > -1e-7


def _spread(survey: Survey, depth: Floats, marks: Floats) -> Floats:
    """Edges that include the marks, and between which the drift changes about equally."""
    widths, drifts, lengths = survey.widths, survey.tilts / survey.widths, np.diff(survey.edges)
    # A mere rounding error in a huge drift is no change.
    change = np.maximum(np.abs(np.gradient(drifts, axis=1)) - 1e-9 * np.abs(drifts), 0)
    bends = np.sqrt(change * widths)
    # Against a strong drift, only a thin layer below the threshold decides the law.
    left = np.cumsum(widths[:, ::-1], axis=1)[:, ::-1]
    layer = np.where(
        drifts[:, -1:] < 0, widths / (left + 1 / np.abs(drifts[:, -1:]).clip(1e-300)), 0
    )
    # With the drift, its relative change is what counts.
    bends = np.where(drifts > 0, np.minimum(bends, 4 * change / drifts.clip(1e-300)), bends)
    need = (bends + 0.5 * layer).max(axis=0) / (1 + depth[1:] / 3) + lengths / (1 + depth[1:])
    need = np.minimum(need, 3) - 0.7 * np.diff(np.log(np.clip(depth, 1, 1e6)))
    need[survey.start :] += _CELL * lengths[survey.start :] / lengths[survey.start :].sum()
    total = np.r_[0, np.cumsum(need)]
    reached, cell = np.interp(marks, survey.edges, total), max(_CELL, total[-1] / _MOST_CELLS)
    counts = np.ceil(np.diff(reached) / cell).astype(int)
    inner = [np.linspace(reached[k], reached[k + 1], n + 1)[1:-1] for k, n in enumerate(counts)]
    return np.union1d(marks, np.interp(np.concatenate(inner), total, survey.edges))
