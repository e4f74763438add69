"""A file or a data frame to checked inspection records."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from degbayes.data.records import Columns, Design, Inspections
from degbayes.errors import DataError


def read_inspections(
    source: str | Path | pd.DataFrame | Inspections,
    *,
    unit: str | None = None,
    time: str | None = None,
    level: str | None = None,
    design: Design | str | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    prefer: Columns | None = None,
) -> Inspections:
    """Read a clean table whose first columns are unit, time and level."""
    if isinstance(source, Inspections):
        return source if design is None else replace(source, design=Design(design))
    name = "the data frame" if isinstance(source, pd.DataFrame) else str(source)
    try:
        frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
        unit, time, level = (
            given or frame.columns[i] for i, given in enumerate((unit, time, level))
        )
        frame = frame.reset_index(drop=True).dropna(subset=level).sort_values([unit, time])
    except (OSError, ValueError, LookupError) as error:
        raise DataError(f"{name} cannot be read: {error}") from None
    owner, units = pd.factorize(frame[unit])
    if design is None:
        gridded = len(units) > 1 and frame[level].nunique() == np.bincount(owner).max()
        design = Design.TIMES_AT_LEVELS if gridded else Design.LEVELS_AT_TIMES
    return Inspections(
        tuple(map(str, units)),
        np.concatenate([[0], np.cumsum(np.bincount(owner))]),
        np.array(frame[time], dtype=float),
        np.array(frame[level], dtype=float),
        np.array(frame.index) + 2,
        Design(design),
        Columns(unit, time, level),
        name,
    )


def to_csv(data: Inspections) -> str:
    """Write the readings as CSV with columns ``unit,time,level``."""
    return data.to_frame().to_csv(index=False)
