"""Records back to clean CSV."""

import re

from degbayes.data.records import Inspections
from degbayes.data.units import as_text


def to_csv(data: Inspections) -> str:
    """Write the readings as CSV that reads back as the same records.

    Parameters
    ----------
    data : Inspections
        The readings.

    Returns
    -------
    str
        Columns ``unit,time,level``, sorted by unit and time, each number in its shortest exact
        form. A name that a spreadsheet would run as a formula gets a leading apostrophe, which
        :func:`read_inspections` takes off again.
    """
    names = [_quote(as_text(unit)) for unit in data.units]
    readings = zip(data.owner.tolist(), data.time.tolist(), data.level.tolist(), strict=True)
    lines = (f"{names[unit]},{_number(time)},{_number(level)}\n" for unit, time, level in readings)
    return "unit,time,level\n" + "".join(lines)


def _quote(name: str) -> str:
    """Quote what would split a cell in any spreadsheet's locale, or start a comment."""
    if re.search(r'[",;|\t\r\n]|^#|^```', name):
        return '"' + name.replace('"', '""') + '"'
    return name


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")
