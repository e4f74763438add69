"""What is watched of a signal: itself, its negative or its size, through a monotone function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.rare.curves import apply

_NOT_MONOTONE = (
    "A transform must keep rising, or keep falling, over all the values that the signal takes; "
    "after abs() it must rise. Use abs(process) for |X|, and a Simulator for anything else."
)


@dataclass(frozen=True)
class View:
    """The maximum is a rising function of the *peak*: the largest of ``sign * X`` over the signs.

    Estimators work with peaks alone, so a transform costs them no accuracy.
    """

    signs: tuple[float, ...] = (1.0,)
    functions: tuple[Callable[..., Any], ...] = ()
    span: tuple[float, float] = (0.0, 1.0)

    def peaks(self, lows: Floats, highs: Floats) -> Floats:
        """The peaks of paths with these extremes."""
        if len(self.signs) == 2:
            return np.maximum(highs, -lows)
        return highs if self.signs[0] > 0 else -lows

    def shown(self, peaks: Floats) -> Floats:
        """The maxima that go with some peaks."""
        values = peaks * self.signs[0]
        for function in self.functions:
            values = apply(function, values)
        return values

    def absolute(self) -> Self:
        """The view of the signal's size."""
        if self.functions:
            raise ModelError("Take abs(process) before any other transform, and not after it.")
        return replace(self, signs=(1.0, -1.0))

    def through(self, function: Callable[..., Any], low: float, high: float) -> Self:
        """The view through one more function, of a signal that is usually from low to high."""
        if not callable(function):
            raise ModelError(f"A transform must be a function, not {function!r}.")
        if len(self.signs) == 2:
            low, high = max(low, -high, 0.0), max(high, -low)
        elif self.signs[0] < 0:
            low, high = -high, -low
        view = replace(self, functions=(*self.functions, function), span=(low, high))
        values = view.shown(np.linspace(low, high, 257))
        if not np.isnan(values).any() and values[0] != values[-1]:
            if (values[1:] >= values[:-1]).all():
                return view
            if (values[1:] <= values[:-1]).all() and len(self.signs) == 1:
                return replace(view, signs=(-self.signs[0],), span=(-high, -low))
        raise ModelError(_NOT_MONOTONE)

    def peak_at(self, level: float) -> float:
        """The peak beyond which the maximum is above a level; infinite if it never or always is."""
        peak = self._invert(level) if self.functions else level
        return -np.inf if len(self.signs) == 2 and peak < 0 else peak

    def _invert(self, level: float) -> float:
        def at(peak: float) -> float:
            try:
                return float(self.shown(np.array([peak]))[0])
            except OverflowError:
                return np.inf
            except ValueError:
                return np.nan

        near, stride = self.span[1], (self.span[1] - self.span[0]) / 4
        if above := at(near) > level:
            stride = -stride
        floor = 0.0 if len(self.signs) == 2 else -np.inf
        while (at(far := max(near + stride, floor)) > level) == above:
            if abs(stride) > 1e300 or far == floor:
                return np.copysign(np.inf, stride)
            if (at(far) - at(near)) * np.sign(stride) < -1e-12 * abs(at(near)):
                raise ModelError(_NOT_MONOTONE)
            near, stride = far, 2 * stride
        while (middle := (near + far) / 2) not in (near, far):
            near, far = (middle, far) if (at(middle) > level) == above else (near, middle)
        # The other side of the signal's range is as likely, and must not pass the level too.
        centre, width = np.mean(self.span), np.ptp(self.span)
        behind = np.linspace(centre, centre - max(1.5 * (near - centre), width), 65).clip(floor)
        if not above and any(at(peak) > level for peak in behind):
            raise ModelError(_NOT_MONOTONE)
        return min(near, far)
