"""One HTML page that holds all it needs."""

import base64
import io
import math
import platform
import warnings
from collections.abc import Callable, Mapping
from importlib import resources
from importlib.metadata import version
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from degbayes.phrases import number, percent, probability

_LIBRARIES = "degbayes", "pymc", "pytensor", "nutpie", "numba", "numpy", "scipy", "arviz"


class Picture(NamedTuple):
    """A figure as the address of an image, and what it shows."""

    source: str
    caption: str


def picture(draw: Callable[..., Axes], caption: str, height: float = 3.8) -> Picture:
    """Draw on a figure that no window or notebook sees. Its letters are outlines, not text."""
    figure, image = Figure((6.4, height), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format="svg", metadata={"Date": None})
    return Picture(
        "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode(), caption
    )


def _cell(value: Any) -> str:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return number(value) if isinstance(value, float) else str(value)


def render(content: Mapping[str, Any]) -> str:
    """Fill in the template, which escapes every value."""
    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters |= {"number": number, "percent": percent, "probability": probability}
    pages.filters |= {"cell": _cell}
    pages.tests["known"] = lambda value: not math.isnan(value)
    versions = {"Python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return pages.from_string(template).render(versions=versions, **content)
