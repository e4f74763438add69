"""A user's rate function, checked and tabulated as the time that each state takes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from degbayes.deterministic.chain import Chain, as_array
from degbayes.errors import ComputationError, ModelError
from degbayes.kernels.compiling import Floats

#: ``rate(level, state)``, or one ``rate(level)`` for each state.
type Rate = Callable[[float, int], float] | Sequence[Callable[[float], float]]
#: The time per unit of level, indexed by row and by the level asked about.
type Slowness = Callable[[Floats], Floats]

_NODES = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 11))
_CELLS = np.linspace(-1, 1, 129)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1)).T
_TO_INTEGRALS = legendre.legval(_CELLS, legendre.legint(np.eye(len(_NODES)), lbnd=-1))
_FIRST_PANELS, _MAX_PANELS = 64, 4000
_NARROWEST = 1e-13


def check_ends(start: float, threshold: float) -> tuple[float, float]:
    """Return the two levels as numbers, the threshold being the higher."""
    low, high = float(as_array(start, "start", ())), float(as_array(threshold, "threshold", ()))
    if not low < high:
        raise ModelError(
            f"The threshold ({high:g}) must be above the start ({low:g}). For a level that "
            "falls, change its sign."
        )
    return low, high


def rates_of(rate: Rate, chain: Chain) -> Callable[[Floats], Floats]:
    """Turn the user's function into one that gives finite rates, by state and level."""
    if not callable(rate) and not (
        isinstance(rate, Sequence) and len(rate) == chain.size and all(map(callable, rate))
    ):
        raise ModelError(
            f"rate must be a function of the level and the state, or a list of {chain.size} "
            f"functions of the level, not {rate!r}."
        )

    def one(level: float, state: int) -> float:
        try:
            value = float(rate(level, state) if callable(rate) else rate[state](level))
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise ModelError(
                f"The rate of state {state} gave no number at level {level:g}: {error}."
            ) from error
        if not math.isfinite(value):
            raise ModelError(
                f"The rate of state {state} is {value} at level {level:g}, and must be finite "
                "from the start to the threshold. If it blows up, lower the threshold a little."
            )
        return value

    return lambda levels: np.array(
        [[one(z, i) for z in levels.tolist()] for i in chain.labels.tolist()]
    )


def slowness_of(rates: Callable[[Floats], Floats], names: Sequence[str]) -> Slowness:
    """Invert rates, which must be above 0. ``names`` says whose each row is."""

    def slowness(levels: Floats) -> Floats:
        values = rates(levels)
        if (stalled := values < 1e-300).any():
            row, at = np.argwhere(stalled)[0]
            raise ModelError(
                f"The rate of {names[row]} is {values[row, at]:g} at level {levels[at]:g}, and "
                "must be above 0 from the start to the threshold: a level that rests or falls is "
                "not covered."
            )
        return 1 / values

    return slowness


@dataclass(frozen=True, eq=False)
class Timetable:
    """``clocks[i, k]`` is the time that row ``i`` of the rates takes to reach ``levels[k]``.

    The entries are good to about 1e-10 of the whole, and lines between them to about 1e-7.
    """

    levels: Floats
    clocks: Floats

    @classmethod
    def of(cls, slowness: Slowness, start: float, threshold: float) -> Self:
        """Integrate by polynomials, on panels that are halved until each fits."""
        edges = np.linspace(start, threshold, _FIRST_PANELS + 1)
        pending = np.column_stack([edges[:-1], edges[1:]])
        done: list[tuple[Floats, Floats]] = []
        banked: Floats | float = 0.0
        while len(pending):
            values = slowness(_spread(pending, _NODES).ravel())
            series = values.reshape(len(values), len(pending), -1) @ _TO_SERIES
            parts = np.abs(series) * np.diff(pending)
            parts /= (banked + parts[..., 0].sum(axis=1))[:, None, None]
            fits = (parts[..., -2:].max(axis=(0, 2)) < 1e-11) & (parts[..., 1].max(axis=0) < 1e-3)
            narrow = np.diff(pending)[:, 0] < _NARROWEST * np.abs(pending).max(axis=1)
            fits |= narrow & (parts.max(axis=(0, 2)) < 1e-8)
            if (narrow & ~fits).any() or len(done) + len(pending) > _MAX_PANELS:
                raise ComputationError(
                    "The time to cross the levels near "
                    f"{pending[(~fits * (1 + narrow)).argmax(), 0]:g} cannot be integrated. "
                    "A rate may fall to 0 there, or be too rough."
                )
            times = np.diff(series[:, fits] @ _TO_INTEGRALS) * np.diff(pending[fits]) / 2
            done += list(zip(_spread(pending[fits], _CELLS[1:]), times.swapaxes(0, 1), strict=True))
            banked = banked + times.sum(axis=(1, 2))
            halves = _spread(pending[~fits], np.array([-1.0, 0, 0, 1]))
            pending = halves.reshape(-1, 2)

        done.sort(key=lambda panel: panel[0][0])
        levels = np.concatenate([[start], *(ends for ends, _ in done)])
        clocks = np.maximum(np.hstack([times for _, times in done]), 0).cumsum(axis=1)
        clocks = np.pad(clocks, ((0, 0), (1, 0)))
        for i, clock in enumerate(clocks):
            # Rates that differ by rounding alone share one atom.
            clocks[i] = clocks[(np.abs(clocks - clock).max(axis=1) < 1e-13 * clock[-1]).argmax()]
        return cls(levels, clocks)

    def stages(self, panels: int) -> Floats:
        """Two stages of constant rates for each of about ``panels`` stretches of level.

        The two match the mean and the slope of every state's slowness in their stretch, which is
        the commutator-free Magnus rule of order 4. Stretches are short where the ratios between
        the rates change fast.
        """
        cells = np.diff(self.clocks) / self.clocks[:, -1:]
        lengths = cells.mean(axis=0) + 1e-300
        turning = np.abs(np.gradient(np.log(cells / lengths + 1e-9), axis=1)).max(axis=0)
        turning *= lengths > 1e-13
        need = np.cumsum(lengths + turning / (1 + turning.sum()))
        inner = np.searchsorted(need, need[-1] * np.arange(1, panels) / panels)
        starts = np.unique(np.append(0, inner))

        middles, widths = lengths.cumsum() - lengths / 2, np.add.reduceat(lengths, starts)
        owner = np.searchsorted(starts, np.arange(len(lengths)), side="right") - 1
        offsets = (middles - (widths.cumsum() - widths / 2)[owner]) / widths[owner]
        half = np.add.reduceat(np.diff(self.clocks), starts, axis=1) / 2
        skew = 2 * np.add.reduceat(np.diff(self.clocks) * offsets, starts, axis=1)
        skew = np.clip(skew, -0.99 * half, 0.99 * half)
        return np.stack([(half - skew).T, (half + skew).T], axis=1).reshape(-1, len(half))


def _spread(panels: Floats, places: Floats) -> Floats:
    """Map places in [-1, 1] into each panel, hitting its ends exactly."""
    low, high = panels[:, :1], panels[:, 1:]
    return np.clip(low * ((1 - places) / 2) + high * ((1 + places) / 2), low, high)
