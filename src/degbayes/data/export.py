"""Records back to clean CSV."""

import math
import re
from typing import TYPE_CHECKING

import pandas as pd

from degbayes.data.units import as_text

if TYPE_CHECKING:
    from degbayes.data.records import Inspections


def to_csv(data: "Inspections") -> str:
    """Write the readings as CSV that reads back as the same records.

    Parameters
    ----------
    data : Inspections
        The readings.

    Returns
    -------
    str
        The table of :meth:`Inspections.to_frame`, each number in its shortest exact form.
        A name that a spreadsheet would run as a formula gets a leading apostrophe, which
        :func:`read_inspections` takes off again.
    """
    return frame_to_csv(data.to_frame())


def frame_to_csv(frame: pd.DataFrame) -> str:
    """Write columns of numbers, dates and names, as :func:`to_csv` does."""
    columns = []
    for _, column in frame.items():
        if column.dtype.kind == "f":
            columns.append(list(map(_number, column.tolist())))
        elif column.dtype.kind in "biuM":
            columns.append(column.astype(str).fillna("").tolist())
        else:
            names = {name: _quote(as_text(name)) for name in column.unique()}
            columns.append([names[name] for name in column.tolist()])
    header = [_quote(as_text(str(name))) for name in frame.columns]
    return "\n".join(map(",".join, [header, *zip(*columns, strict=True)])) + "\n"


def _quote(name: str) -> str:
    """Quote what would split a cell in any spreadsheet's locale, or start a comment."""
    if re.search(r'[",;|\t\r\n]|^#|^```', name):
        return '"' + name.replace('"', '""') + '"'
    return name


def _number(value: float) -> str:
    return "" if math.isnan(value) else repr(value).removesuffix(".0")
