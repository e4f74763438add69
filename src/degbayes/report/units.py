"""Plots of units: their paths, their remaining lives and their hidden states."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from degbayes.data import Columns, Inspections
from degbayes.errors import holding_back
from degbayes.prediction.laws.life import LifeLaw
from degbayes.report import axes as style
from degbayes.report.axes import BLUE, GREY, RED, axes_or_new, finish, name

_MOST_RECORDS, _MOST_ROWS, _PATHS, _AGES = 300, 30, 600, 40
_FANS = (BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY)
#: A fan stops at this many times the longest record, so that the records stay in view.
_FURTHEST = 6.0
_WIDE = 10.0


def plot_paths(
    data: Inspections, lives: Mapping[str, LifeLaw], interval: float, ax: Axes | None
) -> Axes:
    """The records, the threshold, and a fan for the future of each unit in ``lives``."""
    ax, rng = axes_or_new(ax), np.random.default_rng(0)
    records = np.split(np.column_stack([data.time, data.level]), data.offsets[1:-1])
    shown = records[:: -(-len(records) // _MOST_RECORDS)]
    ax.add_collection(
        LineCollection(shown, colors=GREY, linewidths=0.7, alpha=0.6, label="records")
    )
    limits = sorted({life.threshold for life in lives.values() if np.isfinite(life.threshold)})
    reached = [data.level, np.array(limits)]
    for (unit, life), colour in zip(lives.items(), cycle(_FANS), strict=False):
        if unit in data.units:
            ax.plot(*records[data.units.index(unit)].T, color=colour, lw=1.4)
        label = f"unit {name(unit)}" if unit in data.units else unit
        with holding_back():
            left = life.rough_quantiles((1 + interval) / 2)[0]
            left = min(1.05 * left, _FURTHEST * data.time.max(initial=0.0) or left)
            if not 0 < left < np.inf:
                why = "failed" if left == 0 else "may never fail"
                ax.plot([], [], color=colour, lw=1.4, label=f"{label} ({why})")
                continue
            ages = life.since + np.linspace(0, left, _AGES)
            shares = [(1 - interval) / 2, 0.5, (1 + interval) / 2]
            paths = life.paths(ages, _PATHS, rng)
        low, middle, high = np.quantile(paths.clip(-1e100, 1e100), shares, axis=0)
        ax.plot(ages, middle, "--", color=colour, lw=1.4, label=label)
        ax.fill_between(ages, low, high, color=colour, alpha=0.2, lw=0)
        reached.append(middle[np.abs(middle) < 1e100][: 1 if limits else None])
    for k, limit in enumerate(limits):
        ax.axhline(limit, color=RED, lw=1.2, label=None if k else "threshold")
    levels = np.concatenate(reached)
    ax.autoscale_view()
    ax.set_ylim(*(np.array([levels.min(), levels.max()]) + np.ptp(levels) * np.array([-0.06, 0.1])))
    title = f"Records, and forecasts with {100 * interval:g}% fans"
    doubted = any(life.cautions for life in lives.values())
    return finish(ax, title, data.labels.time, data.labels.level, doubted)


def plot_remaining(
    table: pd.DataFrame, columns: Columns, interval: float, doubted: object, ax: Axes | None
) -> Axes:
    """The most urgent units' time left. The table's last three columns are quantiles."""
    ax, running = axes_or_new(ax), table[~table["failed"]]
    shown = running.sort_values(table.columns[-3], kind="stable").head(_MOST_ROWS)
    times, rows = shown.iloc[:, -3:].to_numpy(float), np.arange(len(shown))
    low, middle, high = np.minimum(times, 1.2 * times[np.isfinite(times)].max(initial=1.0)).T
    ax.hlines(rows, low, high, color=BLUE, lw=4, alpha=0.4, label=f"{100 * interval:g}% interval")
    ax.plot(
        np.where(np.isinf(times[:, 1]), np.nan, middle), rows, "o", color=BLUE, ms=5, label="median"
    )
    if (open_ := np.isinf(times[:, 2])).any():
        ax.plot(high[open_], rows[open_], ">", color=BLUE, label="may never fail")
    ax.set_yticks(rows, [name(str(unit)) for unit in shown.index], fontsize="small")
    ax.set_ylim(len(shown) - 0.3, -0.7)
    # On a plain axis, the urgent units would be dots at 0 beside those that last.
    if len(shown) and low.min() > 0 and np.median(high) * _WIDE < high.max():
        ax.set_xscale("log")
    else:
        ax.set_xlim(left=0)
    which = f"the {len(shown)} most urgent of " * (len(shown) < len(running))
    title = f"Time left to {which}{len(running):,} running units; {table['failed'].sum():,} failed"
    xlabel = f"{columns.time} after it was last seen"
    return finish(ax, title, xlabel, columns.unit or "unit", doubted, "upper right")


def plot_states(
    table: pd.DataFrame,
    unit: str,
    columns: Columns,
    by_level: bool,
    doubted: object,
    ax: Axes | None,
) -> Axes:
    """One unit's path, over the probability of each hidden state."""
    ax = axes_or_new(ax)
    time, level = (table.index.get_level_values(key).to_numpy() for key in ("time", "level"))
    edges, count = np.pad(table.to_numpy().cumsum(axis=1), [(0, 0), (1, 0)]), table.shape[1]
    for k in range(count):
        speed = count - 1 - k if by_level else k
        words = f"state {k}" + {0: " (slowest)", count - 1: " (fastest)"}.get(speed, "")
        colour = colormaps["RdYlBu_r"](0.15 + 0.7 * speed / max(count - 1, 1))
        bounds = edges[:, k], edges[:, k + 1]
        where = ax.get_xaxis_transform()
        ax.fill_between(time, *bounds, color=colour, alpha=0.7, lw=0, transform=where, label=words)
    ax.plot(time, level, "k.-", ms=3, lw=1, label="readings")
    margin = 0.03 * np.ptp(level) or 1.0
    ax.set(ylim=(level.min() - margin, level.max() + margin))
    ax.margins(x=0)
    title = f"Unit {unit}: a state's share of the height is its probability"
    return finish(ax, title, columns.time, columns.level, doubted, "upper left")
