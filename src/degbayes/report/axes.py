"""What all the plots share."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from degbayes.kernels.compiling import Floats

#: Okabe and Ito's colours, which readers with any colour vision can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#777777"
_LONGEST_NAME = 28


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _printable(words: str) -> str:
    return "".join(c if c.isprintable() else " " for c in words)


def name(words: str) -> str:
    """A unit's or a model's name, short enough for a tick. A dollar sign starts no mathematics."""
    short = words if len(words) <= _LONGEST_NAME else words[: _LONGEST_NAME - 1] + "…"
    return _printable(short).replace("$", r"\$")


def draw_band(
    ax: Axes, x: Floats, band: Sequence[Floats], interval: float, label: str = "posterior mean"
) -> None:
    """A curve, and its credible band."""
    middle, lower, upper = band
    [line] = ax.plot(x, middle, label=label)
    words = f"{100 * interval:g}% credible interval"
    ax.fill_between(x, lower, upper, color=line.get_color(), alpha=0.22, lw=0, label=words)


def finish(
    ax: Axes, title: str, xlabel: str, ylabel: str, doubted: object = (), place: str = "best"
) -> Axes:
    """Label the axes. If a result is ``doubted``, the legend says so."""
    for label, words in ((ax.set_title, title), (ax.set_xlabel, xlabel), (ax.set_ylabel, ylabel)):
        label(_printable(words), parse_math=False)
    ax.grid(alpha=0.3)
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and low > 1e-3 and high < 1e7 and high < 300 * low:
            close = (1, 1.5, 2, 3, 4, 5, 7) if high < 8 * low else (1, 2, 5)
            if high < 2.5 * low:
                axis.set_major_locator(MaxNLocator(6))
            else:
                axis.set_major_locator(LogLocator(subs=close))
            axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}"))
            axis.set_minor_formatter(NullFormatter())
    if ax.get_legend_handles_labels()[0]:
        title = "See the cautions" if doubted else ""
        ax.legend(loc=place, title=title, fontsize="small", title_fontsize="small")  # type: ignore[call-overload]
    return ax
