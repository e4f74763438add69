"""Plots of predictive laws and of tails."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from scipy.special import ndtr, ndtri

from degbayes.errors import QuestionError, holding_back
from degbayes.extremes.tails import Tail
from degbayes.kernels.compiling import Floats
from degbayes.prediction.laws.predictive import Predictive
from degbayes.report.axes import GREY, axes_or_new, draw_band, finish

_EDGE = 1e-12
#: On each paper, one family of laws is a straight line against log time.
_PAPERS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "probability": (lambda p: ndtri(np.clip(p, _EDGE, 1 - _EDGE)), ndtr),
    "weibull": (
        lambda p: np.log(-np.log1p(-np.clip(p, _EDGE, 1 - _EDGE))),
        lambda y: -np.expm1(-np.exp(np.minimum(y, 10))),
    ),
}
_TICKS = (1e-4, 1e-3, 0.01, 0.1, 0.5, 0.9, 0.99)
_POINTS, _MARKERS = 60, 300


def plot_cdf(
    law: Predictive[Any],
    captions: tuple[str, str, str],
    interval: float,
    scale: str,
    ax: Axes | None,
) -> Axes:
    """A distribution function with its band. The captions are the title and the axes' labels."""
    if scale != "plain" and scale not in _PAPERS:
        raise QuestionError(f"scale must be plain, {' or '.join(_PAPERS)}, not {scale!r}.")
    ax, marks = axes_or_new(ax), law.landmarks()
    low, high = (marks[0], marks[-1]) if len(marks) > 1 else (marks[0] - 1, marks[0] + 1)
    if scale != "plain":
        rarest = law.rough_quantiles(_TICKS[0])[0]
        low = rarest if 0 < rarest < low else max(low, 1e-3 * high)
    decades = low > 0 and (high > 30 * low or scale != "plain")
    x = (np.geomspace if decades else np.linspace)(low, high, _POINTS)
    with holding_back():
        draw_band(ax, x, law.cdf_band(x, interval), interval)
    ax.set(xscale="log" if decades else "linear", xlim=(x[0], x[-1]), ylim=(0, 1))
    if scale != "plain":
        ax.set_yscale("function", functions=_PAPERS[scale])
        ax.set_ylim(_TICKS[0], 0.995)
        ax.set_yticks(_TICKS, [f"{p:g}" for p in _TICKS])
        ax.yaxis.set_minor_locator(NullLocator())
    return finish(ax, *captions, law.cautions, "upper left" if scale == "plain" else "lower right")


def plot_tail(tail: Tail, down_to: float, interval: float, ax: Axes | None) -> Axes:
    """A fitted tail with its band, beside the sample's own."""
    ax, (levels, shares, label) = axes_or_new(ax), tail.observed
    levels, shares = levels[shares > 0], shares[shares > 0]
    wanted = np.geomspace(min(shares[0], 0.5), shares[-1], _MARKERS)
    shown = np.unique(np.searchsorted(-shares, -wanted).clip(max=len(shares) - 1))
    ax.plot(levels[shown], shares[shown], ".", color="black", ms=4, label="observed", zorder=3)
    with holding_back():
        last = tail.exceedance_level([min(down_to, shares[-1])], interval).levels[0]
        x = np.linspace(levels[shown[0]], max(last, levels[-1]), _POINTS)
        found = tail.exceedance(x[np.isfinite(x)], interval)
    if np.isnan(found.log_upper).all():
        ax.plot(found.levels, found.probability, label="fitted, with no interval")
    else:
        band = found.probability, found.lower.clip(1e-300), found.upper
        draw_band(ax, found.levels, band, interval, "fitted")
    bottom = min(down_to, shares[-1]) / 3
    ax.axhspan(bottom, shares[-1], color=GREY, alpha=0.12, lw=0, label="beyond the data")
    ax.set(yscale="log", ylim=(bottom, 1))
    return finish(ax, "The tail", label, "probability of exceeding", tail.cautions, "upper right")


def plot_life_against_stress(
    values: Floats,
    lives: Floats,
    tested: Floats,
    captions: tuple[str, str, str],
    interval: float,
    doubted: object,
    ax: Axes | None,
) -> Axes:
    """The median life, and the range that holds a share ``interval`` of lives, at some stresses."""
    ax, (lower, median, upper) = axes_or_new(ax), np.where(np.isfinite(lives), lives, np.nan).T
    [line] = ax.plot(values, median, label="median life")
    words = f"{100 * interval:g}% of lives"
    ax.fill_between(values, lower, upper, color=line.get_color(), alpha=0.22, lw=0, label=words)
    if len(tested):
        ax.axvspan(tested.min(), tested.max(), color=GREY, alpha=0.1, lw=0, label="tested range")
        marks = np.unique(tested)[:50]
        ax.plot(marks, 0 * marks + 0.02, "k^", ms=5, transform=ax.get_xaxis_transform())
    ax.set_yscale("log")
    return finish(ax, *captions, doubted)
