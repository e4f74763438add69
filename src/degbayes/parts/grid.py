"""The cells into which a forecast cuts the level or the clock time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from degbayes.kernels.compiling import Floats

_MAX_FITTED_CELLS = 500
_EXTENSION = 600
_GROWTH, _MOST_OF_LEVEL = 0.02, 0.05


@dataclass(frozen=True, eq=False)
class Grid:
    """Increasing ``edges``, extended on both sides.

    Past an end, cells are as wide as the end cell, or as 2% of their distance from that end if
    that is more. If levels must be ``positive``, a new cell is also at most 5% of its level. After
    600 such cells, the rest is one.
    """

    edges: Floats
    positive: bool = False

    @classmethod
    def through(cls, levels: Floats, positive: bool) -> "Grid":
        """The cells between the levels of one record; of very many, several make one cell."""
        edges = np.unique(levels)
        stride = -(-(len(edges) - 1) // _MAX_FITTED_CELLS)
        return cls(np.append(edges[:-1:stride], edges[-1]), positive)

    @cached_property
    def _extended(self) -> Floats:
        sides = []
        for end, inner in (self.edges[:2], self.edges[:-3:-1]):
            side, at = [], float(end)
            for _ in range(_EXTENSION):
                width = max(abs(end - inner), _GROWTH * abs(at - end))
                width = min(width, _MOST_OF_LEVEL * at) if self.positive else width
                side.append(at := at + (width if end > inner else -width))
            sides.append(side)
        return np.concatenate([sides[0][::-1], self.edges, sides[1]])

    def cut(self, start: float, end: float) -> Floats:
        """The edges from ``start`` to ``end``, in that order; the end cells may be partial."""
        edges, (low, high) = self._extended, sorted((start, end))
        slack = 1e-9 * (high - low)
        inside = edges[(edges > low + slack) & (edges < high - slack)]
        return np.concatenate([[start], inside if start < end else inside[::-1], [end]])

    def covering(self, end: float) -> Floats:
        """The edges from 0 to the first at or past ``end``."""
        edges = self._extended[self._extended >= 0]
        stop = int(np.searchsorted(edges, end)) + 1
        return edges[:stop] if stop <= len(edges) else np.append(edges, end)

    def farthest(self, sign: int) -> float:
        """The last edge in a direction."""
        return float(self._extended[-1 if sign > 0 else 0])
