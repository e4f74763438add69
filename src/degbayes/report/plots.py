"""Plots of predictive laws."""

import warnings
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from degbayes.errors import ApproximationWarning
from degbayes.prediction.predictive import Predictive


def plot_cdf(
    law: Predictive[Any],
    title: str,
    xlabel: str,
    ylabel: str,
    interval: float,
    ax: Axes | None = None,
) -> Axes:
    """Draw a distribution function with its credible band, and return the axes."""
    ax = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    marks = law.landmarks()
    low, high = (marks[0], marks[-1]) if len(marks) > 1 else (marks[0] - 1, marks[0] + 1)
    decades = low > 0 and high > 30 * low
    x = np.geomspace(low, high, 60) if decades else np.linspace(low, high, 60)
    with warnings.catch_warnings():
        # The far tails, which few draws carry, cannot be seen on this scale.
        warnings.filterwarnings("ignore", ".*draws carry the mean", ApproximationWarning)
        band = law.cdf_band(x, interval)
    [line] = ax.plot(x, band.mean, label="posterior mean")
    label = f"{100 * interval:g}% credible interval"
    ax.fill_between(
        x, band.lower, band.upper, color=line.get_color(), alpha=0.25, lw=0, label=label
    )
    # Column names are the user's text, and a dollar sign in one must not start mathematics.
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_title(title, parse_math=False)
    ax.set_ylabel(ylabel)
    ax.set(xscale="log" if decades else "linear", xlim=(x[0], x[-1]), ylim=(0, 1))
    ax.grid(alpha=0.3)
    ax.legend(loc="upper left", title="See the cautions" if law.cautions else None)
    return ax
