"""Data frames and Parquet files to tables of cells."""

import datetime as dt
import io
from dataclasses import replace
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from degbayes.data.table import Mask, Table, check_size
from degbayes.errors import DataError


def is_number(value: object) -> bool:
    """Tell whether a stored value is a number; true and false are not."""
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def spell(value: object) -> str:
    """Write a stored value as text that reads back as the same value."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, dt.timedelta) and value >= dt.timedelta(0):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value)


def frame_table(frame: pd.DataFrame, source: str) -> Table:
    """Turn a data frame into a table whose rows are numbered from 1."""
    # An index of plain integers without a name is left over from filtering or sorting.
    index = frame.index
    if any(name is not None for name in index.names) or index.dtype.kind not in "iu":
        if set(index.names) <= set(frame.columns):
            frame = frame.reset_index(drop=True)
        else:
            names = ["" if name is None else name for name in index.names]
            frame = frame.reset_index(names=names, allow_duplicates=True)
    height, width = frame.shape
    check_size(source, height, width)
    if frame.empty:
        raise DataError(f"{source} is empty. Give it a row for each reading.")
    try:
        columns = [_spell_column(column) for _, column in frame.items()]
    except UnicodeError:
        raise DataError(
            f"{source} holds text that is not valid Unicode. Decode it again."
        ) from None
    table = Table(
        source,
        pd.concat([text for text, _ in columns], ignore_index=True).fillna("").str.strip(),
        np.concatenate([typed for _, typed in columns]),
        at=np.arange(height * width).reshape(width, height).T,
        rows=np.arange(1, height + 1),
        lengths=np.full(height, width),
    )
    return replace(table, names=tuple(map(_name, frame.columns))).without_blank_rows()


def parquet_table(content: bytes, source: str) -> Table:
    """Read a Parquet file."""
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_size(source, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except DataError:
        raise
    except Exception:  # Damage surfaces as errors of many kinds, from Arrow and from pandas.
        raise DataError(
            f"{source} is a damaged or truncated Parquet file. Export it again."
        ) from None
    return frame_table(frame, source)


def _name(label: object) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return " ".join(" ".join(map(spell, parts)).split())


def _spell_column(column: pd.Series) -> tuple[pd.Series, Mask]:
    if isinstance(column.dtype, pd.StringDtype) or column.dtype.kind == "M":
        return column.astype("str"), np.zeros(len(column), bool)
    # Whole floats may be serial numbers, which must not come out with an exponent.
    if column.dtype.kind == "f" and column.dtype != np.float16:
        values = column.dropna()
        if ((values.abs() < 2**53) & (values == values.round())).all():
            column = column.astype("Int64")
    if column.dtype.kind in "iuf" and not isinstance(column.dtype, pd.SparseDtype):
        import pyarrow as pa

        text = pa.array(column, from_pandas=True).cast(pa.large_string())
        return pd.Series(text, dtype="str"), np.ones(len(column), bool)
    cells = column.tolist()
    return pd.Series(map(spell, cells), dtype="str"), np.fromiter(map(is_number, cells), bool)
