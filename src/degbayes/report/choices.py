"""Plots that compare models, or policies."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from degbayes.kernels.compiling import Floats
from degbayes.prediction.laws.predictive import Band
from degbayes.report.axes import BLUE, GREY, RED, axes_or_new, draw_band, finish, name

#: The cost curve is shown where it is below this many times its least.
_DEAREST = 3.0


def plot_ranking(table: pd.DataFrame, doubted: object, ax: Axes | None) -> Axes:
    """How far each model is behind the best, with two standard errors of that gap."""
    ax, rows, behind = axes_or_new(ax), np.arange(len(table)), -table["behind"].to_numpy()
    reach = 2 * table["behind_se"].to_numpy()
    ax.axvline(0, color=GREY, lw=1)
    ax.hlines(rows, behind - reach, behind + reach, color=BLUE, lw=4, alpha=0.4, label="2 se")
    ax.plot(behind, rows, "o", color=BLUE, ms=5)
    labels = [f"{name(str(model))} ({weight:.2f})" for model, weight in table["weight"].items()]
    ax.set_yticks(rows, labels, fontsize="small")
    ax.set_ylim(len(table) - 0.3, -0.7)
    xlabel = "log score of left-out units (elpd), less the best model's"
    return finish(ax, "Ranking", xlabel, "model (weight)", doubted, "upper left")


def plot_cost(
    x: Floats,
    curve: Band,
    best: tuple[float, float],
    captions: tuple[str, str, str],
    interval: float,
    doubted: object,
    ax: Axes | None,
) -> Axes:
    """A cost rate with its band, and its least point if that is at a finite ``x``."""
    ax, least = axes_or_new(ax), curve.mean.min()
    centre = best[0] if np.isfinite(best[0]) else x[np.argmax(curve.mean < 1.05 * least)]
    shown = (x > centre / 6) & (x < 4 * centre)
    draw_band(ax, x[shown], [part[shown] for part in curve], interval)
    if np.isfinite(best[0]):
        ax.plot(*best, "o", color=RED, label=f"cheapest, at {float(f'{best[0]:.3g}'):,.10g}")
    else:
        ax.plot([], [], " ", label="cheapest to run to failure")
    ax.set(xlim=(0, None), ylim=(0, min(_DEAREST * least, 1.05 * curve.upper[shown].max())))
    return finish(ax, *captions, doubted, "lower right")
