"""Geometry factors ``Y`` in the stress intensity range ``dK = dS Y(a) sqrt(pi a)``."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Array, Namespace

type Table = tuple[tuple[float, float], ...]

# The factors are infinite at the edge itself.
_SHORT_OF_EDGE = 1 - 1e-12


class Geometry(NamedTuple):
    """A specimen of some ``kind``, with its ``width`` or its ``table`` of lengths and factors."""

    kind: str
    width: float = math.nan
    table: Table = ()

    @property
    def shortest(self) -> float:
        """The shortest crack for which the factor holds."""
        if self.table:
            return self.table[0][0]
        return 0.2 * self.width if self.kind == "compact-tension" else 0.0

    @property
    def longest(self) -> float:
        """The length at which the crack reaches the specimen's edge, or the table ends."""
        if self.table:
            return self.table[-1][0]
        return self.width / 2 if self.kind == "centre" else self.width

    def refuse(self, length: float) -> str | None:
        """Why a crack cannot have this length, as the end of a sentence that gives it."""
        low, high = self.shortest, self.longest
        if self.table and not low <= length <= high:
            return f"outside law.table, which covers {low:g} to {high:g}. Extend the table"
        if not self.table and length >= high:
            half = " (the level is half the crack's length)" * (self.kind == "centre")
            return f"at or past the specimen's edge, {high:g}{half}. Check law.width and its units"
        if length < low * _SHORT_OF_EDGE:
            return (
                f"below {low:g}, where the compact-tension formula ends. Measure the crack from "
                "the load line, and check law.width"
            )
        return None

    def log_factor(self, xp: Namespace, length: Array) -> Array:
        """Return ``log Y``."""
        if self.table:
            return _interpolate(xp, xp.log(length), *_cubics(self.table))
        share = xp.minimum(length / self.longest, _SHORT_OF_EDGE)
        angle = math.pi / 2 * share
        if self.kind == "centre":
            return -0.5 * xp.log(xp.cos(angle))
        if self.kind == "edge":
            bracket = 0.752 + 2.02 * share + 0.37 * (1 - xp.sin(angle)) ** 3
            return 0.5 * xp.log(xp.tan(angle) / angle) + xp.log(bracket / xp.cos(angle))
        quartic = 0.886 + share * (4.64 + share * (-13.32 + share * (14.72 - 5.6 * share)))
        return xp.log((2 + share) * quartic / xp.sqrt(math.pi * share * (1 - share) ** 3))


@lru_cache(maxsize=16)
def _cubics(table: Table) -> tuple[Floats, Floats]:
    from scipy.interpolate import PchipInterpolator

    curve = PchipInterpolator(*np.log(table).T)
    return curve.x, curve.c


def _interpolate(xp: Namespace, x: Array, knots: Floats, cubics: Floats) -> Array:
    """Evaluate piecewise cubics, holding the end values beyond the knots."""
    x = xp.clip(x, knots[0], knots[-1])
    edges, rows = (a if xp is np else xp.as_tensor(a) for a in (knots, cubics))
    piece = xp.searchsorted(edges[1:], x.ravel()).reshape(x.shape)
    along, value = x - edges[piece], 0.0
    for row in range(4):
        value = value * along + rows[row][piece]
    return value
